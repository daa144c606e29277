//! Making one backup of the backups that several shards took at one revision.

use std::io::{Read, Write};

use super::backup::{self, Checksums, Reader};
use super::directory::Features;
use super::event_log::EventRecord;
use super::{Action, Change, Error, Result};
use crate::collection::events::Position;
use crate::support::shard::Shard;

/// Writes a backup of what `sources` have of `shard`. No id may be in two of them.
///
/// It reads them in turns, so none has to wait for long. After an error, `out` must not be used.
pub fn join<R: Read>(sources: Vec<R>, shard: Shard, out: impl Write) -> Result<()> {
    let mut parts = sources.into_iter().map(Part::open).collect::<Result<Vec<_>>>()?;
    let mut output = Output { out, checksums: Checksums::default(), shard };
    let features = parts.iter().map(|part| part.reader.features).max();
    output.write(backup::header(features.unwrap_or(Features::Plain)))?;
    while let Some((revision, create)) = common(parts.iter_mut().map(Part::take))? {
        output.record(revision, &create)?;
        join_events(&mut parts, &create.collection, &mut output)?;
        join_points(&mut parts, &mut output)?;
    }
    let revision = common(parts.into_iter().map(|part| part.reader.finish()))?;
    output.write(backup::end(revision))
}

/// The value on which all the parts agree.
fn common<T: PartialEq>(values: impl Iterator<Item = Result<T>>) -> Result<T> {
    let mut values = values.collect::<Result<Vec<_>>>()?;
    values.dedup();
    let differ = || Error::Backup("its shards are not at one revision".into());
    values.pop().filter(|_| values.is_empty()).ok_or_else(differ)
}

/// One of the backups, read a record ahead.
struct Part<R> {
    reader: Reader<R>,
    next: Option<(u64, Change)>,
}

impl<R: Read> Part<R> {
    fn open(source: R) -> Result<Self> {
        let mut reader = Reader::open(source)?;
        Ok(Self { next: reader.next_record()?, reader })
    }

    fn take(&mut self) -> Result<Option<(u64, Change)>> {
        self.take_if(|_| true)
    }

    fn take_if(&mut self, is_wanted: fn(&Action) -> bool) -> Result<Option<(u64, Change)>> {
        let taken = self.next.take_if(|(_, change)| is_wanted(&change.action));
        if taken.is_some() {
            self.next = self.reader.next_record()?;
        }
        Ok(taken)
    }

    /// The next record if it has events, with the position after it.
    fn take_events(&mut self) -> Result<Option<(EventRecord, Position)>> {
        let taken = self.take_if(|action| matches!(action, Action::Events(_)))?;
        let Some((revision, Change { time, action: Action::Events(block), .. })) = taken else {
            return Ok(None);
        };
        let record = EventRecord { revision, time, block, end: 0 };
        let last = record.last();
        Ok(Some((record, last)))
    }
}

struct Output<W> {
    out: W,
    checksums: Checksums,
    shard: Shard,
}

impl<W: Write> Output<W> {
    fn write(&mut self, piece: Vec<u8>) -> Result<()> {
        self.out.write_all(&self.checksums.seal(piece)).map_err(Error::io("write the backup"))
    }

    fn record(&mut self, revision: u64, change: &Change) -> Result<()> {
        self.write(backup::record(revision, &change.within(self.shard)))
    }

    fn events(&mut self, collection: &str, record: EventRecord) -> Result<()> {
        let EventRecord { revision, time, block, .. } = record;
        let action = Action::Events(block);
        self.record(revision, &Change { collection: collection.into(), time, action })
    }
}

/// Merges one collection's events. Each shard trims its own, so only those after the latest horizon
/// are complete.
fn join_events<R: Read>(
    parts: &mut [Part<R>],
    collection: &str,
    output: &mut Output<impl Write>,
) -> Result<()> {
    let horizons = parts.iter_mut().map(Part::take_events).collect::<Result<Vec<_>>>()?;
    let latest = horizons.into_iter().flatten().max_by(|a, b| a.1.compare_across_shards(&b.1));
    let Some((first, horizon)) = latest else { return Ok(()) };
    output.events(collection, first)?;

    let mut done = if horizon.is_origin() { Position::origin(0) } else { horizon };
    let mut current = parts.iter_mut().map(Part::take_events).collect::<Result<Vec<_>>>()?;
    // No record that is still to come has an event before the end of the one that ends first.
    while let Some((earliest, end)) = current.iter().flatten().min_by(|a, b| a.1.compare(&b.1)) {
        let EventRecord { revision, time, .. } = *earliest;
        let end = end.clone();
        let records = current.iter().flatten().filter(|(record, _)| record.revision == revision);
        let mut due: Vec<_> = records
            .flat_map(|(record, _)| record.block.events())
            .filter(|event| output.shard.holds(event.point.id))
            .map(|event| (Position::after(revision, time, &event), event))
            .filter(|(position, _)| {
                position.compare(&done).is_gt() && position.compare(&end).is_le()
            })
            .collect();
        due.sort_by(|a, b| a.0.compare(&b.0));
        if !due.is_empty() {
            let block = due.into_iter().map(|(_, event)| event).collect();
            output.events(collection, EventRecord { revision, time, block, end: 0 })?;
        }
        for (part, record) in parts.iter_mut().zip(&mut current) {
            if record.as_ref().is_some_and(|(_, its_end)| its_end.compare(&end).is_le()) {
                *record = part.take_events()?;
            }
        }
        done = std::cmp::max_by(done, end, Position::compare);
    }
    Ok(())
}

/// Copies the rest of one collection. Every part has all its zones, so only the first part's are kept.
fn join_points<R: Read>(parts: &mut [Part<R>], output: &mut Output<impl Write>) -> Result<()> {
    let mut has_more = true;
    while std::mem::take(&mut has_more) {
        for (at, part) in parts.iter_mut().enumerate() {
            let taken = part.take_if(|action| !matches!(action, Action::Create(_)))?;
            let Some((revision, change)) = taken else { continue };
            has_more = true;
            if at == 0 || !change.action.is_about_zones() {
                output.record(revision, &change)?;
            }
        }
    }
    Ok(())
}
