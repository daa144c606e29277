//! A limit on something that is taken and given back.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Something of which a server has only so much.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    Connections,
    Calls,
    HealthChecks,
    HealthWatches,
    Watchers,
    Collections,
    Zones,
    QueuedWrites,
    QueuedBytes,
    /// Large messages on their way in.
    MessageMemory,
    /// Unread answers, and the ids that watchers follow.
    StreamMemory,
    /// Large prepared filters.
    FilterMemory,
    /// Live points.
    PointMemory,
    /// Trees with their dead rows, and the work of merging them.
    TreeMemory,
}

/// A refusal because a resource is at its limit.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the limit of {limit} on {resource:?} is reached")]
pub struct Exhausted {
    pub resource: Resource,
    pub limit: usize,
    /// Whether the same request can succeed later, with nothing changed by its sender or an operator.
    pub can_retry: bool,
}

/// Counts what its [`Reservation`]s hold. Any thread may use it, and none ever waits.
#[derive(Debug)]
pub struct Quota {
    used: AtomicUsize,
    limit: usize,
    resource: Resource,
}

/// A part of a [`Quota`]. It gives its amount back when it is dropped.
#[derive(Debug)]
pub struct Reservation {
    quota: Arc<Quota>,
    amount: usize,
}

impl Quota {
    pub fn new(limit: usize, resource: Resource) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), limit, resource })
    }

    pub fn reserve(self: &Arc<Self>, amount: usize) -> Result<Reservation, Exhausted> {
        let mut reservation = Reservation { quota: Arc::clone(self), amount: 0 };
        reservation.resize(amount)?;
        Ok(reservation)
    }

    /// Counts what is already in use, and so cannot be refused.
    pub fn force_reserve(self: &Arc<Self>, amount: usize) -> Reservation {
        self.used.fetch_add(amount, Relaxed);
        Reservation { quota: Arc::clone(self), amount }
    }

    /// The refusal of a reservation of this amount. Retrying cannot help one that would not fit alone.
    pub fn refusal(&self, amount: usize) -> Exhausted {
        Exhausted { resource: self.resource, limit: self.limit, can_retry: amount <= self.limit }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// Whether so little is free that the rest should be kept for those who hold none yet.
    pub fn is_crowded(&self) -> bool {
        self.free() < self.limit / 16
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn free(&self) -> usize {
        self.limit.saturating_sub(self.used())
    }
}

impl Reservation {
    /// Fails only when it grows, and then keeps its amount.
    pub fn resize(&mut self, amount: usize) -> Result<(), Exhausted> {
        let Quota { used, limit, .. } = &*self.quota;
        if amount > self.amount {
            let grow =
                |used: usize| used.checked_add(amount - self.amount).filter(|all| all <= limit);
            used.fetch_update(Relaxed, Relaxed, grow).map_err(|_| self.quota.refusal(amount))?;
        } else if amount < self.amount {
            used.fetch_sub(self.amount - amount, Relaxed);
        }
        self.amount = amount;
        Ok(())
    }

    /// As [`Self::resize`], for what cannot be refused.
    pub fn force_resize(&mut self, amount: usize) {
        // Added first, so that the count is never too low.
        self.quota.used.fetch_add(amount, Relaxed);
        self.quota.used.fetch_sub(std::mem::replace(&mut self.amount, amount), Relaxed);
    }

    pub fn amount(&self) -> usize {
        self.amount
    }

    /// The largest amount that it could have just now.
    pub fn room(&self) -> usize {
        self.amount + self.quota.free()
    }

    pub fn quota(&self) -> &Arc<Quota> {
        &self.quota
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.quota.used.fetch_sub(self.amount, Relaxed);
    }
}
