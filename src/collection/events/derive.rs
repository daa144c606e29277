//! Working out the events of a write, before it is applied.
//!
//! Only the addresses of the points concerned are held at once. Their events go out a block at a time.

use std::sync::Arc;

use super::block::{Cause, Event, EventBlock, EventPoint, Kind};
use crate::collection::blobs::Blobs;
use crate::collection::names::in_id_order;
use crate::collection::pending::{Address, Pending};
use crate::collection::points::Points;
use crate::collection::update::Move;
use crate::collection::zones::{Zone, Zones};
use crate::geometry::{Movement, Vertex};
use crate::kdtree::{Metric, compare_ids};
use crate::support::stop::{self, Stopped};

/// Bounds the time of one write. It counts each point that is in or crosses each zone concerned.
pub const MAX_PAIRS: usize = if cfg!(test) { 100_000 } else { 100_000_000 };

/// Bounds the disk space of one write's events, likewise.
pub const MAX_BYTES: usize = 2 << 30;

/// A write's events pass [`MAX_PAIRS`] or [`MAX_BYTES`].
#[derive(Debug)]
pub struct TooManyEvents;

/// What deriving events can fail with, besides the failures of whoever takes them.
pub trait Failure: From<TooManyEvents> + From<Stopped> {}

impl<E: From<TooManyEvents> + From<Stopped>> Failure for E {}

type Outcome<E> = Result<(), E>;

/// Numbers events, and gathers them into blocks.
struct Writer<'a, E> {
    block: EventBlock,
    /// The point of the last event, and that event's number.
    id: Vec<u8>,
    count: u32,
    /// The bytes that may still come.
    room: usize,
    out: &'a mut dyn FnMut(EventBlock) -> Result<(), E>,
}

impl<E: Failure> Writer<'_, E> {
    /// Takes all that one thing which happened to a point has caused.
    fn add(
        &mut self,
        point: EventPoint,
        cause: Cause,
        found: &mut Vec<(Kind, &Zone)>,
    ) -> Outcome<E> {
        stop::check(30 + 5 * found.len())?;
        if found.is_empty() {
            return Ok(());
        }
        if self.id != point.id {
            point.id.clone_into(&mut self.id);
            self.count = 0;
        }
        let rank = |kind| [Kind::Exit, Kind::Cross].iter().take_while(|&&it| it != kind).count();
        found
            .sort_unstable_by(|a, b| rank(a.0).cmp(&rank(b.0)).then(compare_ids(&a.1.id, &b.1.id)));
        for (at, (kind, zone)) in found.drain(..).enumerate() {
            self.count += 1;
            self.block
                .push(&Event { kind, cause, zone: &zone.id, point, count: self.count }, at == 0);
            if self.block.is_full_besides(point) {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Outcome<E> {
        if self.block.bytes().is_empty() {
            return Ok(());
        }
        self.room = self.room.checked_sub(self.block.bytes().len()).ok_or(TooManyEvents)?;
        (self.out)(std::mem::take(&mut self.block))
    }
}

/// Derives the events of one write. It is told what the write does, by one kind of its methods, and is
/// then finished.
pub struct Deriver<'a, E> {
    pending: Pending<'a>,
    zones: &'a Zones,
    metric: Metric,
    /// In id order. A point's expiry comes before all else that the write does to its id.
    expiring: std::iter::Peekable<std::vec::IntoIter<Address>>,
    found: Vec<(Kind, &'a Zone)>,
    pairs_left: usize,
    writer: Writer<'a, E>,
}

impl<'a, E: Failure> Deriver<'a, E> {
    /// `out` is passed the events in order. Only if the write `is_limited` can they be too many. The
    /// editor must have sorted its fresh expiries.
    pub fn new(
        pending: Pending<'a>,
        is_limited: bool,
        out: &'a mut dyn FnMut(EventBlock) -> Result<(), E>,
    ) -> Self {
        let [pairs_left, room] = if is_limited { [MAX_PAIRS, MAX_BYTES] } else { [usize::MAX; 2] };
        Self {
            pending,
            zones: pending.editor.zones(),
            metric: pending.editor.schema().metric(),
            expiring: pending.sorted(pending.expiring()).into_iter().peekable(),
            found: Vec::new(),
            pairs_left,
            writer: Writer { block: EventBlock::default(), id: Vec::new(), count: 0, room, out },
        }
    }

    /// Adds the events of the points that expire and that the write has not touched.
    pub fn finish(mut self) -> Outcome<E> {
        self.expire_through(None)?;
        self.writer.flush()
    }

    fn count_pairs(&mut self, more: usize) -> Outcome<E> {
        self.pairs_left = self.pairs_left.checked_sub(more).ok_or(TooManyEvents)?;
        Ok(())
    }

    /// Adds to `found` what a move causes, and returns how many zones it is concerned with.
    fn trace(&mut self, from: Option<Vertex>, to: Option<Vertex>) -> usize {
        let Some([start, end]) = from.or(to).zip(to.or(from)).map(<[_; 2]>::from) else { return 0 };
        let movement = Movement::new(self.metric, start, end);
        let mut pairs = 0;
        self.zones.search(
            |rect| movement.may_meet(rect),
            |zone| {
                let holds = |place: Option<Vertex>| place.is_some_and(|it| zone.shape.contains(it));
                let kind = match [holds(from), holds(to)] {
                    [true, true] => None,
                    [true, false] => Some(Kind::Exit),
                    [false, true] => Some(Kind::Enter),
                    _ if start != end && zone.shape.is_crossed_by(&movement) => Some(Kind::Cross),
                    _ => return,
                };
                pairs += 1;
                self.found.extend(kind.map(|kind| (kind, zone)));
            },
        );
        pairs
    }

    /// `None` takes all that are left. Expiry is never refused, so its pairs are not counted.
    fn expire_through(&mut self, id: Option<&[u8]>) -> Outcome<E> {
        let pending = self.pending;
        let is_due = |&at: &Address| id.is_none_or(|id| compare_ids(pending.id(at), id).is_le());
        while let Some(address) = self.expiring.next_if(is_due) {
            let point = pending.point(address);
            self.trace(Some(point.coordinates), None);
            self.writer.add(point, Cause::Expired, &mut self.found)?;
        }
        Ok(())
    }

    fn remove(&mut self, point: Option<EventPoint>, cause: Cause) -> Outcome<E> {
        let Some(point) = point else { return Ok(()) };
        let pairs = self.trace(Some(point.coordinates), None);
        self.count_pairs(pairs)?;
        self.writer.add(point, cause, &mut self.found)
    }

    /// Only the last point with each id counts.
    pub fn upsert(&mut self, points: &Points) -> Outcome<E> {
        let id_at = |&at: &u32| points.ids.get(at as usize);
        for run in in_id_order(&points.ids).chunk_by(|a, b| id_at(a) == id_at(b)) {
            let new = EventPoint::of(points, run[run.len() - 1] as usize);
            let old = self.pending.find(new.id).map(|address| self.pending.point(address));
            self.replace(old, new)?;
        }
        Ok(())
    }

    /// One patch of an update. The patches must come in id order.
    pub fn update(&mut self, Move { id, old, new, .. }: &Move) -> Outcome<E> {
        self.replace(old.map(|old| old.with_id(id)), new.with_id(id))
    }

    fn replace(&mut self, old: Option<EventPoint>, new: EventPoint) -> Outcome<E> {
        self.expire_through(Some(new.id))?;
        if new.expiry <= self.pending.time {
            return self.remove(old, Cause::Expired);
        }
        let from = old.map(|old| old.coordinates);
        if from == Some(new.coordinates) {
            return Ok(());
        }
        let pairs = self.trace(from, Some(new.coordinates));
        self.count_pairs(pairs)?;
        self.writer.add(new, Cause::Written, &mut self.found)
    }

    pub fn delete(&mut self, ids: &Blobs) -> Outcome<E> {
        let mut order = in_id_order(ids);
        order.dedup_by_key(|at| ids.get(*at as usize));
        for id in order.into_iter().map(|at| ids.get(at as usize)) {
            self.expire_through(Some(id))?;
            let old = self.pending.find(id).map(|address| self.pending.point(address));
            self.remove(old, Cause::Deleted)?;
        }
        Ok(())
    }

    /// The zones with these ids give way to `new`, which are in id order with no id twice.
    pub fn change_zones<'b>(
        &mut self,
        ids: impl Iterator<Item = &'b [u8]>,
        new: &[Arc<Zone>],
    ) -> Outcome<E> {
        let mut old: Vec<_> = ids.filter_map(|id| self.zones.get(id)).cloned().collect();
        old.sort_by(|a, b| compare_ids(&a.id, &b.id));
        old.dedup_by(|a, b| a.id == b.id);
        let concerned = self.pending.near(old.iter().chain(new).map(|zone| &zone.shape));
        // Sorting them cannot be stopped.
        stop::check(20 * concerned.len())?;
        if concerned.is_empty() {
            return Ok(());
        }
        let [before, after] = [&old[..], new].map(Zones::of);
        let mut was_in = Vec::new();
        let mut is_in = Vec::new();
        let mut found = Vec::new();
        for address in self.pending.sorted(concerned) {
            let point = self.pending.point(address);
            self.expire_through(Some(point.id))?;
            before.locate(point.coordinates, &mut was_in);
            after.locate(point.coordinates, &mut is_in);
            self.count_pairs(was_in.len() + is_in.len())?;
            for (kind, these, others) in
                [(Kind::Exit, &was_in, &is_in), (Kind::Enter, &is_in, &was_in)]
            {
                let differs = |zone: &&&Zone| {
                    others.binary_search_by(|it| compare_ids(&it.id, &zone.id)).is_err()
                };
                found.extend(these.iter().filter(differs).map(|&zone| (kind, zone)));
            }
            self.writer.add(point, Cause::ZoneChanged, &mut found)?;
        }
        Ok(())
    }
}
