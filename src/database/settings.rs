//! What a database is opened with.

use std::time::Duration;

use crate::collection;
use crate::store::{Error as StoreError, Role};
use crate::support::timing::Observer;

/// All that a database needs to know besides its directory.
#[derive(Clone)]
pub struct Settings {
    pub role: Role,
    pub tuning: Tuning,
    pub limits: Limits,
    pub observer: Observer,
    /// Words a failure of the open store, for the log and for the callers of writes.
    pub explain: fn(&StoreError) -> String,
}

#[cfg(any(test, feature = "bench"))]
impl Settings {
    /// A standalone database with no limits.
    pub fn unlimited() -> Self {
        Self {
            role: Role::Standalone,
            tuning: Tuning::default(),
            limits: Limits::NONE,
            observer: Observer::default(),
            explain: StoreError::to_string,
        }
    }
}

/// Beyond these, writes are refused. `docs/operations.md` explains each.
#[derive(Clone, Copy)]
pub struct Limits {
    pub collections: usize,
    /// Of each collection.
    pub zones: usize,
    pub queued_writes: usize,
    pub queued_bytes: usize,
    pub point_bytes: usize,
    /// For all trees, with their dead rows, and for the work of rebuilding them.
    pub tree_bytes: usize,
    /// For planning one write.
    pub write_time: Duration,
    /// For each wait of a write: for the disk, for its group, or for earlier writes to its collection.
    pub write_timeout: Duration,
    /// This refuses nothing. A write that takes longer is logged.
    pub slow_write: Duration,
    /// `None` chooses by the size of the disk.
    pub min_free_disk: Option<u64>,
    /// These two refuse nothing. A collection's oldest events are dropped beyond them.
    pub event_retention: Duration,
    pub event_bytes: u64,
}

impl Limits {
    pub const NONE: Self = {
        let any = usize::MAX;
        Self {
            collections: any,
            queued_writes: any,
            queued_bytes: any,
            point_bytes: any,
            tree_bytes: any,
            write_time: Duration::MAX,
            write_timeout: Duration::MAX,
            slow_write: Duration::MAX,
            min_free_disk: None,
            zones: any,
            event_retention: Duration::MAX,
            event_bytes: u64::MAX,
        }
    };
}

/// When trees are merged, the store is compacted, and a write gets a thread of its own. It never affects an answer.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    pub trees: collection::Tuning,
    /// A collection is compacted once it takes this much more than 4/3 of its live bytes.
    pub spare_bytes: u64,
    /// The least compaction or removal done at a time, in bytes.
    pub maintenance_bytes: usize,
    /// The writer's own thread stores at most this much of one collection's writes in one commit.
    pub quick_bytes: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            trees: collection::Tuning::default(),
            spare_bytes: 256 << 10,
            maintenance_bytes: 256 << 10,
            quick_bytes: 100_000,
        }
    }
}

impl Tuning {
    /// For tests: a few hundred writes go through every kind of merge and compaction, and through jobs.
    pub fn miniature() -> Self {
        Self {
            trees: collection::Tuning::miniature(),
            spare_bytes: 1000,
            maintenance_bytes: 2000,
            quick_bytes: 2000,
        }
    }
}
