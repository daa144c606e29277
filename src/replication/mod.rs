//! Ordering changes through NATS JetStream, so that several servers hold the same data.
//!
//! A replica's [`sender`] appends its writes to the group's [`log`], in batches
//! that are cut into [`fragment`]s. Its
//! [`follower`] applies what every replica has appended, and answers the writes that were its own.
//! [`snapshots`] let the log be trimmed.
//!
//! A shard is a replica that keeps only a range of the ids. It knows the other [`members`] of its group, and
//! picks a [`cover`] of them for each read. They all freeze their data at the same [`marks`] in the log.
//!
//! `docs/replication.md` states the guarantees.

mod announcer;
mod assembler;
mod connect;
mod cover;
mod error;
mod follower;
mod fragment;
mod log;
mod marks;
mod members;
mod monitor;
mod node;
mod outbox;
mod permissions;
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
pub use cover::{Cover, Need, name_ranges};
pub use error::{Error, Refusal};
pub use members::{Contact, Coverage, Member};
pub use node::Node;
pub use permissions::Violations;
use random::random;
pub use replica::Replica;
use replica::unavailable;
pub use snapshots::seed;
