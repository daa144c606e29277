//! The threads that rebuild trees in the background.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::collection::{Merge, Merged};
use crate::priority::{self, Work};

/// Merges of each size have their own threads, so that none queues behind a much longer one.
pub struct Merger {
    short: ThreadPool,
    medium: ThreadPool,
    long: ThreadPool,
}

impl Merger {
    pub fn new() -> std::io::Result<Self> {
        let pool = |threads| {
            let builder =
                ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "nigh-merge".into());
            builder
                .start_handler(|_| priority::set(Work::Background))
                .build()
                .map_err(std::io::Error::other)
        };
        Ok(Self { short: pool(1)?, medium: pool(1)?, long: pool(rayon::current_num_threads())? })
    }

    pub fn start(&self, merge: Merge, done: impl FnOnce(Merged) + Send + 'static) {
        let pool = match merge.len() {
            ..30_000 => &self.short,
            30_000..400_000 => &self.medium,
            _ => &self.long,
        };
        pool.spawn(|| done(crate::metrics::MERGE.observe_closure_duration(|| merge.run())));
    }
}
