//! Exact nearest-neighbor search: a gRPC server, its client, and its search as a library.
//!
//! | Feature | What it adds |
//! |---|---|
//! | None | [`Index`], the server's own search in memory |
//! | `client` | `client::Client`, an async client for the server |
//! | `server`, the default | `run`, which is the whole `nigh` command, and its global allocator |
//!
//! ```
//! use nigh::{Filter, Index, Metric, Point};
//!
//! let mut shops = Index::new(2, Metric::Haversine)?;
//! shops.upsert([
//!     Point::new("bakery", [2.35, 48.85]).with_attribute("open", false),
//!     Point::new("florist", [2.33, 48.87]).with_attribute("open", true),
//! ])?;
//!
//! let here = [2.36, 48.86];
//! assert_eq!(shops.nearest(&here)?.unwrap().id(), "bakery");
//! let open = shops.filtered(&Filter::sql("open")?)?;
//! assert_eq!(open.nearest(&here)?.unwrap().id(), "florist");
//! # Ok::<(), nigh::Error>(())
//! ```

// The feature `bench` exports internal types, which are not part of the interface.
#![cfg_attr(not(feature = "bench"), deny(missing_docs))]
// The engine has parts that only the server uses. The default build finds what is really dead.
#![cfg_attr(not(feature = "server"), allow(dead_code, unused_imports))]

// The layers, from the top down. `docs/architecture.md` tours them.

#[cfg(feature = "server")]
mod cli;

#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "server")]
mod formats;
mod index;
#[cfg(feature = "server")]
mod server;

#[cfg(feature = "server")]
mod replication;

#[cfg(feature = "server")]
mod database;

#[cfg(feature = "server")]
mod store;

mod collection;

mod geometry;

mod kdtree;

mod support;

#[cfg(test)]
mod testing;

#[cfg(feature = "server")]
pub use cli::run;
pub use index::{Batch, Error, Filter, Index, Neighbor, Point, Snapshot};
pub use kdtree::Metric;
/// The crate whose values are the attributes of a [`Point`].
#[doc(no_inline)]
pub use serde_json;

/// Runs the examples of this page as tests.
#[cfg(all(doctest, feature = "client"))]
#[doc = include_str!("../docs/library.md")]
struct LibraryPage;

/// The parts that `benches/` measures by themselves. Not part of the interface.
#[cfg(feature = "bench")]
#[doc(hidden)]
pub mod internals {
    pub use crate::collection::{Points, Time};
    pub use crate::database::{Action, Change, Database, Settings};
    pub use crate::index::snapshot_of;
    pub use crate::kdtree::{InstructionSet, LEAF, Schema, Tree, quick_select};
}
