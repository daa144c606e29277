//! Keeping the trees, and the work of rebuilding them, within the server's memory.
//!
//! A tree is counted for as long as it exists: with its dead rows, and after a merge has replaced it
//! if a reader still has it. A merge reserves its working memory before it starts. Writes always
//! leave room for a full merge of the largest collection, so dead rows can always be reclaimed.

use std::sync::{Arc, Mutex};

use crate::collection::{Footprint, Merge, Snapshot};
use crate::support::mutex::lock;
use crate::support::quota::{Exhausted, Quota, Reservation, Resource};

/// The accounts of all collections. Any thread may use them.
pub struct Memory {
    budget: usize,
    /// The part of the budget that live points may take.
    point_limit: usize,
    /// Every tree that exists.
    trees: Arc<Quota>,
    merges: Arc<Quota>,
    /// What the writes that are being planned have worked out so far.
    plans: Arc<Quota>,
    /// The two parts of the footprint of the points that are admitted and not yet published.
    pending_live: Arc<Quota>,
    pending_rebuild: Arc<Quota>,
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

/// A tree is rebuilt once a quarter of it is dead.
fn with_dead_rows(live: usize) -> usize {
    live / 3 * 4
}

impl Memory {
    pub fn new(budget: usize, point_limit: usize) -> Self {
        let account = || Quota::new(budget, Resource::TreeMemory);
        Self {
            budget,
            point_limit,
            trees: account(),
            merges: account(),
            plans: account(),
            pending_live: account(),
            pending_rebuild: account(),
            current: Mutex::default(),
        }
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

    /// Sets room aside for more points, and for building their trees, until the result is dropped.
    pub fn admit(&self, more: Footprint) -> Result<[Reservation; 2], Exhausted> {
        // Held to the end, so that two writes cannot both take the same room.
        let current = lock(&self.current);
        let pending = Footprint {
            live: self.pending_live.used(),
            rebuild: self.pending_rebuild.used(),
            ..Footprint::default()
        };
        if let Err(refusal) = self.check(*current, more, pending) {
            // The pending points may only be replacing others.
            self.check(*current, more, Footprint::default())?;
            return Err(Exhausted { can_retry: true, ..refusal });
        }
        Ok([
            self.pending_live.force_reserve(more.live),
            self.pending_rebuild.force_reserve(more.rebuild),
        ])
    }

    fn check(
        &self,
        current: Current,
        more: Footprint,
        pending: Footprint,
    ) -> Result<(), Exhausted> {
        if current.all.live + pending.live + more.live > self.point_limit {
            let limit = self.point_limit;
            return Err(Exhausted { resource: Resource::PointMemory, limit, can_retry: false });
        }
        let added = with_dead_rows(pending.live + more.live) + more.rebuild;
        let settled = with_dead_rows(current.all.live) + current.largest_rebuild;
        let is_stuck =
            current.cannot_merge_within(self.stretched_budget()) && self.merges.used() == 0;
        if settled + added > self.budget || is_stuck {
            return Err(self.refusal(false));
        }
        let now =
            self.trees.used() + self.merges.used().max(current.largest_rebuild) + self.plans.used();
        if now + current.all.next_write + pending.rebuild + added > self.budget {
            return Err(self.refusal(true));
        }
        Ok(())
    }

    /// The most that further live points and zones can take, if building them took nothing.
    pub fn free_for_points(&self) -> usize {
        let Current { all, largest_rebuild } = *lock(&self.current);
        let in_budget = self.budget.saturating_sub(with_dead_rows(all.live) + largest_rebuild);
        self.point_limit.saturating_sub(all.live).min(in_budget / 4 * 3)
    }

    /// Starts counting what a write has worked out, until the result is dropped.
    pub fn start_plan(&self) -> PlanMemory<'_> {
        PlanMemory { memory: self, counted: None }
    }

    /// Checks that the plans, of which one has just grown to `bytes`, still fit beside the trees.
    fn check_plans(&self, bytes: usize) -> Result<(), Exhausted> {
        let pending = self.pending_live.used() + self.pending_rebuild.used();
        if self.used() + pending + self.plans.used() <= self.budget {
            return Ok(());
        }
        // If it could not be admitted even by itself, that is the refusal to give.
        let alone = Footprint { live: bytes, ..Footprint::default() };
        self.check(*lock(&self.current), alone, Footprint::default())?;
        Err(self.refusal(true))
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
        room.saturating_sub(self.merges.used() + self.plans.used())
    }

    /// While upserts are refused, a merge may borrow the memory that they would take on their way in.
    fn stretched_budget(&self) -> usize {
        self.budget.saturating_add(self.budget / 8)
    }

    pub fn reserve(&self, merge: &Merge) -> Reservation {
        self.merges.force_reserve(merge.memory())
    }
}

/// The memory of points or zones that are being worked out, and are not admitted yet.
pub struct PlanMemory<'a> {
    memory: &'a Memory,
    counted: Option<Reservation>,
}

impl PlanMemory<'_> {
    /// Notes that they now take `bytes`, and fails if those do not fit.
    pub fn grow_to(&mut self, bytes: usize) -> Result<(), Exhausted> {
        /// So that small writes are spared all this.
        const STEP: usize = 256 << 10;
        if bytes < self.counted.as_ref().map_or(0, Reservation::amount) + STEP {
            return Ok(());
        }
        self.counted.get_or_insert_with(|| self.memory.plans.force_reserve(0)).force_resize(bytes);
        self.memory.check_plans(bytes)
    }

    /// The count goes on for as long as the result lives.
    pub fn into_reservation(self) -> Option<Reservation> {
        self.counted
    }
}
