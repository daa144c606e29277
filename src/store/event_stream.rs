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
}

/// The end of a stream at some moment since the last commit.
pub struct Checkpoint {
    full_pages: u64,
    tail: Vec<u8>,
    summary: Summary,
}

impl EventStream {
    /// A stream for the collection with a number. The events of its first record count as gone.
    pub fn new(number: u64, revision: u64, first: &Change, pages: &Pages) -> Result<Self> {
        let mut head = Head::new(number | EVENTS_BIT);
        let record = append(&mut head, revision, first, pages)?;
        Ok(Self { head, summary: Summary::new(record.last(), record.end) })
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
        Ok(Self { head, summary })
    }

    pub fn append(&mut self, revision: u64, change: &Change, pages: &Pages) -> Result<()> {
        self.summary.push(&append(&mut self.head, revision, change, pages)?);
        Ok(())
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let log = &self.head.log;
        Checkpoint {
            full_pages: log.full_pages,
            tail: log.tail.clone(),
            summary: self.summary.clone(),
        }
    }

    /// Takes back all that was appended since. Its pages go at once, since their keys are used again.
    pub fn withdraw(&mut self, checkpoint: Checkpoint, pages: &Pages) -> Result<()> {
        let Checkpoint { full_pages, tail, summary } = checkpoint;
        let log = &mut self.head.log;
        let written = Span { stream: log.stream, pages: full_pages..log.full_pages };
        pages.remove(&mut written.with_lead(), usize::MAX)?;
        log.full_pages = full_pages;
        log.tail = tail;
        self.head.revision = summary.last.revision;
        self.summary = summary;
        self.summary.tidy();
        Ok(())
    }

    /// Gives up the oldest events until none is from before `cutoff` and at most `most_bytes` are
    /// left. Returns the pages that this frees, if it gave up any events.
    pub fn trim(
        &mut self,
        cutoff: Time,
        most_bytes: u64,
        pages: &Arc<Pages>,
    ) -> Result<Option<Span>> {
        let is_due = |summary: &Summary, time| time < cutoff || summary.bytes() > most_bytes;
        if !self.summary.oldest.is_some_and(|oldest| is_due(&self.summary, oldest)) {
            return Ok(None);
        }
        let mut freed = self.head.log_span();
        for record in self.log(pages).records_from(self.summary.kept_from) {
            let record = record?;
            if !is_due(&self.summary, record.time) {
                self.summary.oldest = Some(record.time);
                break;
            }
            self.head.log_start = self.summary.kept_from;
            self.summary.pop(&record);
        }
        self.summary.tidy();
        freed.pages.end = self.head.log_span().pages.start;
        Ok(Some(freed))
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
