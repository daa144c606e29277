//! A collection's stored events, as readers see them.
//!
//! They are a stream of records that grows at its end and is trimmed at its front. Its first record
//! counts as gone, and is kept only to tell where the kept events begin.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};

use super::pages::{PAGE, Pages, StreamId};
use super::{Action, Change, Error, Result};
use crate::collection::Time;
use crate::collection::events::{EventBlock, Position};
use crate::support::mutex::lock;

/// A search for a position reads at most about this many bytes.
const MARK_BYTES: u64 = 256 << 10;

/// One record of the stream.
pub struct EventRecord {
    pub revision: u64,
    pub time: Time,
    pub block: EventBlock,
    /// The offset of the next record.
    pub end: u64,
}

impl EventRecord {
    pub(super) fn decode(record: &[u8], offset: u64) -> Result<Self> {
        match Change::decode_record(record) {
            Ok((revision, Change { time, action: Action::Events(block), .. })) => {
                Ok(Self { revision, time, block, end: offset + 4 + record.len() as u64 })
            }
            _ => Err(Error::Damaged(format!("the events at byte {offset} are malformed"))),
        }
    }

    /// The position after it.
    pub fn last(&self) -> Position {
        let last = self.block.events().last();
        last.map_or(Position::origin(self.revision), |it| {
            Position::after(self.revision, self.time, &it)
        })
    }
}

/// The start of a record, and the position before it.
#[derive(Clone)]
struct Mark {
    offset: u64,
    before: Position,
}

/// What is known of a stream without reading it.
#[derive(Clone)]
pub struct Summary {
    /// Every event after this is kept.
    pub horizon: Position,
    /// The offset of the first record that is kept.
    pub kept_from: u64,
    /// After the last event, or else the horizon.
    pub last: Position,
    pub end: u64,
    /// Of the events that are kept.
    pub count: u64,
    pub oldest: Option<Time>,
    /// How many this process has given up before their time, to make room.
    pub dropped: u64,
    /// Ascending. All the summaries of a stream share them, so some may be outside this one's range.
    marks: Arc<Mutex<VecDeque<Mark>>>,
}

impl Summary {
    /// Of a stream that has only its first record, which ends at `end`.
    pub(super) fn new(horizon: Position, end: u64) -> Self {
        let last = horizon.clone();
        Self {
            horizon,
            kept_from: end,
            last,
            end,
            count: 0,
            oldest: None,
            dropped: 0,
            marks: Arc::default(),
        }
    }

    /// The bytes of the events that are kept.
    pub fn bytes(&self) -> u64 {
        self.end - self.kept_from
    }

    pub(super) fn push(&mut self, record: &EventRecord) {
        let before = std::mem::replace(&mut self.last, record.last());
        if self.end / MARK_BYTES != record.end / MARK_BYTES {
            lock(&self.marks).push_back(Mark { offset: self.end, before });
        }
        self.end = record.end;
        self.count += record.block.events().count() as u64;
        self.oldest.get_or_insert(record.time);
    }

    /// Gives up the first record that is kept, and returns how many events that has.
    pub(super) fn pop(&mut self, record: &EventRecord) -> u64 {
        let count = record.block.events().count() as u64;
        self.horizon = record.last();
        self.kept_from = record.end;
        self.count -= count;
        self.oldest = None;
        count
    }

    /// Forgets the marks of records that have been trimmed.
    pub(super) fn tidy(&self) {
        lock(&self.marks).retain(|mark| (self.kept_from..self.end).contains(&mark.offset));
    }
}

/// A collection's events as of one commit. Any thread may read it, and it holds none but the last few.
#[derive(Clone)]
pub struct EventLog {
    pub summary: Summary,
    pub(super) stream: StreamId,
    /// The offset of its first record. `None` if the collection has never had a zone.
    pub(super) start: Option<u64>,
    /// What follows its full pages.
    pub(super) tail: Arc<[u8]>,
    /// Weak, so that a reader does not keep the store's files open.
    pub(super) pages: Weak<Pages>,
}

impl EventLog {
    /// Offsets mean the same in logs with the same number.
    pub fn number(&self) -> u64 {
        self.stream.collection
    }

    pub fn exists(&self) -> bool {
        self.start.is_some()
    }

    /// Whether all from an offset on can be read without the disk.
    pub fn is_in_memory(&self, offset: u64) -> bool {
        offset + self.tail.len() as u64 >= self.summary.end
    }

    /// With the first, which counts as gone.
    pub fn all_records(self) -> Records {
        let offset = self.start.unwrap_or(self.summary.end);
        self.records_from(offset)
    }

    /// Reading fails where a later commit has trimmed the log.
    pub fn records_from(self, offset: u64) -> Records {
        Records { log: self, offset, page: None }
    }

    /// The offset of the first record with an event after a position that is not before the horizon,
    /// and whether these events ever had that position.
    pub fn seek(&self, wanted: &Position) -> Result<(u64, bool)> {
        let Summary { horizon, kept_from, end, marks, .. } = &self.summary;
        let marks = lock(marks);
        let passed =
            marks.partition_point(|it| it.offset < *end && it.before.compare(wanted).is_le());
        let nearest =
            marks.range(..passed).next_back().filter(|it| it.offset >= *kept_from).cloned();
        drop(marks);
        let Mark { mut offset, mut before } =
            nearest.unwrap_or_else(|| Mark { offset: *kept_from, before: horizon.clone() });
        'records: for record in self.clone().records_from(offset) {
            let record = record?;
            for event in record.block.events() {
                let position = Position::after(record.revision, record.time, &event);
                if position.compare(wanted).is_gt() {
                    break 'records;
                }
                before = position;
            }
            offset = record.end;
        }
        Ok((offset, before == *wanted || before.is_origin() && wanted.is_origin()))
    }
}

/// Reads a log's records in order. It ends after an error.
pub struct Records {
    log: EventLog,
    offset: u64,
    /// The last page that was read, with its index.
    page: Option<(u64, Vec<u8>)>,
}

impl Records {
    fn take(&mut self, len: usize) -> Result<Vec<u8>> {
        let EventLog { summary, stream, tail, pages, .. } = &self.log;
        if self.offset + len as u64 > summary.end {
            return Err(Error::Damaged("the last events are cut short".into()));
        }
        let mut bytes = Vec::with_capacity(len);
        while bytes.len() < len {
            let index = self.offset / PAGE as u64;
            let page = match &mut self.page {
                _ if self.log.is_in_memory(self.offset) => &tail[..],
                Some((its, page)) if *its == index => &page[..],
                slot => {
                    let closed =
                        || Error::io("read events")(std::io::Error::other("the store is closed"));
                    let page = pages.upgrade().ok_or_else(closed)?.read(*stream, index)?;
                    &slot.insert((index, page)).1[..]
                }
            };
            let rest = page.get((self.offset % PAGE as u64) as usize..).filter(|it| !it.is_empty());
            let rest = rest.ok_or_else(|| Error::Damaged("a page of events is short".into()))?;
            let piece = &rest[..rest.len().min(len - bytes.len())];
            bytes.extend(piece);
            self.offset += piece.len() as u64;
        }
        Ok(bytes)
    }

    fn read(&mut self) -> Result<EventRecord> {
        let offset = self.offset;
        let len = self.take(4)?.iter().rfold(0, |len, &byte| len << 8 | usize::from(byte));
        EventRecord::decode(&self.take(len)?, offset)
    }
}

impl Iterator for Records {
    type Item = Result<EventRecord>;

    fn next(&mut self) -> Option<Self::Item> {
        let record = (self.offset < self.log.summary.end).then(|| self.read())?;
        if record.is_err() {
            self.offset = self.log.summary.end;
        }
        Some(record)
    }
}
