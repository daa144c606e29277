//! The server: gRPC, and on the same port JSON, gRPC-Web and the console.
//!
//! A call comes in through [`transport`], which checks its key and its limits. Its handler in
//! [`calls`] does the work. [`wire`] turns requests into checked values, answers into bytes and errors
//! into statuses. [`advice`] says what to do about each of the engine's errors. On a shard, a handler asks
//! its [`peers`] for their parts of the answer.

pub mod advice;
mod calls;
mod error;
mod lifecycle;
mod peers;
mod transport;
mod wire;

pub use calls::Limits;
pub use error::Error;
pub use lifecycle::{Server, Settings};
pub use transport::{HttpSettings, Keys, MAX_SURPLUS, MapTiles, Tls, check_origin, read_keys};
pub use wire::decode::MAX_GET_IDS;
pub use wire::filter::outline_filter;
pub use wire::filter_cache::compile_replicated_filter;
pub use wire::memory::MAX_REQUEST_BYTES;
pub use wire::request::MAX_BATCH_K;
