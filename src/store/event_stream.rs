//! Appending a collection's events to its stream, and trimming that.

use std::sync::Arc;

use super::event_log::{EventLog, EventRecord, Summary};
use super::head::{EVENTS_BIT, Head};
use super::pages::{PAGE, Pages, Span};
use super::{Action, Change, Error, Result};
use crate::collection::Time;
use crate::collection::events::{EventBlock, Position};

/// The writer's side of one collection's events. Its head is committed with the collection's own.
pub struct EventStream {
    pub head: Head,
    pub summary: Summary,
    /// The pages of the events that were given up since the last commit, which still reaches them.
    pub given_up: Vec<Span>,
}

impl EventStream {
    /// A stream for the collection with a number. The events of its first record count as gone.
    pub fn new(number: u64, revision: u64, first: &Change, pages: &Pages) -> Result<Self> {
        let mut head = Head::new(number | EVENTS_BIT);
        let record = append(&mut head, revision, first, pages)?;
        Ok(Self { head, summary: Summary::new(record.last(), record.end), given_up: Vec::new() })
    }

    /// The first record of a collection that has had no event.
    pub fn origin(collection: &str) -> Change {
        let action = Action::Events(EventBlock::default());
        Change { collection: collection.into(), time: Time::default(), action }
    }

    /// Reads and checks all of a stored stream.
    pub fn load(head: Head, pages: &Pages) -> Result<Self> {
        let mut summary: Option<Summary> = None;
        let skip = (head.log_start % PAGE as u64) as usize;
        pages.read_records(head.log_span(), &head.log.tail, skip, |bytes| {
            let record =
                EventRecord::decode(bytes, summary.as_ref().map_or(head.log_start, |it| it.end))?;
            match &mut summary {
                Some(summary) => summary.push(&record),
                None => summary = Some(Summary::new(record.last(), record.end)),
            }
            Ok(())
        })?;
        let summary =
            summary.ok_or_else(|| Error::Damaged("a stream of events is empty".into()))?;
        Ok(Self { head, summary, given_up: Vec::new() })
    }

    pub fn append(&mut self, revision: u64, change: &Change, pages: &Pages) -> Result<()> {
        self.summary.push(&append(&mut self.head, revision, change, pages)?);
        Ok(())
    }

    /// Gives up all the events, and those of a write that there is no room for. `last` has the last of
    /// those, and becomes the first record. `count` is their number.
    pub fn skip(&mut self, revision: u64, last: &Change, count: u64, pages: &Pages) -> Result<()> {
        let start = self.summary.end;
        let record = append(&mut self.head, revision, last, pages)?;
        let dropped = self.summary.dropped + self.summary.count + count;
        self.summary = Summary::new(record.last(), record.end);
        self.summary.dropped = dropped;
        self.start_at(start);
        Ok(())
    }

    /// Whether it has events from before `cutoff`, or more than `most_bytes` of them.
    pub fn needs_trimming(&self, cutoff: Time, most_bytes: u64) -> bool {
        let Some(oldest) = self.summary.oldest else { return false };
        oldest < cutoff || self.summary.bytes() > most_bytes
    }

    /// Gives up the oldest events for as long as it [needs that](Self::needs_trimming), but only about
    /// `budget` bytes of them. Returns how many bytes it gave up.
    pub fn trim(
        &mut self,
        cutoff: Time,
        most_bytes: u64,
        budget: u64,
        pages: &Arc<Pages>,
    ) -> Result<u64> {
        let first = self.summary.kept_from;
        let mut start = self.head.log_start;
        for record in self.log(pages).records_from(first) {
            let record = record?;
            self.summary.oldest = Some(record.time);
            if !self.needs_trimming(cutoff, most_bytes) || self.summary.kept_from - first >= budget
            {
                break;
            }
            start = self.summary.kept_from;
            let count = self.summary.pop(&record);
            if record.time >= cutoff {
                self.summary.dropped += count;
            }
        }
        self.summary.tidy();
        self.start_at(start);
        Ok(self.summary.kept_from - first)
    }

    /// Makes the record at an offset the first.
    fn start_at(&mut self, offset: u64) {
        let mut freed = self.head.log_span();
        self.head.log_start = offset;
        freed.pages.end = self.head.log_span().pages.start;
        self.given_up.push(freed);
    }

    /// What readers are to see once all that was appended is committed.
    pub fn log(&self, pages: &Arc<Pages>) -> EventLog {
        EventLog {
            summary: self.summary.clone(),
            stream: self.head.log.stream,
            start: Some(self.head.log_start),
            tail: self.head.log.tail[..].into(),
            pages: Arc::downgrade(pages),
        }
    }

    /// What they see of a collection that has no such stream, given the collection's own head.
    pub fn absent(head: &Head) -> EventLog {
        EventLog {
            summary: Summary::new(Position::origin(head.log.stream.collection), 0),
            stream: head.log.stream,
            start: None,
            tail: Arc::default(),
            pages: Default::default(),
        }
    }
}

fn append(head: &mut Head, revision: u64, change: &Change, pages: &Pages) -> Result<EventRecord> {
    let block = match &change.action {
        Action::Events(block) => block.clone(),
        _ => EventBlock::default(),
    };
    head.revision = revision;
    change.encode_record(revision, &mut head.log.tail);
    pages.write_full(&mut head.log)?;
    Ok(EventRecord { revision, time: change.time, block, end: head.log.len() })
}
