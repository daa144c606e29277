//! The search: depth first, near side first, with one queue shared by all the trees.

use std::marker::PhantomData;

use fearless_simd::Simd;

use super::bounds::{closest_raw, farthest_raw};
use super::forest::{Forest, Restriction, RowAddress, compare_ids};
use super::metric::Metric;
use super::norm::{BEYOND_ALL, Maximum, Norm, NormKind, Sum, SumOfSquares, narrow, ordinal, widen};
use super::query::{After, Query};
use super::queue::{BoundedQueue, Neighbor};
use super::simd::{Distances, InstructionSet, Kernel, prefetch};
use super::tiny;
use super::tree::{COINCIDENT, DistinctPositions, LEAF, Lanes, Node, Tree, each_lane};

/// The working memory of a search. One thread owns it, and keeps it from one query to the next.
pub struct Searcher {
    instructions: InstructionSet,
    queue: BoundedQueue,
    /// Far children still to visit, each with its raw distance from its parent's split.
    pending: [(Node, f64); 32],
    answer: Vec<Neighbor>,
}

impl Searcher {
    pub fn new(instructions: InstructionSet) -> Self {
        let pending = [(Node::ROOT, 0.0); 32];
        Self { instructions, queue: BoundedQueue::new(), pending, answer: Vec::new() }
    }

    /// The first k points that qualify, in (distance, id) order. Gives up if that takes more than
    /// `budget`. Reading a leaf costs 1 for each axis.
    pub fn knn_search(
        &mut self,
        forest: &dyn Forest,
        query: Query,
        budget: usize,
    ) -> Option<&[Neighbor]> {
        let metric = forest.metric();
        let mut buffer = [0.0; 3];
        let position = metric.position(query.coordinates, &mut buffer);
        let limit = query.max_distance.map_or(BEYOND_ALL, |most| widen(metric.raw(most)));
        self.queue.reset(metric, query.k, limit);
        let resume = query.after.map(|after| Resume::new(metric, after));

        let search = &mut Search {
            searcher: self,
            forest,
            position,
            k: query.k,
            resume,
            budget,
            rejected: 0,
        };
        match metric.norm() {
            NormKind::SumOfSquares => search.specialize::<SumOfSquares>()?,
            NormKind::Sum => search.specialize::<Sum>()?,
            NormKind::Maximum => search.specialize::<Maximum>()?,
        }
        // The slack may have let in points just too far. They sort last, so they displaced none.
        if let Some(most) = query.max_distance {
            self.answer.truncate(self.answer.partition_point(|found| found.distance <= most));
        }
        let nearest = self.answer.first().map(|found| found.distance);
        let bounds = [nearest, query.max_distance, query.after.map(|after| after.distance)];
        if bounds.into_iter().flatten().any(|distance| distance < tiny::DISTANCE)
            && tiny::may_underflow(forest, position)
        {
            self.answer =
                tiny::knn_search(forest, Query { coordinates: position, ..query }, budget)?;
        }
        Some(&self.answer)
    }
}

/// [`After`], with the raw distances between which the reported one has to decide.
#[derive(Clone, Copy)]
struct Resume<'a> {
    after: After<'a>,
    low: f64,
    high: f64,
}

impl<'a> Resume<'a> {
    fn new(metric: Metric, after: After<'a>) -> Self {
        let raw = metric.raw(after.distance);
        Self { after, low: narrow(raw), high: widen(raw) }
    }

    fn is_past(&self, raw: f64, address: RowAddress, forest: &dyn Forest) -> bool {
        raw >= self.low && {
            let distance = forest.metric().reported(raw);
            distance > self.after.distance
                || distance == self.after.distance
                    && compare_ids(forest.id(address), self.after.id).is_gt()
        }
    }
}

struct Search<'a> {
    searcher: &'a mut Searcher,
    forest: &'a dyn Forest,
    position: &'a [f64],
    k: usize,
    resume: Option<Resume<'a>>,
    budget: usize,
    rejected: usize,
}

impl Search<'_> {
    fn specialize<N: Norm>(&mut self) -> Option<()> {
        let instructions = self.searcher.instructions;
        match self.position.len() {
            2 => instructions.run(Walk::<N, 2>(self, PhantomData)),
            3 => instructions.run(Walk::<N, 3>(self, PhantomData)),
            _ => instructions.run(Walk::<N, 0>(self, PhantomData)),
        }
    }
}

/// The search counts the boxes that fail to prune, and takes a quarter off for each that succeeds.
/// The count passes this only in dimensions so high that a plain scan is quicker.
const SCAN_THRESHOLD: usize = 32;

/// The refused rows after which it pays to ask whether whole subtrees are refused.
pub const REJECTED_ROWS_THRESHOLD: usize = 2 * LEAF;

/// A search compiled for one norm and for `D` dimensions, or for any number if `D` is 0.
struct Walk<'s, 'a, N, const D: usize>(&'s mut Search<'a>, PhantomData<N>);

/// The tree that a walk is in.
#[derive(Clone, Copy)]
struct Visit<'a> {
    index: usize,
    tree: &'a Tree,
    restriction: Restriction,
    /// Whether each node has to pass [`Walk::may_qualify`].
    guarded: bool,
    /// If it is set, `tree` is the tree of these positions.
    distinct: Option<&'a DistinctPositions>,
}

impl<N: Norm, const D: usize> Kernel for Walk<'_, '_, N, D> {
    type Output = Option<()>;

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) -> Option<()> {
        let forest = self.0.forest;
        let mut index = 0;
        while let Some((tree, restriction)) = forest.tree(index) {
            let guarded = restriction == Restriction::Subtrees || self.0.resume.is_some();
            let distinct = tree.distinct.as_deref().filter(|_| !guarded);
            let tree = distinct.map_or(tree, |distinct| &distinct.tree);
            self.knn(simd, Visit { index, tree, restriction, guarded, distinct })?;
            index += 1;
            self.0.rejected = 0;
        }
        let Searcher { queue, answer, .. } = self.0.searcher;
        queue.finish(forest, answer);
        Some(())
    }
}

impl<'a, N: Norm, const D: usize> Walk<'_, 'a, N, D> {
    #[inline(always)]
    fn position(&self) -> &'a [f64] {
        if D == 0 { self.0.position } else { &self.0.position[..D] }
    }

    #[inline(always)]
    fn knn<S: Simd>(&mut self, simd: S, visit: Visit) -> Option<()> {
        let Visit { tree, guarded, .. } = visit;
        let position = self.position();
        let ordinals: [i64; D] = std::array::from_fn(|axis| ordinal(position[axis]));
        self.0.searcher.pending[0] = (Node::ROOT, 0.0);
        let mut pending = 1;
        let mut failed_prunes = 0usize;
        'subtrees: while pending > 0 {
            pending -= 1;
            let (mut node, to_split) = self.0.searcher.pending[pending];
            let limit = self.0.searcher.queue.limit();
            if to_split > limit
                || closest_raw::<N>(&tree.bounds(node)[..position.len()], position) > limit
            {
                failed_prunes -= failed_prunes.div_ceil(4);
                continue;
            }
            if visit.restriction == Restriction::Rows
                && visit.distinct.is_none()
                && self.0.rejected >= REJECTED_ROWS_THRESHOLD
                && !self.0.forest.may_admit(visit.index, node, self.0.rejected)
            {
                self.spend()?;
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
                    self.spend()?;
                    self.scan(simd, visit, leaf)?;
                }
                continue;
            }
            let leaves = loop {
                if guarded && !self.may_qualify(visit, node) {
                    self.spend()?;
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
                self.0.searcher.pending[pending] = (Node(node.0 ^ 1), N::add(0.0, offset));
                pending += 1;
                if node.0 >= tree.leaf_count() / 4 {
                    // The last few far children are the likeliest to need their boxes.
                    prefetch(&tree.boxes, (node.0 ^ 1) * position.len());
                }
            };
            // Several leaves here are coincident points in id order, so the first k are enough.
            let mut offered = 0;
            for leaf in leaves {
                self.spend()?;
                offered += self.scan(simd, visit, leaf)?.count_ones() as usize;
                if offered >= self.0.k {
                    break;
                }
            }
        }
        Some(())
    }

    /// Pays for one leaf or box, and every so often asks whether to go on.
    #[inline(always)]
    fn spend(&mut self) -> Option<()> {
        let cost = self.position().len();
        self.0.budget = self.0.budget.checked_sub(cost)?;
        (self.0.budget % 4096 >= cost || self.0.forest.should_continue()).then_some(())
    }

    #[inline(never)]
    fn may_qualify(&self, visit: Visit, node: Node) -> bool {
        let farthest = || farthest_raw::<N>(visit.tree.bounds(node), self.0.position);
        self.0.resume.is_none_or(|resume| farthest() >= resume.low)
            && (visit.restriction != Restriction::Subtrees
                || self.0.forest.may_admit(visit.index, node, self.0.rejected))
    }

    /// Offers a leaf's qualifying points to the queue, and returns them.
    #[inline(always)]
    fn scan<S: Simd>(&mut self, simd: S, visit: Visit, leaf: usize) -> Option<Lanes> {
        let tree = visit.tree;
        let position = self.position();
        let forest = self.0.forest;
        let queue = &mut self.0.searcher.queue;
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
        if let Some(resume) = &self.0.resume {
            let raws = distances.to_array();
            for lane in each_lane(lanes & distances.at_most(resume.high)) {
                let address = RowAddress { row: first.row + lane as u32, ..first };
                lanes ^= Lanes::from(!resume.is_past(raws[lane], address, forest)) << lane;
            }
        }
        if visit.restriction != Restriction::None && lanes != 0 {
            let admitted = forest.admit(visit.index, leaf, lanes);
            self.0.rejected += (lanes ^ admitted).count_ones() as usize;
            lanes = admitted;
        }
        if lanes != 0 {
            queue.insert_bounded(simd, distances, lanes, first, forest);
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
        let forest = self.0.forest;
        let queue = &mut self.0.searcher.queue;
        let mut budget = Some(self.0.budget);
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
        budget.map(|left| self.0.budget = left)
    }
}
