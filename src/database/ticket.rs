//! What a write's caller and the threads that work on it know of each other.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use crate::support::mutex::lock;

/// What a write is waiting for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// For its place in the queue of all writes to come up, and then for its commit.
    Queued,
    /// For earlier writes to its collection.
    Behind,
    /// For its own work, on a thread of its own.
    Working,
    /// To come back from its group's stream.
    Sent,
    /// For the disk to take its records.
    Storing,
}

/// Follows one write. Its clones are the same ticket, and any thread may use them.
///
/// A write is either withdrawn or made final, and never both. So a caller who has withdrawn it knows
/// that it has no effect.
#[derive(Clone)]
pub struct Ticket(Arc<Mutex<State>>);

struct State {
    stage: Stage,
    since: Instant,
    fate: Fate,
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Open,
    Withdrawn,
    Final,
}

/// Withdraws a write once its caller has gone.
pub struct WithdrawOnDrop<'a>(&'a Ticket);

impl Drop for WithdrawOnDrop<'_> {
    fn drop(&mut self) {
        self.0.withdraw();
    }
}

impl Default for Ticket {
    fn default() -> Self {
        let state = State { stage: Stage::Queued, since: Instant::now(), fate: Fate::Open };
        Self(Arc::new(Mutex::new(state)))
    }
}

impl Ticket {
    pub fn enter(&self, stage: Stage) {
        let mut state = lock(&self.0);
        if state.stage != stage {
            state.stage = stage;
            state.since = Instant::now();
        }
    }

    /// Its stage, and when it entered that.
    pub fn stage(&self) -> (Stage, Instant) {
        let state = lock(&self.0);
        (state.stage, state.since)
    }

    /// Returns false if it is too late, because the write is final.
    pub fn withdraw(&self) -> bool {
        self.settle(Fate::Withdrawn)
    }

    pub fn withdraw_on_drop(&self) -> WithdrawOnDrop<'_> {
        WithdrawOnDrop(self)
    }

    pub fn is_withdrawn(&self) -> bool {
        lock(&self.0).fate == Fate::Withdrawn
    }

    /// Notes that the write may take effect from now on. Returns false if it has been withdrawn.
    pub fn make_final(&self) -> bool {
        self.settle(Fate::Final)
    }

    /// Notes that a final write is known to have no effect after all.
    pub fn void(&self) {
        lock(&self.0).fate = Fate::Withdrawn;
    }

    fn settle(&self, fate: Fate) -> bool {
        let mut state = lock(&self.0);
        if state.fate == Fate::Open {
            state.fate = fate;
        }
        state.fate == fate
    }
}
