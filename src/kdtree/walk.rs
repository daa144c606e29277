//! The walk of one tree: depth first, near side first.

use std::marker::PhantomData;

use fearless_simd::Simd;

use super::bounds::closest_raw;
use super::forest::{Restriction, RowAddress};
use super::norm::{Norm, ordinal};
use super::prefetch::prefetch;
use super::progress::{Progress, Visit};
use super::simd::{Distances, Kernel};
use super::tree::{COINCIDENT, DistinctPositions, LEAF, Lanes, Node, Tree, each_lane};

/// The search counts the boxes that fail to prune, and takes a quarter off for each that succeeds.
/// The count passes this only in dimensions so high that a plain scan is quicker.
const SCAN_THRESHOLD: usize = 32;

/// Far children still to visit, each with its raw distance from its parent's split.
pub type Pending = [(Node, f64); 32];

/// A walk compiled for one norm and for `D` dimensions, or for any number if `D` is 0.
pub struct Walk<'s, 'a, N, const D: usize> {
    pub progress: &'s mut Progress<'a>,
    pub pending: &'s mut Pending,
    pub visit: &'s Visit<'a>,
    /// The leaf that it starts in, if that is known. See [`Tree::home_leaves`].
    pub home: Option<usize>,
    pub norm: PhantomData<N>,
}

/// By reference, since copying what has only just been written stalls the processor.
impl<N: Norm, const D: usize> Kernel for &mut Walk<'_, '_, N, D> {
    type Output = Option<()>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Option<()> {
        self.knn(simd, self.visit)
    }
}

impl<'a, N: Norm, const D: usize> Walk<'_, 'a, N, D> {
    #[inline(always)]
    fn position(&self) -> &'a [f64] {
        if D == 0 { self.progress.position } else { &self.progress.position[..D] }
    }

    #[inline(always)]
    fn knn<S: Simd>(&mut self, simd: S, visit: &Visit) -> Option<()> {
        let Visit { tree, guarded, .. } = *visit;
        let position = self.position();
        let mut home = self.home.map(|leaf| tree.leaf_node(leaf)).filter(|leaf| {
            !guarded && visit.distinct.is_none() && tree.axes[leaf.0 / 2] != COINCIDENT
        });
        self.pending[0] = (Node::ROOT, 0.0);
        let mut pending = 1;
        let mut failed_prunes = 0usize;
        let mut limit = self.progress.queue.limit();
        while pending > 0 {
            pending -= 1;
            let (node, to_split) = self.pending[pending];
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
                limit = self.progress.queue.limit();
                continue;
            }
            let end = match home.take() {
                Some(leaf) => Some(self.go_home(tree, leaf, &mut pending)),
                None => self.descend(visit, node, &mut pending),
            };
            let Some(end) = end else {
                self.progress.spend()?;
                continue;
            };
            // The last few far children are the likeliest to need their boxes.
            for level in 0..3 {
                prefetch(&tree.boxes, ((end.0 >> level) ^ 1) * position.len());
            }
            if D == 2
                && let Some(leaf) = tree.as_leaf(end)
            {
                // The next leaf to be read is most often its sibling, which is few cache lines.
                let start = tree.first_row(leaf & !1) * D;
                (0..2 * LEAF * D).step_by(8).for_each(|at| prefetch(&tree.columns, start + at));
            }
            self.scan_all(simd, visit, end)?;
            limit = self.progress.queue.limit();
        }
        Some(())
    }

    /// Goes down the near side to a leaf or to coincident points, and adds the far children to the
    /// `pending` ones. `None` if it comes to a subtree in which nothing qualifies.
    #[inline(always)]
    fn descend(&mut self, visit: &Visit, mut node: Node, pending: &mut usize) -> Option<Node> {
        let position = self.position();
        let guarded = visit.guarded;
        let axes = &visit.tree.axes[..];
        let splits = &visit.tree.splits[..axes.len()];
        let values: [f64; 4] = std::array::from_fn(|axis| position[axis % D.max(1)]);
        // Each step waits for the last, and integers compare sooner than floats.
        let ordinals = values.map(ordinal);
        loop {
            if guarded && !self.progress.may_qualify::<N>(visit, node) {
                return None;
            }
            let Some(&axis) = axes.get(node.0).filter(|&&axis| axis != COINCIDENT) else {
                return Some(node);
            };
            prefetch(splits, node.0 * 8);
            let (split, axis) = (splits[node.0], usize::from(axis));
            let offset = split - if D == 0 { position[axis] } else { values[axis % 4] };
            let is_right = if D == 0 { offset < 0.0 } else { ordinals[axis % 4] > ordinal(split) };
            node = Node(2 * node.0 + usize::from(is_right));
            self.pending[*pending % 32] = (Node(node.0 ^ 1), N::add(0.0, offset));
            *pending += 1;
        }
    }

    /// As [`Self::descend`] from the root, when the leaf is known and no step has to wait for another.
    #[inline(always)]
    fn go_home(&mut self, tree: &Tree, leaf: Node, pending: &mut usize) -> Node {
        let position = self.position();
        let axes = &tree.axes[..];
        let splits = &tree.splits[..axes.len()];
        *pending = tree.height as usize;
        let mut near = leaf.0;
        for far in self.pending[..*pending].iter_mut().rev() {
            let offset = splits[near / 2] - position[usize::from(axes[near / 2])];
            *far = (Node(near ^ 1), N::add(0.0, offset));
            near /= 2;
        }
        leaf
    }

    /// Reads a leaf, or a subtree of coincident points. Those are in id order, so k are enough.
    #[inline(always)]
    fn scan_all<S: Simd>(&mut self, simd: S, visit: &Visit, node: Node) -> Option<()> {
        let mut offered = 0;
        for leaf in visit.tree.leaves(node) {
            self.progress.spend()?;
            offered += self.scan(simd, visit, leaf)?.count_ones() as usize;
            if offered >= self.progress.k {
                break;
            }
        }
        Some(())
    }

    /// Offers a leaf's qualifying points to the queue, and returns them.
    #[inline(always)]
    fn scan<S: Simd>(&mut self, simd: S, visit: &Visit, leaf: usize) -> Option<Lanes> {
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
