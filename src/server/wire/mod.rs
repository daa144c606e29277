//! Requests into checked values, answers into bytes, and errors into statuses.

pub mod answers;
pub mod batch;
pub mod codec;
pub mod columns;
pub mod decode;
pub mod encode;
pub mod events;
pub mod filter;
pub mod filter_cache;
#[cfg(test)]
mod fuzz;
pub mod json;
pub mod memory;
mod numeric_id;
pub mod part;
pub mod request;
pub mod status;
pub mod warnings;
pub mod zones;

/// The proto and its imports, with their comments.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The messages and the service, as `build.rs` generates them for the server.
#[allow(dead_code)] // Some messages occur only inside those that are handled as bytes.
pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/server/nigh.v1.rs"));
}

/// The calls between nodes.
pub mod peer_proto {
    include!(concat!(env!("OUT_DIR"), "/server/nigh.peer.v1.rs"));
}

/// The number of each field of each message, such as `point::ID`, from the proto.
#[allow(dead_code)] // Only the messages that are handled as bytes need theirs.
pub mod fields {
    include!(concat!(env!("OUT_DIR"), "/server/fields.rs"));
}
