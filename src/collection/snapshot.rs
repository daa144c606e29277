//! One revision of a collection.

use std::sync::Arc;

use super::dead::DeadRows;
use super::schema::Schema;
use super::segment::{Row, Segment, Staged, hash};
use super::time::Time;
use crate::kdtree::{Lanes, Node, Place, each_lane};
use crate::quota::Quota;

/// Masking this many expired rows takes some tens of microseconds.
const FEW_ROWS: usize = 500;

/// Cheap to clone. Each id is alive in at most one part.
#[derive(Clone)]
pub struct Snapshot {
    pub schema: Schema,
    pub revision: u64,
    /// The time of the last write.
    pub clock: Time,
    /// No live point expires before this.
    pub next_expiry: Time,
    /// Largest first, and each with a live row.
    pub(super) parts: Vec<Part>,
}

/// A segment as one revision sees it.
#[derive(Clone)]
pub(super) struct Part {
    pub segment: Arc<Segment>,
    pub dead: DeadRows,
    pub dead_weight: usize,
    /// How many of the segment's `by_expiry` are known to be dead.
    expired: usize,
    /// The size of the running merge that will replace this part, if there is one.
    pub merging: Option<usize>,
}

impl Snapshot {
    /// A collection that has never been written to.
    pub fn empty(schema: Schema) -> Self {
        Self { schema, revision: 0, clock: Time(0), next_expiry: Time::NEVER, parts: Vec::new() }
    }

    /// The number of live points.
    pub fn len(&self) -> usize {
        self.parts.iter().map(Part::len).sum()
    }

    pub fn segments(&self) -> usize {
        self.parts.len()
    }

    pub fn dead_rows(&self) -> usize {
        self.parts.iter().map(|part| part.dead.count()).sum()
    }

    /// About what the live points take in memory.
    pub fn memory(&self) -> usize {
        self.parts.iter().map(|part| part.live_share(part.segment.memory())).sum()
    }

    /// Counts each tree against `quota` from now until it is dropped, unless it is counted already.
    pub fn charge_to(&self, quota: &Arc<Quota>) {
        for Part { segment, .. } in &self.parts {
            segment.charge.get_or_init(|| quota.overdraw(segment.memory()));
        }
    }

    /// About what the live points take on disk.
    pub fn weight(&self) -> usize {
        self.parts.iter().map(Part::weight).sum()
    }

    pub fn find(&self, id: &[u8]) -> Option<Place> {
        self.find_hashed(id, hash(id))
    }

    #[inline]
    fn find_hashed(&self, id: &[u8], hash: u64) -> Option<Place> {
        let mut parts = self.parts.iter().zip(0..);
        parts.find_map(|(part, tree)| Some(Place { tree, row: part.find(id, hash)? as u32 }))
    }

    #[inline]
    pub fn row(&self, place: Place) -> Row<'_> {
        self.parts[place.tree as usize].segment.row(place.row as usize)
    }

    /// Whether [`Self::at`] has little to do for this time.
    pub fn few_expire_by(&self, time: Time) -> bool {
        time < self.next_expiry || self.parts.iter().all(|part| part.few_expire_by(time))
    }

    /// This revision without the points that expire by `time`.
    pub fn at(self: &Arc<Self>, time: Time) -> Arc<Self> {
        if time < self.next_expiry {
            return Arc::clone(self);
        }
        let mut later = Self::clone(self);
        later.expire(time, |_| {});
        later.tidy();
        Arc::new(later)
    }

    /// Kills the rows that expire by `time`, and shows each to `killed`.
    pub(super) fn expire(&mut self, time: Time, mut killed: impl FnMut(Row)) {
        if time >= self.next_expiry {
            let each = self.parts.iter_mut().map(|part| part.expire(time, &mut killed));
            self.next_expiry = each.min().unwrap_or(Time::NEVER);
        }
    }

    /// Kills and returns the live row with this id.
    #[inline]
    pub(super) fn kill(&mut self, id: &[u8], hash: u64) -> Option<Row<'_>> {
        let place = self.find_hashed(id, hash)?;
        self.parts[place.tree as usize].kill(place.row as usize);
        Some(self.row(place))
    }

    /// Restores the invariant of `parts`, and tightens `next_expiry`.
    pub(super) fn tidy(&mut self) {
        self.parts.retain(|part| part.len() > 0);
        self.parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
        let each = self.parts.iter_mut().map(|part| part.expire(Time(i128::MIN), |_| {}));
        self.next_expiry = each.min().unwrap_or(Time::NEVER);
    }
}

impl Part {
    pub fn build(staged: Staged, leaf_rows: usize) -> Self {
        let segment = Arc::new(Segment::build(staged, leaf_rows));
        let dead = DeadRows::none(segment.tree.leaf_count());
        Self { segment, dead, dead_weight: 0, expired: 0, merging: None }
    }

    /// The number of live rows.
    pub fn len(&self) -> usize {
        self.segment.len() - self.dead.count()
    }

    pub fn weight(&self) -> usize {
        self.segment.weight - self.dead_weight
    }

    /// The part of some bytes of the segment's that is due to its live rows.
    fn live_share(&self, bytes: usize) -> usize {
        (bytes as f64 * (self.weight() as f64 / self.segment.weight as f64)) as usize
    }

    /// What a merge takes for this part's live rows.
    pub fn build_memory(&self) -> usize {
        // Dead rows may be much larger than the live ones, or much smaller.
        let bytes = self.segment.build_memory();
        let by_rows = bytes as f64 * (self.len() as f64 / self.segment.len() as f64);
        self.live_share(bytes).max(by_rows as usize)
    }

    /// Whether all the rows of a subtree are dead.
    pub fn is_dead(&self, node: Node) -> bool {
        let tree = &self.segment.tree;
        let rows = tree.rows(node).len();
        self.dead.count() >= rows && self.dead.count_in(tree.leaves(node)) == rows
    }

    #[inline]
    fn live_lanes(&self, leaf: usize) -> Lanes {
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

    /// Whether [`Self::expire`] soon comes to a live row that expires later, or to the end.
    fn few_expire_by(&self, time: Time) -> bool {
        let Segment { by_expiry, tree, columns, .. } = &*self.segment;
        let left = &by_expiry[self.expired..];
        let outlives =
            |row: usize| columns.expiry(row) > time && !self.dead.contains(tree.locate(row));
        left.len() <= FEW_ROWS || left[..FEW_ROWS].iter().any(|&row| outlives(row as usize))
    }

    /// Kills the rows that expire by `time`, and returns when the next live one does.
    fn expire(&mut self, time: Time, mut killed: impl FnMut(Row)) -> Time {
        while let Some(row) = self.segment.by_expiry.get(self.expired).map(|&row| row as usize) {
            if !self.dead.contains(self.segment.tree.locate(row)) {
                let expiry = self.segment.row(row).expiry();
                if expiry > time {
                    return expiry;
                }
                killed(self.segment.row(row));
                self.kill(row);
            }
            self.expired += 1;
        }
        Time::NEVER
    }

    pub fn kill(&mut self, row: usize) {
        self.dead.kill(self.segment.tree.locate(row));
        self.dead_weight += self.segment.row(row).weight();
    }
}
