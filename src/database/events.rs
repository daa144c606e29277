//! Reading a collection's events from a position.

use std::sync::{Arc, Weak};

use tokio::sync::watch;

use super::published::Collection;
use super::{Database, Error, StoreError};
use crate::collection::Time;
use crate::collection::events::{Event, Position};
use crate::store::EventLog;
use crate::support::shard::Shard;

/// One step reads at most about this much, however few of the events are wanted.
const STEP_BYTES: u64 = 4 << 20;

/// Where a reader begins.
pub enum Start {
    /// With the next write.
    Now,
    Oldest,
    After(Position),
}

/// One reader's place among a collection's events. It holds no events and no points, and the writer
/// never waits for it.
pub struct EventReader {
    name: String,
    shard: Shard,
    collection: Weak<Collection>,
    logs: watch::Receiver<Option<EventLog>>,
    position: Position,
    /// Where the next event is, once that has been looked up.
    place: Option<Place>,
    /// Until its first read, such a reader moves on with the trimming.
    wants_oldest: bool,
    /// It is past every event up to this revision.
    revision: u64,
}

/// The start of a record in the log with a number.
#[derive(Clone, Copy)]
struct Place {
    log: u64,
    offset: u64,
}

impl Database {
    /// A position that cannot be used fails the first read.
    pub fn read_events(&self, name: &str, start: Start) -> Result<EventReader, Error> {
        let collection = self.collection(name)?;
        let seen = collection.logged.load().revision;
        let logs = collection.events.subscribe();
        let log = logs.borrow().clone().ok_or_else(|| Error::NotFound(name.into()))?;
        let at = |offset| Some(Place { log: log.number(), offset });
        let wants_oldest = matches!(start, Start::Oldest);
        let newest = seen.max(log.summary.last.revision);
        let revision = if matches!(start, Start::Now) { newest } else { 0 };
        let (position, place) = match start {
            Start::Now if log.summary.last.is_origin() => {
                (Position::origin(newest), at(log.summary.end))
            }
            Start::Now => (log.summary.last.clone(), at(log.summary.end)),
            Start::Oldest => (log.summary.horizon.clone(), at(log.summary.kept_from)),
            Start::After(position) => (position, None),
        };
        let collection = Arc::downgrade(&collection);
        Ok(EventReader {
            name: name.into(),
            shard: self.shard(),
            collection,
            logs,
            position,
            place,
            wants_oldest,
            revision,
        })
    }
}

impl EventReader {
    /// After the last event that it has passed.
    pub fn position(&self) -> &Position {
        &self.position
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Makes it fail, and not move on, if the oldest events are trimmed before it reads them.
    pub fn hold_start(&mut self) {
        self.wants_oldest = false;
    }

    /// Completes when there may be more events than the last read found.
    pub async fn changed(&mut self) {
        let _ = self.logs.changed().await;
    }

    /// Whether the next read is sure to be short, and to need no disk.
    pub fn is_quick(&self) -> bool {
        let log = self.logs.borrow();
        log.as_ref().is_none_or(|log| self.offset_in(log).is_some_and(|it| log.is_in_memory(it)))
    }

    fn offset_in(&self, log: &EventLog) -> Option<u64> {
        let place = self.place.filter(|place| place.log == log.number())?;
        (place.offset >= log.summary.kept_from).then_some(place.offset)
    }

    /// Offers `take` each next event with the position after it, until that returns false. Returns
    /// whether it has passed all that there are.
    pub fn read(
        &mut self,
        mut take: impl FnMut(&Event, &Position, Time) -> bool,
    ) -> Result<bool, Error> {
        loop {
            let gone = || Error::NotFound(self.name.clone());
            // Events are published first, so the log has all those of this revision.
            let revision = self.collection.upgrade().ok_or_else(gone)?.logged.load().revision;
            let log = self.logs.borrow_and_update().clone().ok_or_else(gone)?;
            if self.position.compare(&log.summary.horizon).is_lt() {
                if !self.wants_oldest {
                    return Err(Error::CursorTooOld);
                }
                self.position = log.summary.horizon.clone();
            }
            match self.read_in(&log, revision, &mut take) {
                Ok(outcome) => return outcome,
                // The pages may have been trimmed under it.
                Err(_) if self.is_trimmed_since(&log) => {}
                Err(error) => return Err(Error::Internal(error.to_string())),
            }
        }
    }

    fn is_trimmed_since(&self, old: &EventLog) -> bool {
        let extent = |log: &EventLog| (log.number(), log.summary.kept_from);
        self.logs.borrow().as_ref().is_none_or(|new| extent(new) != extent(old))
    }

    fn read_in(
        &mut self,
        log: &EventLog,
        revision: u64,
        take: &mut impl FnMut(&Event, &Position, Time) -> bool,
    ) -> Result<Result<bool, Error>, StoreError> {
        let newest = revision.max(log.summary.last.revision);
        let found = match self.offset_in(log) {
            None if self.position.revision <= newest => {
                let (offset, is_known) = log.seek(&self.position)?;
                // Only the shard that has a cursor's point can tell whether there was such an event.
                let is_elsewhere =
                    !self.position.is_origin() && !self.shard.holds(&self.position.id);
                (is_known || is_elsewhere).then_some(offset)
            }
            known => known,
        };
        let Some(start) = found else { return Ok(Err(Error::CursorUnknown)) };
        self.place = Some(Place { log: log.number(), offset: start });
        for record in log.clone().records_from(start) {
            let record = record?;
            self.revision = self.revision.max(record.revision.saturating_sub(1));
            for event in record.block.events() {
                let position = Position::after(record.revision, record.time, &event);
                if position.compare(&self.position).is_le() {
                    continue;
                }
                self.wants_oldest = false;
                if !take(&event, &position, record.time) {
                    return Ok(Ok(false));
                }
                self.position = position;
            }
            self.place = Some(Place { log: log.number(), offset: record.end });
            if record.end - start >= STEP_BYTES {
                return Ok(Ok(false));
            }
        }
        self.wants_oldest = false;
        self.revision = newest;
        if self.position.is_origin() {
            // A replica that began from a snapshot knows of no earlier origin.
            self.position = Position::origin(newest);
        }
        Ok(Ok(true))
    }
}
