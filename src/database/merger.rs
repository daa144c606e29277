//! The threads that rebuild trees in the background.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::collection::{Merge, Merged};
use crate::priority::yield_to_queries;

/// Merges of each size have their own threads, so that none queues behind a much longer one.
pub struct Merger {
    /// Not lowered, since these save queries more time than they take.
    short: ThreadPool,
    medium: ThreadPool,
    long: ThreadPool,
}

impl Merger {
    pub fn new() -> std::io::Result<Self> {
        let pool = |threads, start: fn()| {
            let builder =
                ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "nigh-merge".into());
            builder.start_handler(move |_| start()).build().map_err(std::io::Error::other)
        };
        let long = pool(rayon::current_num_threads(), yield_to_queries)?;
        Ok(Self { short: pool(1, || {})?, medium: pool(1, yield_to_queries)?, long })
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
