//! Many queries at once, on every core.

use rayon::prelude::*;

use super::segment::Row;
use super::view::View;
use crate::kdtree::{Neighbor, Query};

/// What one thread made of a run of queries.
pub struct Answers<T> {
    runs: Vec<T>,
    run_len: usize,
    /// For each query, its place in the order of execution.
    turns: Vec<u32>,
}

impl<T> Answers<T> {
    /// In query order: the run that holds each query, and the query's index in it.
    pub fn iter(&self) -> impl Iterator<Item = (&T, usize)> {
        let turns = self.turns.iter().map(|&turn| turn as usize);
        turns.map(|turn| (&self.runs[turn / self.run_len], turn % self.run_len))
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
        record: impl Fn(&mut T, &mut dyn Iterator<Item = (Row, f64)>) + Sync,
    ) -> Answers<T> {
        let (snapshot, dimensions) = (self.snapshot(), self.snapshot().schema.dimensions());
        let home = |coordinates| match snapshot.parts.first() {
            Some(part) => {
                part.segment.tree.home_leaf(&snapshot.schema.metric().positions(coordinates))
            }
            None => 0,
        };
        let points = queries.coordinates.par_chunks(dimensions).with_min_len(1024).enumerate();
        let mut order: Vec<u64> =
            points.map(|(at, point)| (home(point) << 32 | at) as u64).collect();
        order.par_sort_unstable();

        let run_len = (order.len() / (4 * rayon::current_num_threads())).clamp(1, 512);
        let runs = order.par_chunks(run_len).map(|keys| {
            let mut run = T::default();
            for &key in keys {
                let coordinates =
                    &queries.coordinates[key as u32 as usize * dimensions..][..dimensions];
                self.knn(Query { coordinates, ..queries }, usize::MAX, |found: &[Neighbor]| {
                    record(
                        &mut run,
                        &mut found.iter().map(|n| (snapshot.row(n.place), n.distance)),
                    );
                });
            }
            run
        });
        let runs = runs.collect();
        let mut turns = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&key, turn)| turns[key as u32 as usize] = turn);
        Answers { runs, run_len, turns }
    }
}
