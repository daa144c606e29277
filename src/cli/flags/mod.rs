//! Groups of flags that commands share, and the parsing of their values.

pub mod access;
pub mod collection;
pub mod confirm;
pub mod connect;
mod files;
pub mod http;
pub mod importing;
pub mod limits;
pub mod logging;
pub mod memory;
pub mod nats;
pub mod point;
pub mod queries;
pub mod query;
pub mod reconnect;
mod shape;
pub mod shard;
pub mod units;

pub use files::{DataDir, Degrees, Output, Reading, read_file};
