//! The walk of one tree: depth first, near side first.

use std::marker::PhantomData;

use fearless_simd::Simd;

use super::bounds::closest_raw;
use super::forest::{Restriction, RowAddress};
use super::norm::{Norm, ordinal};
use super::progress::{Progress, Visit};
use super::simd::{Distances, Kernel, prefetch};
use super::tree::{COINCIDENT, DistinctPositions, LEAF, Lanes, Node, each_lane};

/// The search counts the boxes that fail to prune, and takes a quarter off for each that succeeds.
/// The count passes this only in dimensions so high that a plain scan is quicker.
const SCAN_THRESHOLD: usize = 32;

/// Far children still to visit, each with its raw distance from its parent's split.
pub type Pending = [(Node, f64); 32];

/// A walk compiled for one norm and for `D` dimensions, or for any number if `D` is 0.
pub struct Walk<'s, 'a, N, const D: usize> {
    pub progress: &'s mut Progress<'a>,
    pub pending: &'s mut Pending,
    pub visit: Visit<'a>,
    pub norm: PhantomData<N>,
}

impl<N: Norm, const D: usize> Kernel for Walk<'_, '_, N, D> {
    type Output = Option<()>;

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) -> Option<()> {
        self.knn(simd, self.visit)
    }
}

impl<'a, N: Norm, const D: usize> Walk<'_, 'a, N, D> {
    #[inline(always)]
    fn position(&self) -> &'a [f64] {
        if D == 0 { self.progress.position } else { &self.progress.position[..D] }
    }

    #[inline(always)]
    fn knn<S: Simd>(&mut self, simd: S, visit: Visit) -> Option<()> {
        let Visit { tree, guarded, .. } = visit;
        let position = self.position();
        let ordinals: [i64; D] = std::array::from_fn(|axis| ordinal(position[axis]));
        self.pending[0] = (Node::ROOT, 0.0);
        let mut pending = 1;
        let mut failed_prunes = 0usize;
        'subtrees: while pending > 0 {
            pending -= 1;
            let (mut node, to_split) = self.pending[pending];
            let limit = self.progress.queue.limit();
            if to_split > limit
                || closest_raw::<N>(&tree.bounds(node)[..position.len()], position) > limit
            {
                failed_prunes -= failed_prunes.div_ceil(4);
                continue;
            }
            if self.progress.is_refused(visit, node) {
                self.progress.spend()?;
                continue;
            }
            failed_prunes += 1;
            if D == 0
                && !guarded
                && failed_prunes > SCAN_THRESHOLD
                && tree.leaves(node).len() <= (failed_prunes * failed_prunes) / SCAN_THRESHOLD
            {
                // Boxes have stopped ruling anything out, so read on in the order of memory.
                for leaf in tree.leaves(node) {
                    self.progress.spend()?;
                    self.scan(simd, visit, leaf)?;
                }
                continue;
            }
            let leaves = loop {
                if guarded && !self.progress.may_qualify::<N>(visit, node) {
                    self.progress.spend()?;
                    continue 'subtrees;
                }
                let axis = tree.axes.get(node.0).copied().unwrap_or(COINCIDENT);
                if axis == COINCIDENT {
                    break tree.leaves(node);
                }
                prefetch(&tree.splits, node.0 * 8);
                if D == 2 && node.0 >= tree.leaf_count() / 2 {
                    // Both leaves are few enough cache lines to ask for before choosing one.
                    let start = tree.first_row(tree.leaves(node).start) * D;
                    (0..2 * LEAF * D).step_by(8).for_each(|at| prefetch(&tree.columns, start + at));
                }
                let split = tree.splits[node.0];
                let axis = usize::from(axis);
                let offset = split - position[axis];
                // Each step waits for the last, and integers compare sooner than floats.
                let is_right = if D == 0 { offset < 0.0 } else { ordinals[axis] > ordinal(split) };
                node = Node(2 * node.0 + usize::from(is_right));
                self.pending[pending] = (Node(node.0 ^ 1), N::add(0.0, offset));
                pending += 1;
                if node.0 >= tree.leaf_count() / 4 {
                    // The last few far children are the likeliest to need their boxes.
                    prefetch(&tree.boxes, (node.0 ^ 1) * position.len());
                }
            };
            // Several leaves here are coincident points in id order, so the first k are enough.
            let mut offered = 0;
            for leaf in leaves {
                self.progress.spend()?;
                offered += self.scan(simd, visit, leaf)?.count_ones() as usize;
                if offered >= self.progress.k {
                    break;
                }
            }
        }
        Some(())
    }

    /// Offers a leaf's qualifying points to the queue, and returns them.
    #[inline(always)]
    fn scan<S: Simd>(&mut self, simd: S, visit: Visit, leaf: usize) -> Option<Lanes> {
        let tree = visit.tree;
        let position = self.position();
        let forest = self.progress.forest;
        let queue = &mut *self.progress.queue;
        let first = RowAddress { tree: visit.index as u32, row: tree.first_row(leaf) as u32 };
        let columns = &tree.columns[first.row as usize * position.len()..];
        let len = tree.leaf_len(leaf);
        let distances = match len {
            ..=24 if D == 0 => Distances::measure::<N, 3>(simd, columns, len, position),
            _ => Distances::measure::<N, 4>(simd, columns, len, position),
        };

        let mut lanes = distances.at_most(queue.limit()) & tree.lanes(leaf);
        if let Some(distinct) = visit.distinct {
            return self
                .scan_distinct(simd, (distinct, visit.restriction), distances, lanes, first)
                .map(|()| 0);
        }
        if let Some(resume) = &self.progress.resume {
            let raws = distances.to_array();
            for lane in each_lane(lanes & distances.at_most(resume.high)) {
                let address = RowAddress { row: first.row + lane as u32, ..first };
                lanes ^= Lanes::from(!resume.is_past(raws[lane], address, forest)) << lane;
            }
        }
        if visit.restriction != Restriction::None && lanes != 0 {
            let admitted = forest.admit(visit.index, leaf, lanes);
            self.progress.rejected += (lanes ^ admitted).count_ones() as usize;
            lanes = admitted;
        }
        if lanes != 0 {
            let address = |lane| RowAddress { row: first.row + lane as u32, ..first };
            queue.insert_bounded(simd, distances, lanes, address, forest);
        }
        Some(lanes)
    }

    /// Offers the first few rows at each position, nearest first. A refused row costs 1 of the budget.
    #[inline(always)]
    fn scan_distinct<S: Simd>(
        &mut self,
        simd: S,
        (distinct, restriction): (&DistinctPositions, Restriction),
        distances: Distances<S>,
        mut lanes: Lanes,
        first: RowAddress,
    ) -> Option<()> {
        let forest = self.progress.forest;
        let queue = &mut *self.progress.queue;
        let mut budget = Some(self.progress.budget);
        while lanes != 0 {
            let raw = distances.minimum(simd, lanes);
            let lane = (lanes & distances.at_most(raw)).trailing_zeros();
            let rows = distinct.rows((first.row + lane) as usize).iter().map_while(|&row| {
                let address = RowAddress { row, ..first };
                let counts = restriction == Restriction::None || forest.admits(address);
                budget = budget?.checked_sub(usize::from(!counts));
                Some(counts.then_some(address))
            });
            queue.insert_coincident(simd, raw, rows.flatten(), forest);
            lanes &= !(1 << lane) & distances.at_most(queue.limit());
        }
        budget.map(|left| self.progress.budget = left)
    }
}
