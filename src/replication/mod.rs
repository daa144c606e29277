//! Ordering changes through NATS JetStream, so that several servers hold the same data.
//!
//! A replica's [`sender`] appends its writes to the group's [`log`], in batches
//! that are cut into [`fragment`]s. Its
//! [`follower`] applies what every replica has appended, and answers the writes that were its own.
//! [`snapshots`] let the log be trimmed. `docs/replication.md` states the guarantees.

mod assembler;
mod connect;
mod error;
mod follower;
mod fragment;
mod log;
mod monitor;
mod node;
mod outbox;
mod position;
mod progress;
mod random;
mod records;
mod replica;
mod sender;
mod snapshots;
mod startup;
#[cfg(test)]
mod tests;
mod trimming;

use connect::RETRY;
pub use connect::Settings;
pub use error::{Error, Refusal};
pub use node::Node;
use random::random;
pub use replica::Replica;
use replica::unavailable;
pub use snapshots::seed;
