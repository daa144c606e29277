//! What `build.rs` generates for the client. Only the messages are public, through `proto`.

#![allow(missing_docs)]

include!(concat!(env!("OUT_DIR"), "/client/nigh.v1.rs"));
