//! Refusing a write that would pass a limit, before it has any effect.

use std::collections::BTreeMap;

use super::{Action, Change, Error};
use crate::quota::Exhausted;
use crate::store::Room;

/// `docs/operations.md` explains each.
#[derive(Clone, Copy)]
pub struct Limits {
    pub collections: usize,
    pub queued_writes: usize,
    pub queued_bytes: usize,
    pub point_bytes: usize,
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
            min_free_disk: None,
        }
    };
}

/// What the writes of one commit have left.
pub struct Admission {
    limits: Limits,
    room: Room,
    written: u64,
    memory: usize,
    /// The creations that are admitted but not applied yet, as a replica's are.
    pub pending_collections: usize,
}

impl Admission {
    /// `memory` is that of all the points now.
    pub fn new(limits: Limits, room: Room, memory: usize) -> Self {
        Self { limits, room, written: 0, memory, pending_collections: 0 }
    }

    pub fn admit<T>(
        &mut self,
        change: &Change,
        collections: &BTreeMap<String, T>,
    ) -> Result<(), Error> {
        let (limits, Room { free, reserve, .. }) = (self.limits, self.room);
        let (room, memory) = match &change.action {
            Action::Create(_)
                if collections.len() + self.pending_collections >= limits.collections
                    && !collections.contains_key(&change.collection) =>
            {
                let remedy = "delete one, or raise --max-collections";
                return Err(
                    Exhausted { limit: limits.collections, what: "collections", remedy }.into()
                );
            }
            Action::Create(_) => (self.room.to_add, 0),
            // An estimate, until the trees are built.
            Action::Upsert(points) => (self.room.to_add, change.weight() + 20 * points.len()),
            Action::Drop | Action::Delete(_) | Action::Expire => (self.room.to_remove, 0),
        };
        if memory > 0 && self.memory + memory > limits.point_bytes {
            let remedy = "delete points, or raise --max-point-memory";
            return Err(Exhausted {
                limit: limits.point_bytes,
                what: "bytes of memory for points",
                remedy,
            }
            .into());
        }
        if self.written + change.weight() as u64 > room {
            return Err(Error::Exhausted(format!(
                "the disk is too full for this write: {free} bytes are free, and --min-free-disk is {reserve}; free some space or delete a collection"
            )));
        }
        (self.written, self.memory) = (self.written + change.weight() as u64, self.memory + memory);
        Ok(())
    }
}
