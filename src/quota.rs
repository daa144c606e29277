//! A limit on something that is taken and given back.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("the limit of {limit} on {what} is reached; {remedy}")]
pub struct Exhausted {
    pub limit: usize,
    pub what: &'static str,
    /// Names the flag that sets the limit.
    pub remedy: &'static str,
}

#[derive(Debug)]
pub struct Quota {
    used: AtomicUsize,
    refusal: Exhausted,
}

/// Gives its amount back when it is dropped.
#[derive(Debug)]
pub struct Share {
    quota: Arc<Quota>,
    amount: usize,
}

impl Quota {
    pub fn new(limit: usize, what: &'static str, remedy: &'static str) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), refusal: Exhausted { limit, what, remedy } })
    }

    pub fn take(self: &Arc<Self>, amount: usize) -> Result<Share, Exhausted> {
        let more =
            |used: usize| used.checked_add(amount).filter(|&total| total <= self.refusal.limit);
        self.used.fetch_update(Relaxed, Relaxed, more).map_err(|_| self.refusal.clone())?;
        Ok(Share { quota: Arc::clone(self), amount })
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.quota.used.fetch_sub(self.amount, Relaxed);
    }
}
