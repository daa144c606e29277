//! A limit on something that is taken and given back.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// One of the server's limits, as a refusal describes it.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// Names it for programs. `docs/api.md` lists them all.
    pub reason: &'static str,
    pub what: &'static str,
    /// What a person can do about it. Names the flag that sets the limit.
    pub remedy: &'static str,
    /// Whether room comes back by itself, as other work ends.
    pub is_transient: bool,
}

/// A refusal because of a limit.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Exhausted {
    pub reason: &'static str,
    pub message: String,
    /// Whether the same request can succeed later, with nothing changed by its sender or an operator.
    pub can_retry: bool,
}

impl Limit {
    /// The refusal, where the limit is set to `size`.
    pub fn reached(self, size: usize) -> Exhausted {
        let Self { reason, what, remedy, is_transient } = self;
        let retry = if is_transient { "retry, or " } else { "" };
        let message = format!("the limit of {size} on {what} is reached; {retry}{remedy}");
        Exhausted { reason, message, can_retry: is_transient }
    }
}

/// Counts what its [`Reservation`]s hold. Any thread may use it, and none ever waits.
#[derive(Debug)]
pub struct Quota {
    used: AtomicUsize,
    size: usize,
    limit: Limit,
}

/// Gives its amount back when it is dropped.
#[derive(Debug)]
pub struct Reservation {
    quota: Arc<Quota>,
    amount: usize,
}

impl Quota {
    pub fn new(size: usize, limit: Limit) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), size, limit })
    }

    pub fn take(self: &Arc<Self>, amount: usize) -> Result<Reservation, Exhausted> {
        let mut reservation = Reservation { quota: Arc::clone(self), amount: 0 };
        reservation.resize(amount).map(|()| reservation)
    }

    /// Counts what is already in use, and so cannot be refused.
    pub fn force_reserve(self: &Arc<Self>, amount: usize) -> Reservation {
        self.used.fetch_add(amount, Relaxed);
        Reservation { quota: Arc::clone(self), amount }
    }

    /// The refusal of a share of this amount. Retrying cannot help one that would not fit alone.
    pub fn refusal(&self, amount: usize) -> Exhausted {
        let is_transient = self.limit.is_transient && amount <= self.size;
        Limit { is_transient, ..self.limit }.reached(self.size)
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn free(&self) -> usize {
        self.size.saturating_sub(self.used())
    }
}

impl Reservation {
    /// Fails only when it grows, and then keeps its amount.
    pub fn resize(&mut self, amount: usize) -> Result<(), Exhausted> {
        let Quota { used, size, .. } = &*self.quota;
        if amount > self.amount {
            let grow =
                |used: usize| used.checked_add(amount - self.amount).filter(|all| all <= size);
            used.fetch_update(Relaxed, Relaxed, grow).map_err(|_| self.quota.refusal(amount))?;
        } else if amount < self.amount {
            used.fetch_sub(self.amount - amount, Relaxed);
        }
        self.amount = amount;
        Ok(())
    }

    pub fn amount(&self) -> usize {
        self.amount
    }

    /// The largest amount that it could have just now.
    pub fn room(&self) -> usize {
        self.amount + self.quota.free()
    }

    pub fn quota(&self) -> &Quota {
        &self.quota
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.quota.used.fetch_sub(self.amount, Relaxed);
    }
}
