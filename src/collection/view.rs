//! Reading a snapshot through a filter.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::filter::{Filter, Region, Sieve};
use super::points::Points;
use super::snapshot::Snapshot;
use crate::kdtree::{
    Forest, InstructionSet, Lanes, Metric, Neighbor, Node, Overlap, Place, Query, Restriction,
    Searcher, Tree, WORTH_ASKING,
};

/// The live points of one snapshot that pass a filter.
pub struct View {
    snapshot: Arc<Snapshot>,
    filter: Option<Arc<Filter>>,
    /// One per part, or none without a filter.
    sieves: Vec<Sieve>,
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
        self.0.iter().for_each(|stopped| stopped.store(true, Relaxed));
    }
}

/// How far a scan has come.
#[derive(Default)]
pub struct Cursor {
    next_part: usize,
    /// The subtrees still to visit in the part before `next_part`.
    pending: Vec<Node>,
    first_row: usize,
    /// The rows still to yield from the leaf that starts at `first_row`.
    lanes: Lanes,
    wasted: usize,
}

impl View {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        Self::filtered(snapshot, None)
    }

    pub fn filtered(snapshot: Arc<Snapshot>, filter: Option<Arc<Filter>>) -> Self {
        let bind = |filter: &Filter| {
            snapshot.parts.iter().map(|part| Sieve::bind(filter, &part.segment)).collect()
        };
        Self {
            sieves: filter.as_deref().map(bind).unwrap_or_default(),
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

    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    #[inline]
    fn region(&self) -> Option<&Region> {
        self.filter.as_ref()?.region.as_ref()
    }

    /// Passes the answer to `read`, or gives up if finding it takes more than `fuel`.
    #[inline]
    pub fn knn<T>(
        &self,
        query: Query,
        fuel: usize,
        read: impl FnOnce(&[Neighbor]) -> T,
    ) -> Option<T> {
        thread_local! {
            static SEARCHER: RefCell<Searcher> = RefCell::new(Searcher::new(InstructionSet::best()));
        }
        if query.k > 1024 {
            // So that the thread does not keep buffers of this size.
            return Searcher::new(InstructionSet::best()).knn_search(self, query, fuel).map(read);
        }
        SEARCHER.with_borrow_mut(|searcher| searcher.knn_search(self, query, fuel).map(read))
    }

    /// The point at the cursor, which [`Cursor::advance`] moves past.
    pub fn peek(&self, cursor: &mut Cursor) -> Option<Place> {
        self.peek_within(cursor, &mut { usize::MAX })
    }

    /// All the points, if finding them takes less than `fuel`.
    pub fn all_within(&self, mut fuel: usize) -> Option<Vec<Place>> {
        let mut cursor = Cursor::default();
        let mut places = Vec::new();
        while let Some(place) = self.peek_within(&mut cursor, &mut fuel) {
            fuel = fuel.checked_sub(self.step_fuel())?;
            places.push(place);
            cursor.advance();
        }
        (fuel >= self.step_fuel()).then_some(places)
    }

    /// Also `None` if the fuel runs out, which leaves less of it than a step takes.
    fn peek_within(&self, cursor: &mut Cursor, fuel: &mut usize) -> Option<Place> {
        while cursor.lanes == 0 {
            *fuel = fuel.checked_sub(self.step_fuel())?;
            let Some(node) = cursor.pending.pop() else {
                self.snapshot.parts.get(cursor.next_part)?;
                cursor.pending.push(Node::ROOT);
                cursor.next_part = cursor.next_part + 1;
                cursor.wasted = 0;
                continue;
            };
            let part = cursor.next_part - 1;
            let tree = &self.snapshot.parts[part].segment.tree;
            match tree.as_leaf(node) {
                _ if !self.may_admit(part, node, cursor.wasted) => {}
                None => cursor.pending.extend(node.children().into_iter().rev()),
                Some(leaf) => {
                    cursor.first_row = tree.first_row(leaf);
                    cursor.lanes = self.admit(part, leaf, tree.lanes(leaf));
                    cursor.wasted += if cursor.lanes == 0 { tree.leaf_len(leaf) } else { 0 };
                }
            }
        }
        let row = cursor.first_row as u32 + cursor.lanes.trailing_zeros();
        Some(Place { tree: cursor.next_part as u32 - 1, row })
    }

    /// What a scan pays for a node or a point. Testing a leaf's rows takes longer than measuring them.
    fn step_fuel(&self) -> usize {
        4 * self.snapshot.schema.dimensions()
    }

    /// The count, if finding it takes less than `fuel`.
    pub fn count_within(&self, fuel: usize) -> Option<usize> {
        match self.filter {
            None => Some(self.snapshot.len()),
            Some(_) => self.all_within(fuel).map(|places| places.len()),
        }
    }

    pub fn count(&self) -> usize {
        (0..self.snapshot.parts.len()).map(|part| self.count_under(part, Node::ROOT)).sum()
    }

    /// Takes a subtree whole where it can, without reading its points.
    fn count_under(&self, index: usize, node: Node) -> usize {
        let part = &self.snapshot.parts[index];
        let region = self.region();
        let Some(sieve) = self.sieves.get(index) else { return part.len() };
        let tree = &part.segment.tree;
        let dead = || part.dead.count_in(part.segment.tree.leaves(node));
        match sieve.overlap(region, &part.segment, node, 0) {
            Overlap::None => return 0,
            Overlap::Whole => return tree.rows(node).len() - dead(),
            Overlap::Partial if self.is_stopped() => return 0,
            Overlap::Partial => {}
        }
        if dead() == 0
            && let Some(count) = sieve.count(region, &part.segment, node)
        {
            return count;
        }
        match tree.as_leaf(node) {
            Some(leaf) => self.admit(index, leaf, tree.lanes(leaf)).count_ones() as usize,
            None => node.children().into_iter().map(|child| self.count_under(index, child)).sum(),
        }
    }

    /// Copies out all the points, in batches of about `weight` bytes.
    pub fn into_batches(self, weight: usize) -> impl Iterator<Item = Points> + Send {
        let mut cursor = Cursor::default();
        std::iter::from_fn(move || {
            let mut points = Points::new(self.snapshot.schema);
            while points.total_weight() < weight
                && let Some(place) = self.peek(&mut cursor)
            {
                self.snapshot.row(place).copy_to(&mut points);
                cursor.advance();
            }
            (points.len() > 0).then_some(points)
        })
    }
}

impl Cursor {
    pub fn advance(&mut self) {
        self.lanes &= self.lanes.wrapping_sub(1);
    }
}

impl Forest for View {
    fn metric(&self) -> Metric {
        self.snapshot.schema.metric()
    }

    fn tree(&self, index: usize) -> Option<(&Tree, Restriction)> {
        let part = self.snapshot.parts.get(index)?;
        let restriction = match (&self.filter, part.dead.count()) {
            (Some(_), _) => Restriction::Subtrees,
            (None, 1..) => Restriction::Rows,
            (None, 0) => Restriction::None,
        };
        Some((&part.segment.tree, restriction))
    }

    fn id(&self, place: Place) -> &[u8] {
        self.snapshot.row(place).id()
    }

    fn may_admit(&self, tree: usize, node: Node, wasted: usize) -> bool {
        let part = &self.snapshot.parts[tree];
        if wasted >= WORTH_ASKING && part.is_dead(node) {
            return false;
        }
        let segment = &part.segment;
        self.sieves.get(tree).is_none_or(|sieve| {
            !self.is_stopped()
                && sieve.overlap(self.region(), segment, node, wasted) != Overlap::None
        })
    }

    fn goes_on(&self) -> bool {
        !self.is_stopped()
    }

    fn admit(&self, tree: usize, leaf: usize, lanes: Lanes) -> Lanes {
        let part = &self.snapshot.parts[tree];
        let live = lanes & !part.dead.lanes(leaf);
        self.sieves
            .get(tree)
            .map_or(live, |sieve| sieve.admit(self.region(), &part.segment, leaf, live))
    }
}
