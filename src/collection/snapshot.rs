//! One revision of a collection.

use std::sync::Arc;

use super::dead::DeadRows;
use super::points::Points;
use super::schema::Schema;
use super::segment::{Row, Segment, hash};
use super::time::Time;
use crate::kdtree::{Lanes, Place, each_lane};

/// Cheap to clone. Each id is alive in at most one part.
#[derive(Clone)]
pub struct Snapshot {
    pub schema: Schema,
    pub revision: u64,
    /// The latest time of any write.
    pub clock: Time,
    /// Largest first, and each with a live row.
    pub(super) parts: Vec<Part>,
}

/// A segment as one revision sees it.
#[derive(Clone)]
pub(super) struct Part {
    pub segment: Arc<Segment>,
    pub dead: DeadRows,
    pub dead_weight: usize,
    /// The size of the running merge that will replace this part, if there is one.
    pub merging: Option<usize>,
}

impl Snapshot {
    pub fn len(&self) -> usize {
        self.parts.iter().map(Part::len).sum()
    }

    /// About what the live points take on disk.
    pub fn weight(&self) -> usize {
        self.parts.iter().map(Part::weight).sum()
    }

    pub fn get(&self, id: &[u8]) -> Option<Row<'_>> {
        let hash = hash(id);
        self.parts.iter().find_map(|part| Some(part.segment.row(part.find(id, hash)?)))
    }

    #[inline]
    pub fn row(&self, place: Place) -> Row<'_> {
        self.parts[place.tree as usize].segment.row(place.row as usize)
    }

    /// Kills the live row with this id, and tells whether there was one.
    pub(super) fn kill(&mut self, id: &[u8], hash: u64) -> bool {
        self.parts.iter_mut().any(|part| part.find(id, hash).map(|row| part.kill(row)).is_some())
    }

    /// Restores the invariant of `parts`.
    pub(super) fn tidy(&mut self) {
        self.parts.retain(|part| part.len() > 0);
        self.parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
    }
}

impl Part {
    pub fn build(points: Points) -> Self {
        let segment = Arc::new(Segment::build(points));
        let dead = DeadRows::none(segment.tree.leaf_count());
        Self { segment, dead, dead_weight: 0, merging: None }
    }

    /// The number of live rows.
    pub fn len(&self) -> usize {
        self.segment.len() - self.dead.count()
    }

    pub fn weight(&self) -> usize {
        self.segment.weight - self.dead_weight
    }

    #[inline]
    pub fn live_lanes(&self, leaf: usize) -> Lanes {
        self.segment.tree.lanes(leaf) & !self.dead.lanes(leaf)
    }

    pub fn live_rows(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.segment.tree.leaf_count()).flat_map(|leaf| self.rows(leaf, self.live_lanes(leaf)))
    }

    pub fn rows(&self, leaf: usize, lanes: Lanes) -> impl Iterator<Item = Row<'_>> {
        let first = self.segment.tree.first_row(leaf);
        each_lane(lanes).map(move |lane| self.segment.row(first + lane))
    }

    /// The live row with this id.
    #[inline]
    pub fn find(&self, id: &[u8], hash: u64) -> Option<usize> {
        let row = self.segment.find(id, hash)?;
        (!self.dead.contains(self.segment.tree.locate(row))).then_some(row)
    }

    pub fn kill(&mut self, row: usize) {
        self.dead.kill(self.segment.tree.locate(row));
        self.dead_weight += self.segment.row(row).weight();
    }
}
