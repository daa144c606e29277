//! Reading a snapshot.

use std::cell::RefCell;
use std::sync::Arc;

use super::points::Points;
use super::segment::Row;
use super::snapshot::Snapshot;
use crate::kdtree::{
    Forest, InstructionSet, Lanes, Metric, Neighbor, Node, Place, Query, Restriction, Searcher,
    Tree,
};

/// The live points of one snapshot.
pub struct View {
    snapshot: Arc<Snapshot>,
}

/// How far a scan has come.
#[derive(Default)]
pub struct Cursor {
    part: usize,
    next_leaf: usize,
    /// The rows still to yield from the leaf before `next_leaf`.
    lanes: Lanes,
}

impl View {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        Self { snapshot }
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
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
    pub fn peek(&self, cursor: &mut Cursor) -> Option<Row<'_>> {
        loop {
            let part = self.snapshot.parts.get(cursor.part)?;
            if cursor.lanes != 0 {
                return part.rows(cursor.next_leaf - 1, cursor.lanes).next();
            }
            if cursor.next_leaf == part.segment.tree.leaf_count() {
                *cursor = Cursor { part: cursor.part + 1, ..Cursor::default() };
            } else {
                cursor.lanes = part.live_lanes(cursor.next_leaf);
                cursor.next_leaf += 1;
            }
        }
    }

    /// Copies out all the points, in batches of about `weight` bytes.
    pub fn into_batches(self, weight: usize) -> impl Iterator<Item = Points> + Send {
        let mut cursor = Cursor::default();
        std::iter::from_fn(move || {
            let mut points = Points::new(self.snapshot.schema);
            while points.total_weight() < weight
                && let Some(row) = self.peek(&mut cursor)
            {
                row.copy_to(&mut points);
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
        let restriction = if part.dead.count() > 0 { Restriction::Rows } else { Restriction::None };
        Some((&part.segment.tree, restriction))
    }

    fn id(&self, place: Place) -> &[u8] {
        self.snapshot.row(place).id()
    }

    fn may_admit(&self, _: usize, _: Node) -> bool {
        true
    }

    fn admit(&self, tree: usize, leaf: usize, lanes: Lanes) -> Lanes {
        lanes & !self.snapshot.parts[tree].dead.lanes(leaf)
    }
}
