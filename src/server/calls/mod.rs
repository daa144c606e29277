//! The handlers of `SpatialIndexService`, one file for each family of calls.
//!
//! They answer from this node's points. On a shard, those in [`merged`] take a client's read instead, and
//! put its answer together from the answers that these give on each range.

mod backup;
mod batch;
mod call;
mod collections;
mod compiled;
mod conditional;
mod events;
mod knn;
mod locate;
mod merged;
mod nearest;
mod nodes;
mod outcome;
mod pacer;
mod peer_calls;
mod reads;
mod service;
mod state;
mod streaming;
mod warnings;
mod watch;
mod writes;
mod zones;

pub use call::Call;
pub use peer_calls::PeerCalls;
pub use service::Service;
pub use state::{Limits, ServerState};
pub use streaming::{INLINE_BYTES, inline_unless};
