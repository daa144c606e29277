//! The index of a segment's attributes.
//!
//! A *term* is one top-level key with one value. Terms are numbered in order of key, then type,
//! then value, so any comparison is a range of terms. Each row lists its terms and each term its
//! rows. Keys and values are not copied: a term points into the attributes of its first row. So
//! the index takes at most 32 bytes or so per attribute, however many different keys there are.

use std::cmp::Ordering;
use std::ops::Range;

use hashbrown::HashTable;

use super::attributes::{self, LocatedEntry, Value};
use super::blobs::Blobs;
use super::hash::hash;

/// Which rows of a segment have which terms. It never changes once it is built.
#[derive(Default)]
pub struct Terms {
    by_row: Blobs<u32>,
    /// By term: its rows, ascending.
    postings: Blobs<u32>,
    /// By term: where its entry starts in its first row's attributes.
    offsets: Vec<u16>,
    /// The terms of each key, by the key's hash.
    keys: HashTable<Range<u32>>,
}

/// A term while the index is being built.
struct PendingTerm<'a> {
    key: u32,
    value: Value<'a>,
    offset: u16,
    rows: u32,
}

struct Key<'a> {
    text: &'a [u8],
    last_row: usize,
}

/// What [`intern`] finds, numbered in order of appearance.
struct Interned<'a> {
    keys: Vec<Key<'a>>,
    pending: Vec<PendingTerm<'a>>,
    /// Each row's terms, by those numbers.
    by_row: Blobs<u32>,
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
        let key_and_kind = u64::from(term.key) << 8 | u64::from(term.value.kind());
        Self { key_and_kind, value_prefix: term.value.prefix(), term: number }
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
        let mut numbers = vec![0; pending.len()];
        let mut starts = vec![0];
        for of_key in order.chunk_by(|a, b| a.key() == b.key()) {
            let first = terms.offsets.len() as u32;
            for &SortKey { term: at, .. } in of_key {
                numbers[at as usize] = terms.offsets.len() as u32;
                starts.push(starts[terms.offsets.len()] + pending[at as usize].rows as usize);
                terms.offsets.push(pending[at as usize].offset);
            }
            // The table has room for every key, so it never asks for a hash again.
            let key_hash = hash(keys[of_key[0].key()].text);
            terms.keys.insert_unique(key_hash, first..terms.offsets.len() as u32, |_| key_hash);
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

    pub fn memory(&self) -> usize {
        self.by_row.memory()
            + self.postings.memory()
            + size_of_val(&self.offsets[..])
            + self.keys.allocation_size()
    }

    /// What [`Self::build`] takes at its peak, besides the index itself.
    pub fn scratch_memory(&self) -> usize {
        // A pending term, its place in the order, its number and its next row.
        let per_term = size_of::<PendingTerm>() + size_of::<SortKey>() + 4 + 8;
        per_term * self.offsets.len() + size_of::<Key>() * self.keys.len()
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

#[cfg(test)]
thread_local! {
    /// How many pending terms [`intern`] has looked at on this thread.
    pub static COMPARISONS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Finds the distinct keys and terms of some rows.
fn intern(blobs: &Blobs) -> Interned<'_> {
    let mut keys = Vec::<Key>::new();
    let mut pending = Vec::<PendingTerm>::new();
    let mut by_row = Blobs::default();
    let mut key_numbers = HashTable::<u32>::new();
    let mut term_numbers = HashTable::<(u32, u32)>::new();
    let mut entries = Vec::new();
    let mut of_row = Vec::new();
    // Half of the hash is kept beside the number, so that growing the table reads no values.
    let spread = |half: u32| u64::from(half).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    for (row, blob) in blobs.iter().enumerate() {
        entries.extend(attributes::located_entries(blob));
        // In protobuf, the last entry of a repeated key wins.
        while let Some(LocatedEntry { offset, key: text, value }) = entries.pop() {
            let key = key_numbers.entry(
                hash(text),
                |&at| keys[at as usize].text == text,
                |&at| hash(keys[at as usize].text),
            );
            let key = *key.or_insert(keys.len() as u32).get();
            if key as usize == keys.len() {
                keys.push(Key { text, last_row: row });
            } else if std::mem::replace(&mut keys[key as usize].last_row, row) == row {
                continue;
            }
            let half = value.hash_with(text) as u32;
            let is_same = |&(at, its): &(u32, u32)| {
                #[cfg(test)]
                COMPARISONS.set(COMPARISONS.get() + 1);
                its == half
                    && pending[at as usize].key == key
                    && pending[at as usize].value.compare(value).is_eq()
            };
            let entry = term_numbers.entry(spread(half), is_same, |&(_, half)| spread(half));
            let number = entry.or_insert((pending.len() as u32, half)).get().0;
            if number as usize == pending.len() {
                pending.push(PendingTerm { key, value, offset: offset as u16, rows: 0 });
            }
            pending[number as usize].rows += 1;
            of_row.push(number);
        }
        by_row.push(&of_row);
        of_row.clear();
    }
    Interned { keys, pending, by_row }
}

/// Finds terms by key and value.
#[derive(Clone, Copy)]
pub struct Dictionary<'a> {
    pub terms: &'a Terms,
    pub attributes: &'a Blobs,
}

impl<'a> Dictionary<'a> {
    fn entry(self, term: u32) -> (&'a [u8], Value<'a>) {
        let blob = self.attributes.get(self.terms.rows(term..term + 1)[0] as usize);
        let from_entry = &blob[usize::from(self.terms.offsets[term as usize])..];
        attributes::entries(from_entry).flatten().next().unwrap_or((&[], Value::Null))
    }

    pub fn of_key(self, key: &str) -> Range<u32> {
        let found = self
            .terms
            .keys
            .find(hash(key.as_bytes()), |terms| self.entry(terms.start).0 == key.as_bytes());
        found.cloned().unwrap_or_default()
    }

    /// Those of a key's terms that have the type of `value`.
    pub fn of_kind(self, of_key: Range<u32>, value: Value) -> Range<u32> {
        let is_kind = |term| self.entry(term).1.kind() == value.kind();
        if of_key.is_empty() || is_kind(of_key.start) && is_kind(of_key.end - 1) {
            return of_key;
        }
        let start = self.first_not(of_key.clone(), |term| term.kind() < value.kind());
        start..self.first_not(start..of_key.end, |term| term.kind() == value.kind())
    }

    /// The one of a key's terms that has this value, or the empty range where it would be.
    pub fn equal(self, of_key: Range<u32>, value: Value) -> Range<u32> {
        let start = self.first_not(of_key.clone(), |term| term.compare(value) == Ordering::Less);
        start..start + u32::from(start < of_key.end && self.entry(start).1.compare(value).is_eq())
    }

    fn first_not(
        self,
        Range { mut start, mut end }: Range<u32>,
        holds: impl Fn(Value) -> bool,
    ) -> u32 {
        while start < end {
            let middle = start.midpoint(end);
            (start, end) =
                if holds(self.entry(middle).1) { (middle + 1, end) } else { (start, middle) };
        }
        start
    }
}

/// Ranges of terms that are ascending, apart and not empty.
#[derive(Clone, Default)]
pub struct TermSet(Vec<Range<u32>>);

impl FromIterator<Range<u32>> for TermSet {
    fn from_iter<I: IntoIterator<Item = Range<u32>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = kept.end.max(if touches { next.end } else { 0 });
            touches
        });
        Self(ranges)
    }
}

impl TermSet {
    pub fn ranges(&self) -> impl Iterator<Item = Range<u32>> {
        self.0.iter().cloned()
    }

    pub fn into_ranges(self) -> Vec<Range<u32>> {
        self.0
    }

    /// Its term, if it has exactly one.
    #[inline]
    pub fn only(&self) -> Option<u32> {
        match &self.0[..] {
            [range] if range.len() == 1 => Some(range.start),
            _ => None,
        }
    }

    /// Whether it holds any of `terms`.
    #[inline]
    pub fn meets(&self, terms: &[u32]) -> bool {
        if let [range] = &self.0[..] {
            return terms.iter().fold(false, |met, term| met | range.contains(term));
        }
        let following = |term: u32| self.0.get(self.0.partition_point(|range| range.end <= term));
        terms.iter().any(|&term| following(term).is_some_and(|range| range.start <= term))
    }

    /// The rest of `whole`, which holds all of this set.
    pub fn complement(&self, whole: Range<u32>) -> Self {
        let starts = [whole.start].into_iter().chain(self.ranges().map(|range| range.end));
        let ends = self.ranges().map(|range| range.start).chain([whole.end]);
        starts.zip(ends).map(|(start, end)| start..end).collect()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let outside = [self, other].map(|set| set.complement(0..u32::MAX).0).concat();
        Self::from_iter(outside).complement(0..u32::MAX)
    }
}
