//! Keeping the trees, and the work of rebuilding them, within the server's memory.
//!
//! A tree is counted for as long as it exists: with its dead rows, and after a merge has replaced it
//! if a reader still has it. A merge reserves its working memory before it starts. Writes always
//! leave room for a full merge of the largest collection, so dead rows can always be reclaimed.

use std::sync::{Arc, Mutex};

use crate::collection::{Footprint, Merge, Snapshot};
use crate::support::mutex::lock;
use crate::support::quota::{Exhausted, Quota, Reservation, Resource};

/// The accounts of all collections. Only the writer changes them, except by dropping a tree.
pub struct Memory {
    budget: usize,
    /// Every tree that exists.
    trees: Arc<Quota>,
    merges: Arc<Quota>,
    current: Mutex<Current>,
}

/// The latest revisions of the collections.
#[derive(Clone, Copy, Default)]
struct Current {
    all: Footprint,
    /// The most that rebuilding any one collection takes.
    largest_rebuild: usize,
}

impl Current {
    /// Admission normally prevents this. It happens if the estimates were too low, or if the store
    /// comes from a server with more memory.
    fn cannot_merge_within(self, budget: usize) -> bool {
        self.all.trees + self.largest_rebuild > budget
    }
}

impl Memory {
    pub fn new(budget: usize) -> Self {
        Self {
            budget,
            trees: Quota::new(budget, Resource::TreeMemory),
            merges: Quota::new(budget, Resource::TreeMemory),
            current: Mutex::default(),
        }
    }

    pub fn live(&self) -> usize {
        lock(&self.current).all.live
    }

    /// What all trees take, and what running merges have reserved.
    pub fn used(&self) -> usize {
        self.trees.used() + self.merges.used()
    }

    /// Counts a snapshot's new trees. They exist already, so they cannot be refused.
    pub fn count_trees(&self, snapshot: &Snapshot) {
        snapshot.charge_to(&self.trees);
    }

    /// Notes that one collection has changed. `all` has the footprints of all collections now.
    pub fn update(&self, old: Footprint, new: Footprint, all: impl Iterator<Item = Footprint>) {
        let mut current = lock(&self.current);
        current.all = current.all + new - old;
        current.largest_rebuild = if new.rebuild >= current.largest_rebuild {
            new.rebuild
        } else if old.rebuild == current.largest_rebuild {
            all.map(|footprint| footprint.rebuild).max().unwrap_or(0)
        } else {
            current.largest_rebuild
        };
    }

    /// Checks that there is room for more points, and for building their trees. `pending` are those
    /// of earlier writes that are not in any tree yet.
    pub fn admit(&self, more: Footprint, pending: Footprint) -> Result<(), Exhausted> {
        // A tree is rebuilt once a quarter of it is dead.
        let with_dead_rows = |live: usize| live / 3 * 4;
        let current = *lock(&self.current);
        let added = with_dead_rows(pending.live + more.live) + more.rebuild;
        let settled = with_dead_rows(current.all.live) + current.largest_rebuild;
        let is_stuck =
            current.cannot_merge_within(self.stretched_budget()) && self.merges.used() == 0;
        if settled + added > self.budget || is_stuck {
            return Err(self.refusal(false));
        }
        let now = self.trees.used() + self.merges.used().max(current.largest_rebuild);
        if now + current.all.next_write + pending.rebuild + added > self.budget {
            return Err(self.refusal(true));
        }
        Ok(())
    }

    fn refusal(&self, can_retry: bool) -> Exhausted {
        Exhausted { resource: Resource::TreeMemory, limit: self.budget, can_retry }
    }

    /// The most that a merge may reserve now.
    pub fn room_to_merge(&self) -> usize {
        let current = *lock(&self.current);
        let free = self.budget.saturating_sub(self.trees.used());
        // Merges of many collections at once leave half of what is free to writes.
        let mut room = free.min((free / 2).max(current.largest_rebuild));
        if current.cannot_merge_within(self.budget) {
            // Only a merge frees what is deleted. So one may always run, if it is not too large.
            room = self.stretched_budget().saturating_sub(self.trees.used()).max(self.budget / 4);
        }
        room.saturating_sub(self.merges.used())
    }

    /// While upserts are refused, a merge may borrow the memory that they would take on their way in.
    fn stretched_budget(&self) -> usize {
        self.budget.saturating_add(self.budget / 8)
    }

    pub fn reserve(&self, merge: &Merge) -> Reservation {
        self.merges.force_reserve(merge.memory())
    }
}
