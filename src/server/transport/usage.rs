//! What the calls on a connection share with it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::support::quota::Exhausted;

/// Tells a connection whether it is in use, and its calls whether they are welcome.
#[derive(Default)]
pub struct Usage {
    /// Set on a connection past the limit, which takes only health checks.
    pub refusal: Option<Exhausted>,
    open_calls: AtomicUsize,
    was_used: AtomicBool,
}

/// Keeps its connection from counting as idle.
pub struct Using(Arc<Usage>);

impl Usage {
    pub fn new(refusal: Option<Exhausted>) -> Arc<Self> {
        Arc::new(Self { refusal, ..Self::default() })
    }

    pub fn start_call(self: &Arc<Self>) -> Using {
        self.open_calls.fetch_add(1, Relaxed);
        Using(Arc::clone(self))
    }

    /// Completes once a whole period has passed with no call.
    pub async fn idle_for(&self, period: Duration) {
        loop {
            tokio::time::sleep(period).await;
            if !self.was_used.swap(false, Relaxed) && self.open_calls.load(Relaxed) == 0 {
                return;
            }
        }
    }
}

impl Drop for Using {
    fn drop(&mut self) {
        self.0.was_used.store(true, Relaxed);
        self.0.open_calls.fetch_sub(1, Relaxed);
    }
}
