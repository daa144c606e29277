//! Many queries at once, on every core.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::view::{View, with_searcher};
use crate::kdtree::{Neighbor, Query, SWEEP_QUERIES};
use crate::support::radix;

/// The answers of a batch. Queries are answered in *runs*, each by one thread into one `T`.
pub struct Answers<T> {
    runs: Vec<T>,
    /// Each run but the last has 2 to this power of queries.
    run_bits: u32,
    /// For each query, its place in the order of execution.
    turns: Vec<u32>,
}

impl<T> Answers<T> {
    /// The number of queries.
    pub fn len(&self) -> usize {
        self.turns.len()
    }

    /// The run that holds a query, and the query's index in that run.
    #[inline]
    pub fn get(&self, query: usize) -> Option<(&T, usize)> {
        let turn = *self.turns.get(query)? as usize;
        Some((&self.runs[turn >> self.run_bits], turn % (1 << self.run_bits)))
    }

    /// [`Self::get`] for each query in order.
    pub fn iter(&self) -> impl Iterator<Item = (&T, usize)> {
        (0..).map_while(|query| self.get(query))
    }
}

/// A run that keeps the neighbors themselves.
#[derive(Default)]
pub struct NeighborRun {
    neighbors: Vec<Neighbor>,
    /// Where each query's neighbors end.
    ends: Vec<usize>,
}

impl NeighborRun {
    #[inline]
    pub fn push(&mut self, answer: &[Neighbor]) {
        self.neighbors.extend_from_slice(answer);
        self.ends.push(self.neighbors.len());
    }
}

impl Answers<NeighborRun> {
    #[inline]
    pub fn neighbors(&self, query: usize) -> Option<&[Neighbor]> {
        let (run, at) = self.get(query)?;
        let start = at.checked_sub(1).map_or(0, |before| run.ends[before]);
        Some(&run.neighbors[start..run.ends[at]])
    }
}

impl View {
    /// How many queries of a batch one thread should have at a time, to answer them at full speed.
    pub fn queries_in_step(&self) -> usize {
        let largest = self.snapshot().segments.first().filter(|_| !self.has_filter());
        let shares_sweeps = largest.is_some_and(|state| state.segment.tree.is_read_widely());
        if shares_sweeps { SWEEP_QUERIES } else { 1 }
    }

    /// Answers the queries whose coordinates follow one another in `queries.coordinates`.
    ///
    /// They run in the order of the leaves that they start in, so that each finds in the cache
    /// much of what the one before read. `record` appends one answer to its thread's run, while
    /// those rows are still in the cache.
    pub fn knn_batch<T: Default + Send>(
        &self,
        queries: Query,
        threads: usize,
        record: impl Fn(&mut T, &[Neighbor]) + Sync,
    ) -> Answers<T> {
        let snapshot = self.snapshot();
        let schema = self.snapshot().schema;
        let positions = schema.metric().positions(schema.dimensions(), queries.coordinates);
        let dimensions = schema.tree_dimensions();
        // A query's leaf, then its index.
        let mut order: Vec<u64> = (0..(positions.len() / dimensions) as u64).collect();
        if let Some(largest) = snapshot.segments.first() {
            let eights = order.par_chunks_mut(8).zip(positions.par_chunks(8 * dimensions));
            eights.with_min_len(256).for_each(|(keys, positions)| {
                let leaves = largest.segment.tree.home_leaves(positions);
                keys.iter_mut().zip(leaves).for_each(|(key, leaf)| *key |= (leaf as u64) << 32);
            });
            radix::sort_by_key(&mut order, |key| (key >> 32) as u32);
        }

        // Short runs balance the threads.
        let shortest = self.queries_in_step().min(order.len() / (2 * threads));
        let run_bits = (order.len() / (8 * threads)).clamp(shortest.max(1), 512).ilog2();
        let answer = |keys: &[u64]| {
            // Gathered first, so that these cache misses overlap too.
            let mut gathered = Vec::with_capacity(keys.len() * dimensions);
            for &key in keys {
                gathered.extend(
                    positions[key as u32 as usize * dimensions..][..dimensions].iter().copied(),
                );
            }
            let mut run = T::default();
            let these = Query { coordinates: &gathered, ..queries };
            let homes: Vec<_> = keys.iter().map(|key| (key >> 32) as u32).collect();
            with_searcher(queries.k, |searcher| {
                searcher.knn_search_many(self, these, &homes, |found| record(&mut run, found))
            });
            run
        };
        let next = AtomicUsize::new(0);
        let done = in_parallel(threads, || {
            let claimed = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
            claimed
                .map_while(|at| Some((at, answer(order.chunks(1 << run_bits).nth(at)?))))
                .collect::<Vec<_>>()
        });
        let mut runs: Vec<_> = done.into_iter().flatten().collect();
        runs.sort_by_key(|(at, _)| *at);
        let runs = runs.into_iter().map(|(_, run)| run).collect();
        let mut turns = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&key, turn)| turns[key as u32 as usize] = turn);
        Answers { runs, run_bits, turns }
    }
}

/// Runs `work` here and on `threads - 1` new threads, and joins the results.
///
/// A pool would make one call wait for all the tasks of another, however slow those are.
fn in_parallel<T: Send>(threads: usize, work: impl Fn() -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        // If a thread cannot be started, the others take over its work.
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, &work).ok();
        let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
        let joined = helpers
            .into_iter()
            .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        [work()].into_iter().chain(joined).collect()
    })
}
