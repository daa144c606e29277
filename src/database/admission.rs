//! Refusing a write that would pass a limit, before it has any effect.

use std::sync::Arc;

use super::published::Published;
use super::{Action, Change, Error};
use crate::collection::Footprint;
use crate::quota::{Exhausted, Limit};
use crate::store::Room;

const COLLECTIONS: Limit = Limit {
    reason: "MAX_COLLECTIONS",
    what: "collections",
    remedy: "delete one, or raise --max-collections",
    is_transient: false,
};
const POINT_MEMORY: Limit = Limit {
    reason: "MAX_POINT_MEMORY",
    what: "bytes of memory for points",
    remedy: "delete points, or raise --max-point-memory",
    is_transient: false,
};

pub fn disk_full(message: String) -> Error {
    Exhausted { reason: "DISK_FULL", message, can_retry: false }.into()
}

/// `docs/operations.md` explains each.
#[derive(Clone, Copy)]
pub struct Limits {
    pub collections: usize,
    pub queued_writes: usize,
    pub queued_bytes: usize,
    pub point_bytes: usize,
    /// For all trees, with their dead rows, and for the work of rebuilding them.
    pub tree_bytes: usize,
    /// `None` chooses by the size of the disk.
    pub min_free_disk: Option<u64>,
}

impl Limits {
    #[cfg(any(test, feature = "bench"))]
    pub const NONE: Self = {
        let any = usize::MAX;
        Self {
            collections: any,
            queued_writes: any,
            queued_bytes: any,
            point_bytes: any,
            tree_bytes: any,
            min_free_disk: None,
        }
    };
}

/// What the writes of one commit have left.
pub struct Admission {
    limits: Limits,
    room: Room,
    published: Arc<Published>,
    /// Of the writes that it has admitted.
    written: u64,
    added: Footprint,
}

impl Admission {
    pub fn new(limits: Limits, room: Room, published: Arc<Published>) -> Self {
        Self { limits, room, published, written: 0, added: Footprint::default() }
    }

    /// Counts points that were admitted earlier and are not applied yet, as a replica's can be.
    pub fn with_pending(self, pending: Footprint) -> Self {
        Self { added: pending, ..self }
    }

    /// `collections` is their number, and `exists` whether the change names one of them.
    pub fn admit(
        &mut self,
        change: &Change,
        collections: usize,
        exists: bool,
    ) -> Result<(), Error> {
        let mut added = self.added;
        let room = match &change.action {
            Action::Create(_) if collections >= self.limits.collections && !exists => {
                return Err(COLLECTIONS.reached(self.limits.collections).into());
            }
            Action::Create(_) => self.room.to_add,
            Action::Upsert(points) => {
                let more = Footprint::of_points(points);
                self.check_memory(more)?;
                added = added + more;
                self.room.to_add
            }
            Action::Drop | Action::Delete(_) | Action::Expire => self.room.to_remove,
        };
        let written = self.written + change.encoded_bytes() as u64;
        if written > room {
            let Room { free, reserve, .. } = self.room;
            return Err(disk_full(format!(
                "the disk is too full for this write: {free} bytes are free, and --min-free-disk is {reserve}; free some space or delete a collection"
            )));
        }
        self.written = written;
        self.added = added;
        Ok(())
    }

    fn check_memory(&self, more: Footprint) -> Result<(), Exhausted> {
        let memory = &self.published.memory;
        if memory.live() + self.added.live + more.live > self.limits.point_bytes {
            return Err(POINT_MEMORY.reached(self.limits.point_bytes));
        }
        memory.admit(more, self.added)
    }
}
