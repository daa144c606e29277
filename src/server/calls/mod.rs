//! The handlers of `SpatialIndexService`, one file for each family of calls.

mod backup;
mod batch;
mod call;
mod collections;
mod compiled;
mod conditional;
mod knn;
mod nearest;
mod pacer;
mod reads;
mod service;
mod state;
mod streaming;
mod watch;
mod writes;

pub use call::Call;
pub use service::Service;
pub use state::{Limits, ServerState};
