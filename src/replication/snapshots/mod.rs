//! Backups in JetStream's object store, which stand for the part of the log that is trimmed.
//!
//! A snapshot is made of *parts* at one position in the log, one for each range. A replica with all the
//! points stores the only part of its own.

mod bucket;
mod cleaning;
mod restoring;
mod seeding;
mod taking;

pub use bucket::{STALL, bucket_of};
pub use cleaning::remove_incomplete;
pub use restoring::{find, restore};
pub use seeding::seed;
pub use taking::{store_part, take_in_parts, take_whole};
