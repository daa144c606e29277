//! When trees are rebuilt, and how a background rebuild catches up with the writes that it missed.

use std::sync::Arc;
use std::time::Duration;

use super::hash::hash;
use super::points::Points;
use super::segment::{Row, Staged};
use super::snapshot::{SegmentState, Snapshot};
use crate::kdtree::Schema;

/// The merge policy. It affects only speed and memory, never an answer.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The most rows in a leaf.
    pub leaf_rows: usize,
    /// A write rebuilds the smallest tree along with its own points while that has fewer rows.
    pub small_rows: usize,
    /// A tree is merged with the smaller ones once it has at most this many times their rows.
    pub ratio: usize,
    /// With this many trees a write rebuilds the smallest whatever its size, which slows writers
    /// to the pace of the merges.
    pub max_trees: usize,
    /// After this long without a write, trees start to converge on one.
    pub pause: Duration,
    /// The further pause per row merged: several times its cost, so that occasional writes cannot
    /// keep a large collection rebuilding.
    pub pause_per_row: Duration,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            leaf_rows: crate::kdtree::LEAF,
            small_rows: 256,
            ratio: 16,
            max_trees: 8,
            pause: Duration::from_millis(250),
            pause_per_row: Duration::from_micros(1),
        }
    }
}

impl Tuning {
    /// For tests: a few hundred points make deep trees, and go through every kind of merge.
    pub fn miniature() -> Self {
        let pause = Duration::from_millis(2);
        Self { leaf_rows: 4, small_rows: 8, ratio: 2, max_trees: 5, pause, ..Self::default() }
    }

    fn is_small(&self, state: &SegmentState) -> bool {
        state.len() < self.small_rows && state.encoded_bytes() < self.small_rows * 1024
    }

    pub(super) fn has_too_many_trees(&self, segments: &[SegmentState]) -> bool {
        segments.len() >= self.max_trees
    }

    /// The index of the segment that a write should rebuild along with its own points. A large write
    /// can afford a larger one.
    pub(super) fn absorbed_by_write(
        &self,
        segments: &[SegmentState],
        written: &Points,
    ) -> Option<usize> {
        let index = segments.iter().rposition(|state| state.merging.is_none())?;
        let has_too_many_trees = self.has_too_many_trees(segments) && index == segments.len() - 1;
        let is_affordable = segments[index].len() <= 16 * self.small_rows
            && segments[index].encoded_bytes() <= 4 * written.total_encoded_bytes();
        (self.is_small(&segments[index]) || is_affordable || has_too_many_trees).then_some(index)
    }

    /// Picks the largest tree that is due, and marks it and the smaller ones as merging. The merge
    /// takes at most `room` bytes.
    pub(super) fn plan_merge(
        &self,
        snapshot: &mut Snapshot,
        idle: Duration,
        room: usize,
    ) -> Option<Merge> {
        // Small trees keep being merged while a large merge runs, but equals take turns.
        let running = snapshot.segments.iter().filter_map(|state| state.merging).min();
        let most = running.map_or(usize::MAX, |rows| rows / 4);
        let mut free: Vec<_> =
            snapshot.segments.iter_mut().filter(|p| p.merging.is_none()).collect();
        if idle < self.pause {
            // The next write will rebuild this one anyway.
            free.pop_if(|state| self.is_small(state) && !has_many_dead_rows(state));
        }

        let mut smaller = 0;
        let mut memory = 0;
        let mut due = None;
        for (index, state) in free.iter().enumerate().rev() {
            memory += state.build_memory();
            if memory > room {
                break;
            }
            let rows = smaller + state.len();
            let wait = self.pause + self.pause_per_row.mul_f64(rows as f64);
            let converges = idle >= wait && (smaller > 0 || state.dead.count() > 0);
            if rows <= most
                && (state.len() <= self.ratio * smaller || has_many_dead_rows(state) || converges)
            {
                due = Some((index, rows));
            }
            smaller = rows;
        }
        let (first, rows) = due?;
        // While writes go on, tiny trees would only wait out a long merge, slowing every query.
        let sizable = free[first..].iter().take_while(|state| 64 * state.len() >= rows).count();
        let last = if idle < self.pause { first + sizable.max(2) } else { usize::MAX };
        let taken = free.into_iter().take(last).skip(first);
        let inputs = taken.map(|state| {
            state.merging = Some(rows);
            state.clone()
        });
        let inputs = inputs.collect();
        Some(Merge { leaf_rows: self.leaf_rows, schema: snapshot.schema, inputs })
    }
}

/// Whether a quarter of the rows, or of the bytes, is dead.
fn has_many_dead_rows(state: &SegmentState) -> bool {
    4 * state.dead.count() >= state.segment.len()
        || 4 * state.dead_bytes >= state.segment.encoded_bytes
}

/// A rebuild of some segments into one, to run on any thread.
pub struct Merge {
    leaf_rows: usize,
    schema: Schema,
    inputs: Vec<SegmentState>,
}

/// The result of a [`Merge`], for [`Editor::install`](super::Editor::install).
pub struct Merged {
    inputs: Vec<SegmentState>,
    output: SegmentState,
}

impl Merge {
    pub fn len(&self) -> usize {
        self.inputs.iter().map(SegmentState::len).sum()
    }

    /// What it takes at its peak, including its result.
    pub fn memory(&self) -> usize {
        self.inputs.iter().map(SegmentState::build_memory).sum()
    }

    pub fn run(self) -> Merged {
        let mut staged = Staged::new(self.schema);
        staged.points.coordinates.reserve_exact(self.len() * self.schema.dimensions());
        staged.versions.reserve_exact(self.len());
        self.inputs.iter().flat_map(SegmentState::live_rows).for_each(|row| staged.push(row));
        Merged { inputs: self.inputs, output: SegmentState::build(staged, self.leaf_rows) }
    }
}

impl Merged {
    /// The rows that died while it was being built. Installing it takes time for each.
    pub(super) fn rows_to_mark(&self, snapshot: &Snapshot) -> usize {
        let still_alive = |input: &SegmentState| {
            let now =
                snapshot.segments.iter().find(|now| Arc::ptr_eq(&now.segment, &input.segment));
            now.map_or(0, SegmentState::len)
        };
        self.inputs.iter().map(|input| input.len().saturating_sub(still_alive(input))).sum()
    }

    /// Swaps the inputs for the output, less the rows that died while it was being built.
    pub(super) fn install(self, snapshot: &mut Snapshot) {
        let Self { inputs, mut output } = self;
        let mut mark_dead = |row: Row| {
            if let Some(found) = output.find(row.id(), hash(row.id())) {
                output.mark_dead(found);
            }
        };
        for input in &inputs {
            match snapshot.segments.iter().position(|now| Arc::ptr_eq(&now.segment, &input.segment))
            {
                Some(index) => {
                    snapshot.segments.remove(index).dead.since(&input.dead, &mut |leaf, lanes| {
                        input.rows(leaf, lanes).for_each(&mut mark_dead);
                    })
                }
                // A segment leaves the snapshot when its last row dies.
                None => input.live_rows().for_each(&mut mark_dead),
            }
        }
        snapshot.segments.push(output);
        snapshot.normalize();
    }
}
