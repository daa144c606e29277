//! Byte streams, kept in sled as numbered and checksummed pages.

use std::ops::Range;

use super::seal::{seal, unseal};
use super::{Error, Result};
use crate::collection::Time;

/// Keeps every value under 4 KiB. sled moves nodes over about 128 KiB, of up to 20 values, into
/// files that it never syncs.
pub const PAGE: usize = 4000;

/// Each page's key is made, with an empty value, this many pages ahead. sled rewrites a node's
/// values when it splits, which this way happens while they are empty.
const LEAD: u64 = 24;

/// Names a collection's log, or one of its bases.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StreamId {
    /// The revision that created the collection.
    pub collection: u64,
    /// 0 for the log. Each compaction writes its base under the next number.
    pub generation: u64,
}

impl StreamId {
    pub fn key(self, page: u64) -> Vec<u8> {
        [self.collection, self.generation, page].map(u64::to_be_bytes).concat()
    }

    fn damaged(self, problem: impl std::fmt::Display) -> Error {
        let Self { collection, generation } = self;
        Error::Damaged(format!(
            "{problem} in stream {generation} of collection number {collection}"
        ))
    }
}

/// A run of one stream's pages.
pub struct Span {
    pub stream: StreamId,
    pub pages: Range<u64>,
}

impl Span {
    /// With the empty keys that follow the end of a stream.
    pub fn with_lead(self) -> Self {
        Self { pages: self.pages.start..self.pages.end + LEAD, ..self }
    }
}

/// The end of a stream that is being written.
pub struct Appender {
    pub stream: StreamId,
    pub full_pages: u64,
    /// The bytes that follow the full pages.
    pub tail: Vec<u8>,
}

impl Appender {
    pub fn new(stream: StreamId) -> Self {
        Self { stream, full_pages: 0, tail: Vec::new() }
    }

    pub fn len(&self) -> u64 {
        self.full_pages * PAGE as u64 + self.tail.len() as u64
    }
}

/// The sled tree that holds the pages of all streams.
pub struct Pages(pub sled::Tree);

impl Pages {
    fn write(&self, appender: &mut Appender, page: &[u8]) -> Result<()> {
        let key = appender.stream.key(appender.full_pages);
        // A crash can leave an uncommitted page under this key, and a salvage must tell them apart.
        self.0.insert(&key, seal(&key, &[Time::now().0 as u64], page))?;
        if appender.full_pages >= LEAD {
            self.0.insert(appender.stream.key(appender.full_pages + LEAD), &[])?;
        }
        appender.full_pages += 1;
        Ok(())
    }

    /// Moves whole pages from the tail into sled.
    pub fn write_full(&self, appender: &mut Appender) -> Result<()> {
        if appender.tail.len() >= PAGE {
            let bytes = std::mem::take(&mut appender.tail);
            let (pages, rest) = bytes.as_chunks::<PAGE>();
            pages.iter().try_for_each(|page| self.write(appender, page))?;
            appender.tail = rest.to_vec();
        }
        Ok(())
    }

    /// Ends a stream with a last page that may be short, and returns the stream's length.
    pub fn write_all(&self, mut appender: Appender) -> Result<u64> {
        let len = appender.len();
        let bytes = std::mem::take(&mut appender.tail);
        bytes.chunks(PAGE).try_for_each(|page| self.write(&mut appender, page))?;
        Ok(len)
    }

    /// Removes up to `most` pages from the front of a span, and returns how many.
    pub fn remove(&self, span: &mut Span, most: usize) -> Result<usize> {
        let mut removed = 0;
        for page in span.pages.by_ref().take(most) {
            self.0.remove(span.stream.key(page))?;
            removed += 1;
        }
        Ok(removed)
    }

    /// Removes every page outside `kept`, which is in key order.
    pub fn remove_others(&self, kept: impl Iterator<Item = Span>) -> Result<()> {
        let mut from = Vec::new();
        let end = StreamId { collection: u64::MAX, generation: u64::MAX };
        for Span { stream, pages } in kept.chain([Span { stream: end, pages: 0..0 }]) {
            for key in self.0.range(from..stream.key(pages.start)).keys() {
                self.0.remove(key?)?;
            }
            from = stream.key(pages.end);
        }
        Ok(())
    }

    /// The bytes of one page, if its checksum holds.
    pub fn read(&self, stream: StreamId, page: u64) -> Result<Vec<u8>> {
        let key = stream.key(page);
        let damaged = |problem| stream.damaged(format_args!("page {page} {problem}"));
        let value = self.0.get(&key)?.ok_or_else(|| damaged("is missing"))?;
        let (_, bytes) = unseal::<1>(&key, &value).ok_or_else(|| damaged("fails its checksum"))?;
        Ok(bytes.into())
    }

    /// Passes on each record of a stream that consists of `span` and then `tail`, less its first
    /// `skip` bytes.
    pub fn read_records(
        &self,
        span: Span,
        tail: &[u8],
        mut skip: usize,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = Vec::new();
        let mut feed = |bytes: &[u8]| {
            buffer.extend(bytes.get(std::mem::take(&mut skip)..).unwrap_or_default());
            let mut rest = &buffer[..];
            while let Some((len, after)) = rest.split_first_chunk()
                && let Some((record, after)) =
                    after.split_at_checked(u32::from_le_bytes(*len) as usize)
            {
                each(record)?;
                rest = after;
            }
            buffer.drain(..buffer.len() - rest.len());
            Ok::<_, Error>(buffer.is_empty())
        };
        for page in span.pages {
            feed(&self.read(span.stream, page)?)?;
        }
        let is_whole = feed(tail)?;
        is_whole.then_some(()).ok_or_else(|| span.stream.damaged("the last record is cut short"))
    }
}
