//! Answering the queries of a batch a round at a time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::collection::{Answers, Knn, View};
use crate::kdtree::{Neighbor, Query};
use crate::server::wire::memory::StreamLimits;
use crate::support::priority::background_cores;
use crate::support::quota::Reservation;

/// Queries run in rounds of about this long. A longer round finds more in the cache, and a shorter
/// one notices sooner that the client has gone.
const ROUND: Duration = Duration::from_millis(60);
/// In seconds of work.
const WORTH_A_THREAD: f64 = 200e-6;
/// Bounds the memory of a round's answers.
const ROUND_BYTES: usize = 8 << 20;

/// A batch that is being answered. One task owns it, and each round may use every core.
pub struct Rounds {
    pub view: Arc<View>,
    pub queries: Knn,
    pub limits: StreamLimits,
    /// Counts the answers of the last round.
    memory: Option<Reservation>,
    /// The coordinates already answered, once there has been a round.
    done: Option<usize>,
    round_len: usize,
    /// The processor time of one query, going by the last round.
    query_seconds: f64,
}

impl Rounds {
    pub fn new(view: View, queries: Knn, limits: StreamLimits) -> Self {
        Self {
            view: Arc::new(view),
            queries,
            limits,
            memory: None,
            done: None,
            round_len: 4,
            query_seconds: 0.0,
        }
    }

    /// Notes that the last round's answers have been dropped.
    pub fn release(&mut self) {
        self.memory = None;
    }

    /// Finds at most `k` neighbors for each of the next queries, whose answers are expected to take
    /// `query_bytes` each. Even an empty batch has one round, to tell its revision.
    pub fn next<T: Default + Send>(
        &mut self,
        k: usize,
        query_bytes: usize,
        record: impl Fn(&mut T, &[Neighbor]) + Sync,
    ) -> Option<Answers<T>> {
        let Knn { ref coordinates, max_distance, .. } = self.queries;
        if self.done == Some(coordinates.len()) {
            return None;
        }
        let started = Instant::now();
        let dimensions = self.view.snapshot().schema.dimensions();
        let cores = background_cores();
        let done = self.done.unwrap_or(0);
        // Queries that found nothing must not lead to a round too large for those that do.
        let query_bytes = query_bytes.max(8 * k);
        let mut memory = self.limits.reserve_step(ROUND_BYTES);
        let most = memory.amount() / query_bytes;
        let count = self.round_len.min(most.max(1)).min((coordinates.len() - done) / dimensions);
        memory.force_resize(count * query_bytes);
        self.memory = Some(memory);
        let coordinates = &coordinates[done..][..count * dimensions];
        let threads = ((count as f64 * self.query_seconds / WORTH_A_THREAD) as usize)
            .min(count)
            .clamp(1, cores);
        let queries = Query { coordinates, k, max_distance, after: None };
        let answers = self.view.knn_batch(queries, threads, record);

        let growth = ROUND.div_duration_f64(started.elapsed()).min(32.0);
        let step = cores * self.view.queries_in_step().max(4);
        self.round_len = ((count as f64 * growth) as usize).max(1).next_multiple_of(step);
        self.query_seconds = started.elapsed().as_secs_f64() * threads as f64 / count as f64;
        self.done = Some(done + coordinates.len());
        (!self.view.is_stopped()).then_some(answers)
    }
}
