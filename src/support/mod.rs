//! Small tools for any layer. None of them knows what a point is.

#[cfg(all(feature = "server", target_os = "linux"))]
pub mod allocator;
pub mod invalid;
#[cfg(feature = "server")]
pub mod json;
pub mod mutex;
#[cfg(feature = "server")]
pub mod panics;
#[cfg(feature = "server")]
pub mod priority;
#[cfg(feature = "server")]
pub mod progress;
pub mod protobuf;
pub mod quota;
pub mod radix;
#[cfg(feature = "server")]
pub mod shard;
#[cfg(feature = "server")]
pub mod spare;
pub mod stop;
#[cfg(feature = "server")]
pub mod terminal;
#[cfg(feature = "server")]
pub mod timing;
