//! Changes as bytes in sled. `docs/storage.md` gives the format.
//!
//! Each collection is two byte streams of records, cut into pages: a *base*, written whole by
//! the last compaction, and a *log* of the changes since. Its *head* says how far both reach. A
//! commit writes pages first and heads last, so what no head reaches never happened. A collection
//! with zones has a third stream, of its events, with a head of its own in the same commit.

pub mod backup;
mod change;
mod compaction;
mod directory;
mod disk;
pub mod encoding;
mod error;
mod event_log;
mod event_stream;
mod events;
mod files;
mod head;
mod join;
mod log;
mod maintenance;
mod pages;
mod records;
mod recovery;
mod salvage;
mod seal;
mod sync;
#[cfg(test)]
mod tests;
mod truncation;
mod undo;
mod zones;

pub use change::{Action, Change, features_of_schema, features_of_zones};
pub use directory::Features;
pub use directory::Role;
pub use disk::{Disk, Room};
pub use error::Error;
use error::Result;
pub use event_log::{EventLog, Summary};
pub use join::join;
pub use log::Store;
pub use records::Records;
pub use salvage::Salvage;
pub use zones::outline_zones;
