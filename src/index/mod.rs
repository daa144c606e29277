//! The library's interface to the engine: a collection in memory, with every input checked.

mod error;
mod filter;
mod json;
mod neighbor;
mod point;
mod snapshot;
mod writer;

pub use error::Error;
pub use filter::Filter;
pub use neighbor::{Batch, Neighbor};
pub use point::Point;
pub use snapshot::Snapshot;
#[cfg(feature = "bench")]
pub use snapshot::snapshot_of;
pub use writer::Index;
