//! The threads that rebuild trees in the background.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::collection::{Merge, Merged};
use crate::support::priority::{self, Work};
use crate::support::timing::{Observer, Task};

/// Merges of each size have their own threads, so that none queues behind a much longer one.
pub struct Merger {
    short: ThreadPool,
    medium: ThreadPool,
    long: ThreadPool,
    observer: Observer,
}

impl Merger {
    pub fn new(observer: Observer) -> std::io::Result<Self> {
        let pool = |threads| {
            let builder =
                ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "nigh-merge".into());
            builder
                .start_handler(|_| priority::set(Work::Background))
                .build()
                .map_err(std::io::Error::other)
        };
        Ok(Self {
            short: pool(1)?,
            medium: pool(1)?,
            long: pool(rayon::current_num_threads())?,
            observer,
        })
    }

    pub fn start(&self, merge: Merge, done: impl FnOnce(Merged) + Send + 'static) {
        let pool = match merge.len() {
            ..30_000 => &self.short,
            30_000..400_000 => &self.medium,
            _ => &self.long,
        };
        let observer = self.observer.clone();
        pool.spawn(move || done(observer.time(Task::Merge, || merge.run())));
    }
}
