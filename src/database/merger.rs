//! The threads that rebuild trees in the background.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::collection::{Merge, Merged};
use crate::priority::yield_to_queries;

/// Merges of fewer rows get a thread of their own, so that they never queue behind a long one.
const SHORT_MERGE: usize = 50_000;

pub struct Merger {
    short: ThreadPool,
    long: ThreadPool,
}

impl Merger {
    pub fn new() -> std::io::Result<Self> {
        let pool = |threads| {
            let builder = ThreadPoolBuilder::new().num_threads(threads);
            let builder =
                builder.thread_name(|_| "nigh-merge".into()).start_handler(|_| yield_to_queries());
            builder.build().map_err(std::io::Error::other)
        };
        Ok(Self { short: pool(1)?, long: pool(rayon::current_num_threads())? })
    }

    pub fn start(&self, merge: Merge, done: impl FnOnce(Merged) + Send + 'static) {
        let pool = if merge.len() < SHORT_MERGE { &self.short } else { &self.long };
        pool.spawn(|| done(crate::metrics::MERGE.observe_closure_duration(|| merge.run())));
    }
}
