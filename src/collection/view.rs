//! Reading a snapshot through a filter.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::filter::{Filter, SegmentFilter};
use super::points::Points;
use super::snapshot::Snapshot;
use crate::geometry::Region;
use crate::kdtree::{
    Forest, InstructionSet, Lanes, Metric, Neighbor, Node, Overlap, Query, REJECTED_ROWS_THRESHOLD,
    Restriction, RowAddress, Searcher, Tree,
};
use crate::support::stop;

/// What a scan tells [`stop`] for each node.
const NODE_WORK: usize = 250;

/// The live points of one snapshot that pass a filter. Every read goes through a view.
///
/// Any number of threads may read one view at once.
pub struct View {
    snapshot: Arc<Snapshot>,
    filter: Option<Arc<Filter>>,
    /// One per segment, or none without a filter.
    segment_filters: Vec<SegmentFilter>,
    stopped: OnceLock<Arc<AtomicBool>>,
}

/// Once this is dropped, every read of its view ends early, with an answer that must not be used.
pub struct StopOnDrop(Option<Arc<AtomicBool>>);

impl StopOnDrop {
    pub fn disarm(mut self) {
        self.0 = None;
    }
}

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        if let Some(stopped) = &self.0 {
            stopped.store(true, Relaxed);
        }
    }
}

/// How far a scan has come.
#[derive(Default)]
pub struct ScanCursor {
    next_segment: usize,
    /// The subtrees still to visit in the segment before `next_segment`.
    pending: Vec<Node>,
    first_row: usize,
    /// The rows still to yield from the leaf that starts at `first_row`.
    lanes: Lanes,
    rejected: usize,
}

impl View {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        Self::filtered(snapshot, None)
    }

    pub fn filtered(snapshot: Arc<Snapshot>, filter: Option<Arc<Filter>>) -> Self {
        let bind = |filter: &Filter| {
            snapshot
                .segments
                .iter()
                .map(|state| SegmentFilter::bind(filter, &state.segment))
                .collect()
        };
        Self {
            segment_filters: filter.as_deref().map(bind).unwrap_or_default(),
            snapshot,
            filter,
            stopped: OnceLock::new(),
        }
    }

    pub fn stop_on_drop(&self) -> StopOnDrop {
        StopOnDrop(Some(Arc::clone(self.stopped.get_or_init(Arc::default))))
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.get().is_some_and(|stopped| stopped.load(Relaxed))
    }

    pub fn has_filter(&self) -> bool {
        self.filter.is_some()
    }

    #[inline]
    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    #[inline]
    fn region(&self) -> Option<&Region> {
        self.filter.as_ref()?.region.as_ref()
    }

    /// Passes the answer to `read`, or gives up if finding it takes more than `budget`.
    #[inline]
    pub fn knn<T>(
        &self,
        query: Query,
        budget: usize,
        read: impl FnOnce(&[Neighbor]) -> T,
    ) -> Option<T> {
        with_searcher(query.k, |searcher| searcher.knn_search(self, query, budget).map(read))
    }

    /// The point at the cursor, which [`ScanCursor::advance`] moves past.
    pub fn peek(&self, cursor: &mut ScanCursor) -> Option<RowAddress> {
        self.peek_within(cursor, &mut { usize::MAX })
    }

    /// All the points, if finding them takes less than `budget`.
    pub fn all_within(&self, mut budget: usize) -> Option<Vec<RowAddress>> {
        let mut cursor = ScanCursor::default();
        let mut addresses = Vec::with_capacity(16);
        while let Some(address) = self.peek_within(&mut cursor, &mut budget) {
            budget = budget.checked_sub(self.step_cost())?;
            addresses.push(address);
            cursor.advance();
        }
        (budget >= self.step_cost()).then_some(addresses)
    }

    /// Also `None` if the budget runs out. Less than the cost of a step is then left.
    fn peek_within(&self, cursor: &mut ScanCursor, budget: &mut usize) -> Option<RowAddress> {
        while cursor.lanes == 0 {
            *budget = budget.checked_sub(self.step_cost())?;
            if stop::is_due(NODE_WORK) {
                return None;
            }
            let Some(node) = cursor.pending.pop() else {
                let tree = &self.snapshot.segments.get(cursor.next_segment)?.segment.tree;
                cursor.pending.reserve(32);
                let start = self.region().map_or(Node::ROOT, |region| region.enclosing_node(tree));
                cursor.pending.push(start);
                cursor.next_segment += 1;
                cursor.rejected = 0;
                continue;
            };
            let state = cursor.next_segment - 1;
            let tree = &self.snapshot.segments[state].segment.tree;
            match tree.as_leaf(node) {
                _ if !self.may_admit(state, node, cursor.rejected) => {}
                None => cursor.pending.extend(node.children().into_iter().rev()),
                Some(leaf) => {
                    cursor.first_row = tree.first_row(leaf);
                    cursor.lanes = self.admit(state, leaf, tree.lanes(leaf));
                    cursor.rejected += if cursor.lanes == 0 { tree.leaf_len(leaf) } else { 0 };
                }
            }
        }
        let row = cursor.first_row as u32 + cursor.lanes.trailing_zeros();
        Some(RowAddress { tree: cursor.next_segment as u32 - 1, row })
    }

    /// What a scan pays for a node or a point. Testing a leaf's rows takes longer than measuring them.
    fn step_cost(&self) -> usize {
        4 * self.snapshot.schema.dimensions()
    }

    /// The count, if finding it takes less than `budget`.
    pub fn count_within(&self, budget: usize) -> Option<usize> {
        match self.filter {
            None => Some(self.snapshot.len()),
            Some(_) => self.all_within(budget).map(|addresses| addresses.len()),
        }
    }

    pub fn count(&self) -> usize {
        (0..self.snapshot.segments.len()).map(|state| self.count_under(state, Node::ROOT)).sum()
    }

    /// Takes a subtree whole where it can, without reading its points.
    pub(super) fn count_under(&self, index: usize, node: Node) -> usize {
        let state = &self.snapshot.segments[index];
        let region = self.region();
        let tree = &state.segment.tree;
        let dead = || state.dead.count_in(state.segment.tree.leaves(node));
        let Some(segment_filter) = self.segment_filters.get(index) else {
            return tree.rows(node).len() - dead();
        };
        match segment_filter.overlap(region, &state.segment, node, 0) {
            Overlap::None => return 0,
            Overlap::Whole => return tree.rows(node).len() - dead(),
            Overlap::Partial if self.is_stopped() => return 0,
            Overlap::Partial => {}
        }
        if dead() == 0
            && let Some(count) = segment_filter.count(region, &state.segment, node)
        {
            return count;
        }
        match tree.as_leaf(node) {
            Some(leaf) => self.admit(index, leaf, tree.lanes(leaf)).count_ones() as usize,
            None => node.children().into_iter().map(|child| self.count_under(index, child)).sum(),
        }
    }

    /// Copies out all the points, in batches of about `encoded_bytes` bytes.
    pub fn into_batches(self, encoded_bytes: usize) -> impl Iterator<Item = Points> + Send {
        let mut cursor = ScanCursor::default();
        std::iter::from_fn(move || {
            let mut points = Points::new(self.snapshot.schema);
            while points.total_encoded_bytes() < encoded_bytes
                && let Some(address) = self.peek(&mut cursor)
            {
                self.snapshot.row(address).copy_to(&mut points);
                cursor.advance();
            }
            (points.len() > 0).then_some(points)
        })
    }
}

/// Lends this thread's searcher, for searches of `k` points.
#[inline]
pub(super) fn with_searcher<T>(k: usize, search: impl FnOnce(&mut Searcher) -> T) -> T {
    thread_local! {
        static SEARCHER: RefCell<Searcher> = RefCell::new(Searcher::new(InstructionSet::best()));
    }
    if k > 1024 {
        // So that the thread does not keep buffers of this size.
        return search(&mut Searcher::new(InstructionSet::best()));
    }
    SEARCHER.with_borrow_mut(search)
}

impl ScanCursor {
    pub fn advance(&mut self) {
        self.lanes &= self.lanes.wrapping_sub(1);
    }
}

impl Forest for View {
    fn metric(&self) -> Metric {
        self.snapshot.schema.metric()
    }

    fn tree(&self, index: usize) -> Option<(&Tree, Restriction)> {
        let state = self.snapshot.segments.get(index)?;
        let restriction = match (&self.filter, state.dead.count()) {
            (Some(_), _) => Restriction::Subtrees,
            (None, 1..) => Restriction::Rows,
            (None, 0) => Restriction::None,
        };
        Some((&state.segment.tree, restriction))
    }

    fn id(&self, address: RowAddress) -> &[u8] {
        self.snapshot.row(address).id()
    }

    fn may_admit(&self, tree: usize, node: Node, rejected: usize) -> bool {
        let state = &self.snapshot.segments[tree];
        if rejected >= REJECTED_ROWS_THRESHOLD && state.is_dead(node) {
            return false;
        }
        let segment = &state.segment;
        self.segment_filters.get(tree).is_none_or(|segment_filter| {
            !self.is_stopped()
                && segment_filter.overlap(self.region(), segment, node, rejected) != Overlap::None
        })
    }

    fn should_continue(&self) -> bool {
        !self.is_stopped()
    }

    fn admit(&self, tree: usize, leaf: usize, lanes: Lanes) -> Lanes {
        let state = &self.snapshot.segments[tree];
        let live = lanes & !state.dead.lanes(leaf);
        self.segment_filters.get(tree).map_or(live, |segment_filter| {
            segment_filter.admit(self.region(), &state.segment, leaf, live)
        })
    }

    fn list(&self, tree: usize, k: usize, budget: usize) -> Option<(&[u32], Restriction)> {
        let segment = &self.snapshot.segments[tree].segment;
        let rows = self.segment_filters.get(tree)?.list(segment, k, budget)?;
        Some((
            rows,
            if self.region().is_some() { Restriction::Subtrees } else { Restriction::Rows },
        ))
    }

    fn prefetch_listed(&self, tree: usize, rows: &[u32]) {
        self.segment_filters[tree].prefetch_listed(&self.snapshot.segments[tree].segment, rows);
    }

    fn admits_listed(&self, RowAddress { tree, row }: RowAddress) -> bool {
        let state = &self.snapshot.segments[tree as usize];
        let row = row as usize;
        (state.dead.count() == 0 || !state.dead.contains(state.segment.tree.locate(row)))
            && self.segment_filters[tree as usize].passes_listed(self.region(), &state.segment, row)
    }
}
