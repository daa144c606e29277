//! The values that say what the store holds: one root, and one head per collection.

use super::pages::{Appender, PAGE, Span, StreamId};
use super::seal::{seal, unseal};

/// Heads are keyed by their collection's number, which starts at 1.
pub const ROOT_KEY: [u8; 8] = [0; 8];
pub const POSITION_KEY: [u8; 8] = [0xff; 8];

/// A collection's events have a head and pages of their own, under its number with this bit set.
pub const EVENTS_BIT: u64 = 1 << 63;

/// What is stored once for the whole store.
#[derive(Default)]
pub struct Root {
    pub collections: u64,
    /// The revision of the last creation or deletion of a collection.
    pub revision: u64,
    /// The commits of deleted collections. This plus the heads' commits only ever grows, so it
    /// shows when sled has silently gone back to an older value of any of them.
    pub retired_commits: u64,
    /// The numbers of the last collections to be deleted, whose old heads a salvage may still find.
    pub recently_dropped: Vec<u64>,
}

impl Root {
    pub fn commits<'a>(&self, heads: impl Iterator<Item = &'a Head>) -> u64 {
        heads.map(|head| head.commits).fold(self.retired_commits, u64::saturating_add)
    }

    pub fn retire(&mut self, head: &Head) {
        self.retired_commits += head.commits + 1;
        self.recently_dropped.insert(0, head.log.stream.collection);
        self.recently_dropped.truncate(PAGE / 8);
    }

    pub fn encode(&self) -> Vec<u8> {
        let numbers = [self.collections, self.revision, self.retired_commits];
        seal(&ROOT_KEY, &[&numbers[..], &self.recently_dropped].concat(), &[])
    }

    pub fn decode(value: &[u8]) -> Option<Self> {
        let ([collections, revision, retired_commits], rest) = unseal(&ROOT_KEY, value)?;
        let recently_dropped =
            rest.as_chunks().0.iter().map(|&number| u64::from_le_bytes(number)).collect();
        Some(Self { collections, revision, retired_commits, recently_dropped })
    }
}

/// How far one collection's base and log reach. Writing it is what commits a change.
pub struct Head {
    pub commits: u64,
    pub revision: u64,
    /// The base's generation, or 0 before the first compaction.
    pub generation: u64,
    pub base_len: u64,
    /// The offset of the first record in the log that the base does not include.
    pub log_start: u64,
    /// Its tail is kept in the head, so a small write is one value and no key of its own.
    pub log: Appender,
}

impl Head {
    pub fn new(collection: u64) -> Self {
        let log = Appender::new(StreamId { collection, generation: 0 });
        Self { commits: 0, revision: collection, generation: 0, base_len: 0, log_start: 0, log }
    }

    pub fn key(&self) -> [u8; 8] {
        self.log.stream.collection.to_be_bytes()
    }

    pub fn is_of_events(&self) -> bool {
        self.log.stream.collection & EVENTS_BIT != 0
    }

    /// The bytes that a start has to read.
    pub fn stored_len(&self) -> u64 {
        self.base_len + self.log.len() - self.log_start
    }

    pub fn log_span(&self) -> Span {
        Span { stream: self.log.stream, pages: self.log_start / PAGE as u64..self.log.full_pages }
    }

    pub fn base_span(&self) -> Span {
        let stream = StreamId { generation: self.generation, ..self.log.stream };
        Span { stream, pages: 0..self.base_len.div_ceil(PAGE as u64) }
    }

    /// The pages that this head reaches, in key order.
    pub fn spans(&self) -> impl Iterator<Item = Span> + use<> {
        [self.log_span(), self.base_span()].into_iter().filter(|span| !span.pages.is_empty())
    }

    pub fn encode(&self) -> Vec<u8> {
        let Self { commits, revision, generation, base_len, log_start, ref log } = *self;
        let numbers = [commits, revision, generation, base_len, log_start, log.full_pages];
        seal(&self.key(), &numbers, &log.tail)
    }

    pub fn decode(key: &[u8], value: &[u8]) -> Option<Self> {
        let stream =
            StreamId { collection: u64::from_be_bytes(key.try_into().ok()?), generation: 0 };
        let ([commits, revision, generation, base_len, log_start, full_pages], tail) =
            unseal(key, value)?;
        let log = Appender { stream, full_pages, tail: tail.to_vec() };
        Some(Self { commits, revision, generation, base_len, log_start, log })
    }
}
