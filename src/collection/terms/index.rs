//! Building the index, and reading its lists.

use std::ops::Range;

use hashbrown::HashTable;

use super::intern::{Interned, PendingKey, PendingTerm, Spelling, intern};
use super::key::{Key, Step};
use super::set::TermSet;
use crate::collection::attributes::Kind;
use crate::collection::blobs::Blobs;

/// One term in so many is sampled.
const SAMPLING: u32 = 8;
/// Of one key. A warning needs only one with a live row.
const MAX_FALSE_TIME_RUNS: usize = 16;

/// Which rows of a segment have which terms. It never changes once it is built.
#[derive(Default)]
pub struct Terms {
    by_row: Blobs<u32>,
    /// By term: its rows, ascending.
    postings: Blobs<u32>,
    /// By term: where its entry or its item starts in its first row's attributes.
    pub(super) offsets: Vec<u16>,
    /// By [`Step::hash_from`] their parents.
    pub(super) keys: HashTable<Key>,
    /// The first terms of the keys that stand for items, ascending. Like the next, this is kept apart
    /// because few keys need it, and every point may have a key of its own.
    item_keys: Vec<u32>,
    /// Ascending: the first instant of each key that has any, and how its times are spelled. The rest of
    /// its terms are instants too.
    first_instants: Vec<(u32, Spelling)>,
    /// Ascending: runs of the texts that look like times and are none. It has only each key's first runs.
    false_times: Vec<Range<u32>>,
    /// The prefixes of the sampled terms' values. Reading a value itself misses the cache three times.
    samples: Vec<u64>,
}

/// Orders most terms without reading their values.
struct SortKey {
    /// The key's number, and in the lowest byte the value's kind.
    key_and_kind: u64,
    value_prefix: u64,
    term: u32,
}

impl SortKey {
    fn new(term: &PendingTerm, number: u32) -> Self {
        let key_and_kind = u64::from(term.key) << 8 | term.value.kind() as u64;
        Self { key_and_kind, value_prefix: term.value.prefix(), term: number }
    }

    fn is_instant(&self) -> bool {
        self.key_and_kind as u8 == Kind::Instant as u8
    }

    fn key(&self) -> usize {
        (self.key_and_kind >> 8) as usize
    }
}

impl Terms {
    pub fn build(blobs: &Blobs) -> Self {
        if blobs.bytes().is_empty() {
            return Self::default();
        }
        let Interned { keys, pending, mut by_row } = intern(blobs);
        let mut order: Vec<_> =
            pending.iter().zip(0..).map(|(term, at)| SortKey::new(term, at)).collect();
        order.sort_unstable_by(|a, b| {
            let whole = || pending[a.term as usize].value.compare(pending[b.term as usize].value);
            (a.key_and_kind, a.value_prefix).cmp(&(b.key_and_kind, b.value_prefix)).then_with(whole)
        });

        let mut terms = Self { keys: HashTable::with_capacity(keys.len()), ..Self::default() };
        terms.samples = order.iter().step_by(SAMPLING as usize).map(|it| it.value_prefix).collect();
        let mut numbers = vec![0; pending.len()];
        let mut starts = vec![0];
        // By key. Each has a term, and comes after its parent.
        let mut first_terms = Vec::with_capacity(keys.len());
        for (of_key, pending_key) in order.chunk_by(|a, b| a.key() == b.key()).zip(&keys) {
            let start = terms.offsets.len() as u32;
            first_terms.push(start);
            let earlier_runs = terms.false_times.len();
            for &SortKey { term: at, .. } in of_key {
                if pending[at as usize].is_false_time {
                    terms.note_false_time(earlier_runs);
                }
                numbers[at as usize] = terms.offsets.len() as u32;
                starts.push(starts[terms.offsets.len()] + pending[at as usize].rows as usize);
                terms.offsets.push(pending[at as usize].offset);
            }
            let PendingKey { parent, step, spelling, .. } = *pending_key;
            let stored = of_key.partition_point(|term| !term.is_instant());
            let key = Key {
                parent: if parent == Key::TOP { parent } else { first_terms[parent as usize] },
                start,
                end: terms.offsets.len() as u32,
            };
            terms.item_keys.extend((step == Step::Items).then_some(start));
            if stored < of_key.len() {
                terms.first_instants.push((start + stored as u32, spelling));
            }
            // The table has room for every key, so it never asks for a hash again.
            let key_hash = step.hash_from(key.parent);
            terms.keys.insert_unique(key_hash, key, |_| key_hash);
        }
        by_row.bytes_mut().iter_mut().for_each(|term| *term = numbers[*term as usize]);

        let mut rows = vec![0; by_row.bytes().len()];
        let mut next = starts.clone();
        for (of_row, row) in by_row.iter().zip(0..) {
            for &term in of_row {
                rows[next[term as usize]] = row;
                next[term as usize] += 1;
            }
        }
        Self { by_row, postings: Blobs::from_offsets(rows, starts), ..terms }
    }

    /// Notes that the next term is one. `earlier_runs` belong to the keys before its own.
    fn note_false_time(&mut self, earlier_runs: usize) {
        let term = self.offsets.len() as u32;
        let runs = &mut self.false_times[earlier_runs..];
        if let Some(last) = runs.last_mut().filter(|last| last.end == term) {
            last.end += 1;
        } else if runs.len() < MAX_FALSE_TIME_RUNS {
            self.false_times.push(term..term + 1);
        }
    }

    pub fn memory(&self) -> usize {
        self.by_row.memory()
            + self.postings.memory()
            + size_of_val(&self.offsets[..])
            + size_of_val(&self.samples[..])
            + self.keys.allocation_size()
            + size_of_val(&self.item_keys[..])
            + size_of_val(&self.first_instants[..])
            + size_of_val(&self.false_times[..])
    }

    /// Narrows down where a value with this prefix belongs, among terms of its kind and of one key.
    pub(super) fn narrow(&self, Range { start, end }: Range<u32>, prefix: u64) -> Range<u32> {
        let first = start.div_ceil(SAMPLING);
        let samples = &self.samples[first as usize..end.div_ceil(SAMPLING) as usize];
        let below = first + samples.partition_point(|&sample| sample < prefix) as u32;
        let above = first + samples.partition_point(|&sample| sample <= prefix) as u32;
        let low = if below > first { (below - 1) * SAMPLING + 1 } else { start };
        low..end.min(above * SAMPLING)
    }

    pub(super) fn is_items(&self, key: &Key) -> bool {
        self.item_keys.binary_search(&key.start).is_ok()
    }

    /// The first of a key's terms that is the instant of one of its texts, or else its end.
    pub(super) fn first_instant(&self, key: &Key) -> u32 {
        self.times_of(key).map_or(key.end, |(first, _)| first)
    }

    pub(super) fn spelling(&self, key: &Key) -> Spelling {
        self.times_of(key).map_or(Spelling::NoTimes, |(_, spelling)| spelling)
    }

    fn times_of(&self, key: &Key) -> Option<(u32, Spelling)> {
        let next = self.first_instants.partition_point(|&(term, _)| term < key.start);
        self.first_instants.get(next).copied().filter(|&(term, _)| term < key.end)
    }

    pub(super) fn false_times(&self, key: &Key) -> &[Range<u32>] {
        let before = |term: u32| self.false_times.partition_point(|run| run.start < term);
        &self.false_times[before(key.start)..before(key.end)]
    }

    /// What [`Self::build`] takes at its peak, besides the index itself.
    pub fn scratch_memory(&self) -> usize {
        // A pending term, its place in the order, its number and its next row.
        let per_term = size_of::<PendingTerm>() + size_of::<SortKey>() + 4 + 8;
        per_term * self.offsets.len() + (size_of::<PendingKey>() + 4) * self.keys.len()
    }

    #[inline]
    pub fn of_row(&self, row: usize) -> &[u32] {
        self.by_row.get(row)
    }

    /// The rows of each of the terms, one term after another.
    #[inline]
    pub fn rows(&self, terms: Range<u32>) -> &[u32] {
        self.postings.run(terms.start as usize..terms.end as usize)
    }

    pub fn count(&self, terms: &TermSet) -> usize {
        terms.ranges().map(|range| self.rows(range).len()).sum()
    }
}
