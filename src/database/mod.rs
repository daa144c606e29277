//! The catalog of collections, and the one write path: log, apply, publish.

mod admission;
pub mod archive;
mod catalog;
mod clock;
mod command;
mod committer;
mod dispatcher;
mod error;
mod events;
mod handle;
mod index;
mod memory;
mod merger;
mod messages;
mod published;
mod recreate;
mod replica;
mod reply;
mod settings;
mod size_check;
#[cfg(test)]
mod tests;
mod watch;
mod writer;

pub use clock::{Clock, Reading};
#[cfg(test)]
pub use command::Scope;
pub use command::{Command, Conditional, Operation, Selection, Update};
pub use error::Error;
pub use events::{EventReader, Start};
pub use handle::Database;
use reply::Outcome;
pub use reply::{Applied, Reply};
pub use settings::{Limits, Settings, Tuning};
pub use watch::Subscription;

pub use crate::store::{Action, Change, Error as StoreError, Role};
