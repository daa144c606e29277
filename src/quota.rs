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
        self.used.fetch_update(Relaxed, Relaxed, more).map_err(|_| Exhausted {
            remedy: if amount > self.refusal.limit {
                self.too_large()
            } else {
                self.refusal.remedy
            },
            ..self.refusal
        })?;
        Ok(Share { quota: Arc::clone(self), amount })
    }

    /// Retrying cannot help what would not fit alone, which leaves raising the limit.
    fn too_large(&self) -> &'static str {
        self.refusal.remedy.trim_start_matches("retry, or ")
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
