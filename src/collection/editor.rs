//! Applying writes to a collection.

use std::collections::BTreeSet;

use super::blobs::Blobs;
use super::footprint::{Footprint, ZONE_BUILD_BYTES};
use super::hash::hash;
use super::id_table::{IdTable, RUN};
use super::merge::{Merge, Merged, Tuning};
use super::points::Points;
use super::segment::{Row, Staged};
use super::snapshot::{SegmentState, Snapshot};
use super::time::Time;
use super::zones::Zones;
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
    latest: IdTable,
    clocks: Clocks,
    fresh_expiries: FreshExpiries,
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

/// The fresh points that expire, soonest first, among the first `seen`.
#[derive(Default)]
struct FreshExpiries {
    sorted: BTreeSet<(Time, u32)>,
    seen: usize,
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
            latest: IdTable::default(),
            clocks: Clocks::default(),
            fresh_expiries: FreshExpiries::default(),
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
        latest.reserve(points.len());
        for (at, id) in points.ids.iter().enumerate() {
            if at % RUN == 0 {
                for ahead in at..points.len().min(at + RUN) {
                    let id_hash = hash(points.ids.get(ahead));
                    latest.warm(id_hash);
                    snapshot.segments.iter().take(1).for_each(|it| it.segment.warm(id_hash));
                }
            }
            let id_hash = hash(id);
            if latest.set_to_next(&fresh.ids, id, id_hash)
                && let Some(old) = snapshot.mark_dead(id, id_hash)
            {
                note(touched, old);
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
            if let Some(at) = latest.remove(&fresh.ids, id, id_hash) {
                removed += usize::from(!clocks.has_expired(fresh, at as usize));
            } else if let Some(old) = snapshot.mark_dead(id, id_hash) {
                note(touched, old);
                removed += 1;
            }
        }
        removed
    }

    /// Whether a write at this time has few points to remove for their expiry.
    pub fn few_expire_by(&self, time: Time) -> bool {
        self.snapshot.few_expire_by(time)
    }

    /// Whether most of the points written since the last snapshot have been replaced or deleted again,
    /// and all of them take over `bytes`.
    pub fn is_mostly_waste(&self, bytes: usize) -> bool {
        self.fresh().len() > 2 * self.latest.len() && self.fresh().total_encoded_bytes() > bytes
    }

    pub fn zones(&self) -> &Zones {
        &self.snapshot.zones
    }

    pub fn zones_mut(&mut self) -> &mut Zones {
        // Any watcher may follow a zone, so all of them have to look again.
        self.touched = None;
        &mut self.snapshot.zones
    }

    /// The points that are in trees, as the writes so far have left them.
    pub(super) fn indexed(&self) -> &Snapshot {
        &self.snapshot
    }

    /// All that were written since the last snapshot, whether or not they are still there.
    pub(super) fn fresh(&self) -> &Points {
        &self.fresh.points
    }

    /// The indexes of the fresh points that are still there.
    pub(super) fn live_fresh(&self) -> impl Iterator<Item = u32> {
        self.latest.indexes().filter(|&at| !self.clocks.has_expired(self.fresh(), at as usize))
    }

    pub(super) fn find_fresh(&self, id: &[u8]) -> Option<u32> {
        let at = self.latest.find(&self.fresh().ids, id, hash(id))?;
        (!self.clocks.has_expired(self.fresh(), at as usize)).then_some(at)
    }

    /// Readies it for deriving the events of the next write.
    pub fn sort_fresh_expiries(&mut self) {
        let FreshExpiries { sorted, seen } = &mut self.fresh_expiries;
        let expiries = &self.fresh.points.expiries;
        let new = (*seen..expiries.len()).map(|at| (expiries[at], at as u32));
        sorted.extend(new.filter(|&(expiry, _)| expiry != Time::NEVER));
        *seen = expiries.len();
        while sorted.first().is_some_and(|&(expiry, _)| expiry <= self.snapshot.clock) {
            sorted.pop_first();
        }
    }

    /// The indexes of the fresh points that are still there, and that expire by `time`.
    pub(super) fn fresh_expiring_by(&self, time: Time) -> impl Iterator<Item = u32> {
        let due = self.fresh_expiries.sorted.range(..=(time, u32::MAX)).map(|&(_, at)| at);
        due.filter(|&at| self.find_fresh(self.fresh().ids.get(at as usize)) == Some(at))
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
        self.fresh_expiries = FreshExpiries::default();
        let mut fresh = std::mem::replace(&mut self.fresh, Staged::new(schema));
        let latest = std::mem::take(&mut self.latest);
        let len = fresh.points.len();
        if latest.len() == len
            && !(0..fresh.points.expiries.len()).any(|at| clocks.has_expired(&fresh.points, at))
        {
            return fresh;
        }
        let mut is_kept = vec![false; len];
        for at in latest.indexes().map(|at| at as usize) {
            is_kept[at] = !clocks.has_expired(&fresh.points, at);
        }
        drop(latest);
        fresh.retain(&is_kept);
        fresh
    }

    /// As of the last snapshot.
    pub fn footprint(&self) -> Footprint {
        let segments = &self.snapshot.segments;
        let smallest = segments.last().filter(|_| self.tuning.has_too_many_trees(segments));
        Footprint {
            live: self.snapshot.memory(),
            trees: segments.iter().map(|state| state.segment.memory()).sum::<usize>()
                + self.zones().held_memory(),
            rebuild: segments.iter().map(SegmentState::build_memory).sum::<usize>()
                + ZONE_BUILD_BYTES * self.zones().len(),
            next_write: smallest.map_or(0, SegmentState::build_memory),
        }
    }

    /// The background merge that is due, if any, when no write has come for `idle`. It takes at most
    /// `room` bytes.
    pub fn plan_merge(&mut self, idle: std::time::Duration, room: usize) -> Option<Merge> {
        self.tuning.plan_merge(&mut self.snapshot, idle, room)
    }

    /// How many rows [`Self::install`] would have to mark dead.
    pub fn rows_to_mark(&self, merged: &Merged) -> usize {
        merged.rows_to_mark(&self.snapshot)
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
