//! The reads of a shard: each asks every range for its part, and merges the parts into the answer that a
//! server with all the points would give.
//!
//! Each id is in one range, so nothing is doubled or missed. Each range is read at this node's revision or a
//! later one, and an answer reports the lowest.

mod asking;
mod backup;
mod batch;
mod collections;
mod events;
mod knn;
mod reads;
mod watch;
mod watched;

pub use backup::backup;
pub use batch::knn_batch;
pub use collections::{get_collection, list_collections};
pub use events::events;
pub use knn::{knn, nearest};
pub use reads::{count, get, grid, scan};
pub use watch::watch;
