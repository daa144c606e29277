//! The real binary on a free port, and a client for it. Shared by the tests and the benchmarks.

#![allow(dead_code)]

mod client;
mod process;

pub use client::*;
pub use process::*;

pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/client/nigh.v1.rs"));
}
