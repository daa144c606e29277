//! The catalog of collections, and the one write path: plan, apply, store, publish.
//!
//! A write is first turned into a [`plan`], which says what it does and what that costs. Planning changes
//! nothing, and can be stopped. A write whose plan passes the limits takes a revision, and can no longer
//! be refused.
//!
//! The [`writer`] does all that on its own thread for a quick write. Any other waits in its collection's
//! [lane](lanes), and is planned and applied by a [`job`] on another thread. So a slow write holds up
//! only the later writes to its own collection.

mod applied;
pub mod archive;
mod bookmark;
mod catalog;
mod clock;
mod command;
mod committer;
mod dispatcher;
mod error;
mod events;
mod following;
mod freezing;
mod handle;
mod index;
mod job;
mod lanes;
mod maintenance;
mod memory;
mod merger;
mod messages;
mod order;
mod outcomes;
mod plan;
mod published;
mod recreate;
mod replica;
mod reply;
mod settings;
mod space;
mod spool;
#[cfg(test)]
mod tests;
mod ticket;
mod trial;
mod turn;
mod watch;
mod writer;

pub use applied::{Applied, Outcome};
pub use bookmark::Place;
pub use clock::{Clock, Reading};
pub use command::{Command, Conditional, Operation, Preparation, Selection, Update};
pub use error::{Delay, Error};
pub use events::{EventReader, Start};
pub use freezing::{Freezing, Frozen};
pub use handle::Database;
pub use messages::Agreed;
pub use reply::Reply;
pub use settings::{Limits, Settings, Tuning};
pub use ticket::{Stage, Ticket};
pub use watch::Subscription;

pub use crate::store::{Action, Change, Error as StoreError, Role};
