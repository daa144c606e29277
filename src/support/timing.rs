//! Reporting how long the engine's work takes, to whoever wants to know.

use std::sync::Arc;
use std::time::{Duration, Instant};

/// The kinds of work that are timed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    /// Making a commit durable.
    Sync,
    /// Rebuilding the trees that a commit wrote to.
    Rebuild,
    /// Merging trees in the background.
    Merge,
    /// A compaction, from its start to its end.
    Compaction,
}

type Callback = dyn Fn(Task, Duration) + Send + Sync;

/// Receives each duration on the thread that did the work. The default one ignores them.
#[derive(Clone, Default)]
pub struct Observer(Option<Arc<Callback>>);

impl Observer {
    pub fn new(callback: impl Fn(Task, Duration) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(callback)))
    }

    pub fn record(&self, task: Task, duration: Duration) {
        if let Some(callback) = &self.0 {
            callback(task, duration);
        }
    }

    /// Runs `work`, and records how long it took.
    pub fn time<T>(&self, task: Task, work: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let result = work();
        self.record(task, started.elapsed());
        result
    }
}
