//! Working out the events of a write, before it is applied.
//!
//! Only the addresses of the points concerned are held at once. Their events go out a block at a time.

use std::sync::Arc;

use super::block::{Cause, Event, EventBlock, EventPoint, Kind};
use crate::collection::blobs::Blobs;
use crate::collection::editor::Editor;
use crate::collection::pending::{Address, Pending};
use crate::collection::points::Points;
use crate::collection::time::Time;
use crate::collection::zones::{Zone, Zones};
use crate::geometry::{Movement, Vertex};
use crate::kdtree::{Metric, compare_ids};

/// Bounds the time of one write. It counts each point that is in or crosses each zone concerned.
pub const MAX_PAIRS: usize = if cfg!(test) { 100_000 } else { 100_000_000 };

/// Bounds the disk space of one write's events, likewise.
pub const MAX_BYTES: usize = 2 << 30;

/// What a write does besides removing the points that have expired.
pub enum Write<'a> {
    Nothing,
    /// Only the last point with each id counts.
    Upsert(&'a Points),
    /// Each point is a move of its own.
    Update(&'a Points),
    Delete(&'a Blobs),
    /// They are in id order, with no id twice.
    UpsertZones(&'a [Arc<Zone>]),
    DeleteZones(&'a Blobs),
}

/// Why not all of a write's events were passed on.
pub enum Stopped<E> {
    /// It passes [`MAX_PAIRS`] or [`MAX_BYTES`].
    TooMany,
    Failed(E),
}

type Outcome<E> = Result<(), Stopped<E>>;

/// Passes `out` the events of the next write to `editor`, in order. Only if it `is_limited` can they
/// be too many.
pub fn derive<E>(
    editor: &mut Editor,
    time: Time,
    write: Write,
    is_limited: bool,
    out: &mut dyn FnMut(EventBlock) -> Result<(), E>,
) -> Outcome<E> {
    editor.sort_fresh_expiries();
    // A write that only expires points is never refused, since no other could take its place.
    let is_limited = is_limited && !matches!(write, Write::Nothing);
    let [pairs_left, room] = if is_limited { [MAX_PAIRS, MAX_BYTES] } else { [usize::MAX; 2] };
    let pending = Pending { editor, time };
    let mut deriver = Deriver {
        pending,
        zones: editor.zones(),
        metric: editor.schema().metric(),
        expiring: pending.sorted(pending.expiring()).into_iter().peekable(),
        found: Vec::new(),
        pairs_left,
        writer: Writer { block: EventBlock::default(), id: Vec::new(), count: 0, room, out },
    };
    match write {
        Write::Nothing => {}
        Write::Upsert(points) => deriver.write(points, false)?,
        Write::Update(points) => deriver.write(points, true)?,
        Write::Delete(ids) => deriver.delete(ids)?,
        Write::UpsertZones(new) => deriver.change_zones(new.iter().map(|it| &it.id[..]), new)?,
        Write::DeleteZones(ids) => deriver.change_zones(ids.iter(), &[])?,
    }
    deriver.expire_through(None)?;
    deriver.writer.flush()
}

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

impl<E> Writer<'_, E> {
    /// Takes all that one thing which happened to a point has caused.
    fn add(
        &mut self,
        point: EventPoint,
        cause: Cause,
        found: &mut Vec<(Kind, &Zone)>,
    ) -> Outcome<E> {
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
        self.room = self.room.checked_sub(self.block.bytes().len()).ok_or(Stopped::TooMany)?;
        (self.out)(std::mem::take(&mut self.block)).map_err(Stopped::Failed)
    }
}

struct Deriver<'a, E> {
    pending: Pending<'a>,
    zones: &'a Zones,
    metric: Metric,
    /// In id order. A point's expiry comes before all else that the write does to its id.
    expiring: std::iter::Peekable<std::vec::IntoIter<Address>>,
    found: Vec<(Kind, &'a Zone)>,
    pairs_left: usize,
    writer: Writer<'a, E>,
}

/// The indexes of some ids, in id order and then as they were.
fn in_order(ids: &Blobs) -> Vec<u32> {
    let mut order: Vec<_> = (0..ids.len() as u32).collect();
    order.sort_by(|&a, &b| compare_ids(ids.get(a as usize), ids.get(b as usize)));
    order
}

impl<'a, E> Deriver<'a, E> {
    fn count_pairs(&mut self, more: usize) -> Outcome<E> {
        self.pairs_left = self.pairs_left.checked_sub(more).ok_or(Stopped::TooMany)?;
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

    fn write(&mut self, points: &'a Points, takes_each: bool) -> Outcome<E> {
        let id_at = |&at: &u32| points.ids.get(at as usize);
        for run in in_order(&points.ids).chunk_by(|a, b| id_at(a) == id_at(b)) {
            let id = id_at(&run[0]);
            self.expire_through(Some(id))?;
            let mut old = self.pending.find(id).map(|address| self.pending.point(address));
            for &at in if takes_each { run } else { &run[run.len() - 1..] } {
                let new = EventPoint::of(points, at as usize);
                if new.expiry <= self.pending.time {
                    self.remove(old.take(), Cause::Expired)?;
                    continue;
                }
                let from = old.replace(new).map(|old| old.coordinates);
                if from != Some(new.coordinates) {
                    let pairs = self.trace(from, Some(new.coordinates));
                    self.count_pairs(pairs)?;
                    self.writer.add(new, Cause::Written, &mut self.found)?;
                }
            }
        }
        Ok(())
    }

    fn delete(&mut self, ids: &Blobs) -> Outcome<E> {
        let mut order = in_order(ids);
        order.dedup_by_key(|at| ids.get(*at as usize));
        for id in order.into_iter().map(|at| ids.get(at as usize)) {
            self.expire_through(Some(id))?;
            let old = self.pending.find(id).map(|address| self.pending.point(address));
            self.remove(old, Cause::Deleted)?;
        }
        Ok(())
    }

    /// The zones with these ids give way to `new`.
    fn change_zones<'b>(
        &mut self,
        ids: impl Iterator<Item = &'b [u8]>,
        new: &[Arc<Zone>],
    ) -> Outcome<E> {
        let mut old: Vec<_> = ids.filter_map(|id| self.zones.get(id)).cloned().collect();
        old.sort_by(|a, b| compare_ids(&a.id, &b.id));
        old.dedup_by(|a, b| a.id == b.id);
        let concerned = self.pending.near(old.iter().chain(new).map(|zone| &zone.shape));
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
