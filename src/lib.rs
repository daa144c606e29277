//! A gRPC server for exact nearest-neighbor search.
//!
//! The interface is the `nigh` command and `proto/nigh/v1/nigh.proto`. `docs/architecture.md`
//! tours the modules, which are listed here from the top layer down.

mod cli;

mod server;

mod replication;

mod database;

mod store;

mod collection;

#[cfg(target_os = "linux")]
mod allocator;
mod kdtree;
mod metrics;
mod mutex;
mod panics;
mod priority;
mod protobuf;
mod quota;
#[cfg(test)]
mod testing;

pub use cli::run;

/// The server's own search and write paths, for `benches/`. Not part of the interface.
#[cfg(feature = "bench")]
#[doc(hidden)]
pub mod internals {
    pub use crate::collection::*;
    pub use crate::database::{Action, Change, Database, Limits, Role, Tuning as DatabaseTuning};
    pub use crate::kdtree::{LEAF, Tree, quick_select};
}
