//! A compaction that is under way.

use std::time::Instant;

use super::change::Change;
use super::pages::Appender;

/// Writes a collection's live points as a new base, which then replaces its history.
pub struct Compaction {
    pub collection: String,
    pub revision: u64,
    /// Where the log ended at `revision`.
    pub log_end: u64,
    pub changes: Box<dyn Iterator<Item = Change> + Send>,
    pub base: Appender,
    pub started: Instant,
}
