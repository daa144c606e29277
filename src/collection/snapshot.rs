//! One revision of a collection.

use std::sync::Arc;

use super::dead::DeadRows;
use super::hash::hash;
use super::segment::{Row, Segment, Staged};
use super::time::Time;
use super::zones::Zones;
use crate::kdtree::{Lanes, Node, RowAddress, Schema, each_lane};
use crate::support::quota::Quota;

/// Masking this many expired rows takes some tens of microseconds.
const FEW_ROWS: usize = 500;

/// A collection as it was at one revision. Each id is alive in at most one of its segments.
///
/// It is cheap to clone. Once it is published it never changes, and any thread may read it.
#[derive(Clone)]
pub struct Snapshot {
    pub schema: Schema,
    pub revision: u64,
    /// The time of the last write.
    pub clock: Time,
    /// No live point expires before this.
    pub next_expiry: Time,
    pub zones: Zones,
    /// Largest first, and each with a live row.
    pub(super) segments: Vec<SegmentState>,
}

/// A segment as one revision sees it.
#[derive(Clone)]
pub(super) struct SegmentState {
    pub segment: Arc<Segment>,
    pub dead: DeadRows,
    pub dead_bytes: usize,
    /// How many of the segment's `by_expiry` are known to be dead.
    expired: usize,
    /// The size of the running merge that will replace this segment, if there is one.
    pub merging: Option<usize>,
}

impl Snapshot {
    /// A collection that has never been written to.
    pub fn empty(schema: Schema) -> Self {
        Self {
            schema,
            revision: 0,
            clock: Time(0),
            next_expiry: Time::NEVER,
            zones: Zones::default(),
            segments: Vec::new(),
        }
    }

    /// The number of live points.
    pub fn len(&self) -> usize {
        self.segments.iter().map(SegmentState::len).sum()
    }

    pub fn segment_count(&self) -> usize {
        self.segments.len()
    }

    pub fn dead_rows(&self) -> usize {
        self.segments.iter().map(|state| state.dead.count()).sum()
    }

    /// About what the live points and the zones take in memory.
    pub fn memory(&self) -> usize {
        self.segments
            .iter()
            .map(|state| state.live_fraction_of(state.segment.memory()))
            .sum::<usize>()
            + self.zones.memory()
    }

    /// Counts each tree against `quota` from now until it is dropped, unless it is counted already.
    pub fn charge_to(&self, quota: &Arc<Quota>) {
        self.zones.charge_to(quota);
        for SegmentState { segment, .. } in &self.segments {
            segment.charge.get_or_init(|| quota.force_reserve(segment.memory()));
        }
    }

    /// About what the live points and the zones take on disk.
    pub fn encoded_bytes(&self) -> usize {
        self.segments.iter().map(SegmentState::encoded_bytes).sum::<usize>()
            + self.zones.encoded_bytes()
    }

    pub fn find(&self, id: &[u8]) -> Option<RowAddress> {
        self.find_hashed(id, hash(id))
    }

    #[inline]
    fn find_hashed(&self, id: &[u8], hash: u64) -> Option<RowAddress> {
        let mut segments = self.segments.iter().zip(0..);
        segments
            .find_map(|(state, tree)| Some(RowAddress { tree, row: state.find(id, hash)? as u32 }))
    }

    #[inline]
    pub fn row(&self, address: RowAddress) -> Row<'_> {
        self.segments[address.tree as usize].segment.row(address.row as usize)
    }

    /// Whether [`Self::at`] has little to do for this time.
    pub fn few_expire_by(&self, time: Time) -> bool {
        time < self.next_expiry || self.segments.iter().all(|state| state.few_expire_by(time))
    }

    /// This revision without the points that expire by `time`.
    pub fn at(self: &Arc<Self>, time: Time) -> Arc<Self> {
        if time < self.next_expiry {
            return Arc::clone(self);
        }
        let mut later = Self::clone(self);
        later.expire(time, |_| {});
        later.normalize();
        Arc::new(later)
    }

    /// The live rows that expire by `time`.
    pub(super) fn expiring_by(&self, time: Time) -> impl Iterator<Item = RowAddress> {
        let states = self.segments.iter().zip(0..).filter(move |_| time >= self.next_expiry);
        states.flat_map(move |(state, tree)| {
            let segment = &*state.segment;
            let rows = segment.by_expiry[state.expired..].iter().copied();
            rows.take_while(move |&row| segment.columns.expiry(row as usize) <= time)
                .filter(|&row| !state.dead.contains(segment.tree.locate(row as usize)))
                .map(move |row| RowAddress { tree, row })
        })
    }

    /// Marks dead the rows that expire by `time`, and shows each to `on_expired`.
    pub(super) fn expire(&mut self, time: Time, mut on_expired: impl FnMut(Row)) {
        if time >= self.next_expiry {
            let each = self.segments.iter_mut().map(|state| state.expire(time, &mut on_expired));
            self.next_expiry = each.min().unwrap_or(Time::NEVER);
        }
    }

    /// Marks dead and returns the live row with this id.
    #[inline]
    pub(super) fn mark_dead(&mut self, id: &[u8], hash: u64) -> Option<Row<'_>> {
        let address = self.find_hashed(id, hash)?;
        self.segments[address.tree as usize].mark_dead(address.row as usize);
        Some(self.row(address))
    }

    /// Restores the invariant of `segments`, and tightens `next_expiry`.
    pub(super) fn normalize(&mut self) {
        self.segments.retain(|state| state.len() > 0);
        self.segments.sort_by_key(|state| std::cmp::Reverse(state.len()));
        let each = self.segments.iter_mut().map(|state| state.expire(Time(i128::MIN), |_| {}));
        self.next_expiry = each.min().unwrap_or(Time::NEVER);
    }
}

impl SegmentState {
    pub fn build(staged: Staged, leaf_rows: usize) -> Self {
        let segment = Arc::new(Segment::build(staged, leaf_rows));
        let dead = DeadRows::none(segment.tree.leaf_count());
        Self { segment, dead, dead_bytes: 0, expired: 0, merging: None }
    }

    /// The number of live rows.
    pub fn len(&self) -> usize {
        self.segment.len() - self.dead.count()
    }

    pub fn encoded_bytes(&self) -> usize {
        self.segment.encoded_bytes - self.dead_bytes
    }

    /// The share of `bytes` that the live rows account for.
    fn live_fraction_of(&self, bytes: usize) -> usize {
        (bytes as f64 * (self.encoded_bytes() as f64 / self.segment.encoded_bytes as f64)) as usize
    }

    /// What a merge takes for this segment's live rows.
    pub fn build_memory(&self) -> usize {
        // Dead rows may be much larger than the live ones, or much smaller.
        let bytes = self.segment.build_memory();
        let by_rows = bytes as f64 * (self.len() as f64 / self.segment.len() as f64);
        self.live_fraction_of(bytes).max(by_rows as usize)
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

    /// Marks dead the rows that expire by `time`, and returns when the next live one does.
    fn expire(&mut self, time: Time, mut on_expired: impl FnMut(Row)) -> Time {
        while let Some(row) = self.segment.by_expiry.get(self.expired).map(|&row| row as usize) {
            if !self.dead.contains(self.segment.tree.locate(row)) {
                let expiry = self.segment.row(row).expiry();
                if expiry > time {
                    return expiry;
                }
                on_expired(self.segment.row(row));
                self.mark_dead(row);
            }
            self.expired += 1;
        }
        Time::NEVER
    }

    pub fn mark_dead(&mut self, row: usize) {
        self.dead.mark_dead(self.segment.tree.locate(row));
        self.dead_bytes += self.segment.row(row).encoded_bytes();
    }
}

/// After this many dead rows, some live one is taken to have a term too.
const MAX_DEAD_ROWS: usize = 4096;

impl SegmentState {
    /// Whether a live row has one of some terms. It can be wrongly true where many rows are dead.
    pub fn has_live_row_with(&self, terms: std::ops::Range<u32>) -> bool {
        if terms.is_empty() {
            return false;
        }
        let rows = self.segment.terms.rows(terms);
        let is_live = |&row: &u32| !self.dead.contains(self.segment.tree.locate(row as usize));
        rows.len() > self.dead.count().min(MAX_DEAD_ROWS) || rows.iter().any(is_live)
    }
}
