//! The handlers of `SpatialIndexService`, one file for each family of calls.

mod backup;
mod batch;
mod call;
mod collections;
mod compiled;
mod conditional;
mod events;
mod knn;
mod locate;
mod nearest;
mod pacer;
mod reads;
mod service;
mod state;
mod streaming;
mod watch;
mod writes;
mod zones;

pub use call::Call;
pub use service::Service;
pub use state::{Limits, ServerState};
pub use streaming::{INLINE_BYTES, inline_unless};
