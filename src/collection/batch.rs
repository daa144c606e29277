//! Many queries at once, on every core.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::segment::Row;
use super::view::View;
use crate::kdtree::{Neighbor, Query};
use crate::priority::{give_way, in_parallel};

/// What one thread made of a run of queries.
pub struct Answers<T> {
    runs: Vec<T>,
    /// Each run but the last has 2 to this power of queries.
    run_bits: u32,
    /// For each query, its place in the order of execution.
    turns: Vec<u32>,
}

impl<T> Answers<T> {
    /// In query order: the run that holds each query, and the query's index in it.
    pub fn iter(&self) -> impl Iterator<Item = (&T, usize)> {
        let turns = self.turns.iter().map(|&turn| turn as usize);
        turns.map(|turn| (&self.runs[turn >> self.run_bits], turn % (1 << self.run_bits)))
    }
}

impl View {
    /// Answers the queries whose coordinates follow one another in `queries.coordinates`.
    ///
    /// They run in the order of the leaves that they start in, so that each finds in the cache
    /// much of what the one before read. `record` appends one answer to its thread's run, while
    /// those rows are still in the cache.
    pub fn knn_batch<T: Default + Send>(
        &self,
        queries: Query,
        threads: usize,
        record: impl Fn(&mut T, &mut dyn Iterator<Item = (Row, f64)>) + Sync,
    ) -> Answers<T> {
        let (snapshot, schema) = (self.snapshot(), self.snapshot().schema);
        let positions = schema.metric().positions(queries.coordinates);
        let dimensions = schema.metric().tree_dimensions(schema.dimensions());
        // A query's leaf, then its index.
        let mut order: Vec<u64> = (0..(positions.len() / dimensions) as u64).collect();
        if let Some(largest) = snapshot.parts.first() {
            let eights = order.par_chunks_mut(8).zip(positions.par_chunks(8 * dimensions));
            eights.with_min_len(256).for_each(|(keys, positions)| {
                let leaves = largest.segment.tree.home_leaves(positions);
                keys.iter_mut().zip(leaves).for_each(|(key, leaf)| *key |= (leaf as u64) << 32);
            });
            order.par_sort_unstable();
        }

        let run_bits = (order.len() / (8 * threads)).clamp(1, 512).ilog2();
        let answer = |keys: &[u64]| {
            // Gathered first, so that these cache misses overlap too.
            let mut gathered = Vec::with_capacity(keys.len() * dimensions);
            for &key in keys {
                gathered.extend(
                    positions[key as u32 as usize * dimensions..][..dimensions].iter().copied(),
                );
            }
            let mut run = T::default();
            for (at, coordinates) in
                gathered.chunks(dimensions).take_while(|_| !self.is_stopped()).enumerate()
            {
                if at % (1024 / (queries.k + 8) + 1) == 0 {
                    give_way();
                }
                self.knn(Query { coordinates, ..queries }, usize::MAX, |found: &[Neighbor]| {
                    record(
                        &mut run,
                        &mut found.iter().map(|n| (snapshot.row(n.place), n.distance)),
                    );
                });
            }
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
