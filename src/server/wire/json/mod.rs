//! Protobuf's JSON form, to and from the wire form, by the descriptors.
//!
//! Both directions go straight from one text to the other. A tree of dynamic messages in between would
//! take hundreds of bytes for each attribute, which no limit on the size of a request could bound.

mod openapi;
mod read;
mod schema;
mod status;
#[cfg(test)]
mod tests;
mod write;

pub use openapi::document as openapi;
pub use read::to_wire;
pub use schema::method;
pub use status::{error_json, http_code};
pub use write::to_json;
