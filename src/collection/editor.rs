//! Applying writes to a collection.

use std::borrow::Cow;
use std::sync::Arc;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::blobs::Blobs;
use super::filter::Filter;
use super::footprint::Footprint;
use super::hash::hash;
use super::merge::{Merge, Merged, Tuning};
use super::points::Points;
use super::segment::{Row, Staged};
use super::snapshot::{SegmentState, Snapshot};
use super::time::Time;
use super::view::{ScanCursor, View};
use crate::kdtree::Schema;

/// The writable side of a collection. Any number of writes share the one rebuild in
/// [`Editor::snapshot`], whether they are a group commit or a whole log at start-up.
///
/// One thread owns it. The same writes with the same times always give the same points.
pub struct Editor {
    snapshot: Snapshot,
    tuning: Tuning,
    /// Points written since the last snapshot, including those since replaced or deleted.
    fresh: Staged,
    /// The indexes in `fresh` that still count, by id.
    latest: HashTable<u32>,
    clocks: Clocks,
    /// While it is `Some`, gathers each point that is written, and each that is replaced, deleted
    /// or expired as it was before.
    pub touched: Option<Points>,
}

/// For each fresh point, the latest time of a write since its own. Clocks can go back, and a write
/// whose clock was far ahead must not expire what is written after it.
#[derive(Default)]
struct Clocks(Vec<(usize, Time)>);

impl Clocks {
    /// Each entry is a time, and the number of points that saw it. The times descend.
    fn advance(&mut self, written: usize, time: Time) {
        if let Some((seen_by, _)) = self.0.last_mut() {
            *seen_by = written;
        }
        while self.0.pop_if(|(_, earlier)| *earlier <= time).is_some() {}
        self.0.push((usize::MAX, time));
    }

    fn has_expired(&self, fresh: &Points, at: usize) -> bool {
        let latest = self.0.get(self.0.partition_point(|(seen_by, _)| *seen_by <= at));
        latest.is_some_and(|(_, time)| fresh.expiry(at) <= *time)
    }
}

/// A point as the writes so far have left it.
pub(super) struct Stored<'a> {
    pub coordinates: Cow<'a, [f64]>,
    pub attributes: &'a [u8],
    pub expiry: Time,
}

impl<'a> Stored<'a> {
    /// What a new point starts from.
    pub const BLANK: Self =
        Self { coordinates: Cow::Borrowed(&[]), attributes: &[], expiry: Time::NEVER };

    /// One of some points, unless it expires by `time`.
    pub fn of(points: &'a Points, at: usize, time: Time) -> Option<Self> {
        let expiry = points.expiry(at);
        let coordinates = points.coordinates(at).into();
        (expiry > time).then(|| Self { coordinates, attributes: points.attributes.get(at), expiry })
    }
}

fn note(touched: &mut Option<Points>, row: Row) {
    if let Some(touched) = touched {
        row.copy_to(touched);
    }
}

impl Editor {
    pub fn new(schema: Schema, tuning: Tuning) -> Self {
        Self::resume(Snapshot::empty(schema), tuning)
    }

    /// Goes on from a snapshot that was taken while no merge was running.
    pub fn resume(snapshot: Snapshot, tuning: Tuning) -> Self {
        Self {
            fresh: Staged::new(snapshot.schema),
            snapshot,
            tuning,
            latest: HashTable::new(),
            clocks: Clocks::default(),
            touched: None,
        }
    }

    pub fn schema(&self) -> Schema {
        self.snapshot.schema
    }

    pub fn len(&self) -> usize {
        self.snapshot.len() + self.latest.len()
    }

    /// As of the last snapshot.
    pub fn next_expiry(&self) -> Time {
        self.snapshot.next_expiry
    }

    /// Starts the next write, which first removes what has expired by its time.
    pub fn advance(&mut self, revision: u64, time: Time) {
        self.snapshot.revision = revision;
        self.snapshot.clock = time;
        self.clocks.advance(self.fresh.points.len(), time);
        self.snapshot.expire(self.snapshot.clock, |row| note(&mut self.touched, row));
    }

    pub fn upsert(&mut self, points: &Points) {
        let Self { snapshot, fresh: Staged { points: fresh, versions }, latest, touched, .. } =
            self;
        latest.reserve(points.len(), |&at| hash(fresh.ids.get(at as usize)));
        for (at, id) in points.ids.iter().enumerate() {
            let id_hash = hash(id);
            let id_of = |&at: &u32| fresh.ids.get(at as usize);
            match latest.entry(id_hash, |at| id_of(at) == id, |at| hash(id_of(at))) {
                Entry::Occupied(mut entry) => *entry.get_mut() = fresh.len() as u32,
                Entry::Vacant(entry) => {
                    entry.insert(fresh.len() as u32);
                    if let Some(old) = snapshot.mark_dead(id, id_hash) {
                        note(touched, old);
                    }
                }
            }
            fresh.push_from(points, at);
            if let Some(touched) = touched {
                touched.push_from(points, at);
            }
        }
        versions.resize(fresh.len(), snapshot.revision as u32);
    }

    /// Returns how many points it removed.
    pub fn delete(&mut self, ids: &Blobs) -> usize {
        let Self { snapshot, fresh: Staged { points: fresh, .. }, latest, touched, clocks, .. } =
            self;
        let mut removed = 0;
        for id in ids.iter() {
            let id_hash = hash(id);
            if let Ok(entry) = latest.find_entry(id_hash, |&at| fresh.ids.get(at as usize) == id) {
                let (at, _) = entry.remove();
                removed += usize::from(!clocks.has_expired(fresh, at as usize));
            } else if let Some(old) = snapshot.mark_dead(id, id_hash) {
                note(touched, old);
                removed += 1;
            }
        }
        removed
    }

    /// The point that a write at `time` would find under an id.
    pub(super) fn stored(&self, id: &[u8], time: Time) -> Option<Stored<'_>> {
        let is_it = |&at: &u32| self.fresh.points.ids.get(at as usize) == id;
        if let Some(&at) = self.latest.find(hash(id), is_it) {
            return self.stored_fresh(at as usize, time);
        }
        let row = self.snapshot.row(self.snapshot.find(id)?);
        (row.expiry() > time).then(|| Stored {
            coordinates: row.coordinates().collect(),
            attributes: row.attributes(),
            expiry: row.expiry(),
        })
    }

    fn stored_fresh(&self, at: usize, time: Time) -> Option<Stored<'_>> {
        let fresh = &self.fresh.points;
        Stored::of(fresh, at, time).filter(|_| !self.clocks.has_expired(fresh, at))
    }

    /// The ids of the points that a write at `time` would find to pass a filter, in no fixed order.
    pub fn ids_passing(&self, filter: &Arc<Filter>, time: Time) -> Blobs {
        let mut ids = Blobs::default();
        let view = View::filtered(Arc::new(self.snapshot.clone()), Some(Arc::clone(filter)));
        let mut cursor = ScanCursor::default();
        while let Some(address) = view.peek(&mut cursor) {
            let row = self.snapshot.row(address);
            if row.expiry() > time {
                ids.push(row.id());
            }
            cursor.advance();
        }
        for at in self.latest.iter().map(|&at| at as usize) {
            let id = self.fresh.points.ids.get(at);
            let passes = |point: Stored| filter.passes(id, &point.coordinates, point.attributes);
            if self.stored_fresh(at, time).is_some_and(passes) {
                ids.push(id);
            }
        }
        ids
    }

    /// Rebuilds the smallest tree with the points written since the last call.
    pub fn snapshot(&mut self) -> Snapshot {
        let mut staged = self.take_fresh();
        self.snapshot.normalize();
        if staged.points.len() > 0 {
            if let Some(smallest) =
                self.tuning.absorbed_by_write(&self.snapshot.segments, &staged.points)
            {
                self.snapshot
                    .segments
                    .remove(smallest)
                    .live_rows()
                    .for_each(|row| staged.push(row));
            }
            self.snapshot.segments.push(SegmentState::build(staged, self.tuning.leaf_rows));
            self.snapshot.normalize();
        }
        self.snapshot.clone()
    }

    /// The fresh points that are still there.
    fn take_fresh(&mut self) -> Staged {
        let schema = self.snapshot.schema;
        let clocks = std::mem::take(&mut self.clocks);
        self.clocks.advance(0, self.snapshot.clock);
        let mut fresh = std::mem::replace(&mut self.fresh, Staged::new(schema));
        let latest = std::mem::take(&mut self.latest);
        let len = fresh.points.len();
        if latest.len() == len
            && !(0..fresh.points.expiries.len()).any(|at| clocks.has_expired(&fresh.points, at))
        {
            return fresh;
        }
        let mut is_kept = vec![false; len];
        for at in latest.into_iter().map(|at| at as usize) {
            is_kept[at] = !clocks.has_expired(&fresh.points, at);
        }
        fresh.retain(&is_kept);
        fresh
    }

    /// As of the last snapshot.
    pub fn footprint(&self) -> Footprint {
        let segments = &self.snapshot.segments;
        let smallest = segments.last().filter(|_| self.tuning.has_too_many_trees(segments));
        Footprint {
            live: self.snapshot.memory(),
            trees: segments.iter().map(|state| state.segment.memory()).sum(),
            rebuild: segments.iter().map(SegmentState::build_memory).sum(),
            next_write: smallest.map_or(0, SegmentState::build_memory),
        }
    }

    /// The background merge that is due, if any, when no write has come for `idle`. It takes at most
    /// `room` bytes.
    pub fn plan_merge(&mut self, idle: std::time::Duration, room: usize) -> Option<Merge> {
        self.tuning.plan_merge(&mut self.snapshot, idle, room)
    }

    pub fn install(&mut self, merged: Merged) {
        merged.install(&mut self.snapshot);
    }

    /// Whether no merge or expiry can become due without another write.
    pub fn is_settled(&self) -> bool {
        match &self.snapshot.segments[..] {
            [only] => only.dead.count() == 0 && self.next_expiry() == Time::NEVER,
            segments => segments.is_empty(),
        }
    }
}
