//! Finding the distinct keys and terms of some rows.

use hashbrown::HashTable;

use super::key::{Key, Step};
use crate::collection::attributes::{self, StoredEntry, Value};
use crate::collection::blobs::Blobs;
use crate::collection::time::{looks_like_time, spelling_of};

const NO_ROW: u32 = u32::MAX;

/// A key while the index is being built.
pub struct PendingKey<'a> {
    /// The number of another key, or [`Key::TOP`].
    pub parent: u32,
    pub step: Step<'a>,
    pub spelling: Spelling,
    hash: u64,
    last_row: u32,
}

/// How the times of a key are [spelled](spelling_of).
#[derive(Clone, Copy, PartialEq)]
pub enum Spelling {
    NoTimes,
    One(u32),
    Several,
}

impl Spelling {
    fn add(&mut self, time: &[u8]) {
        let its = Self::One(spelling_of(time));
        *self = if *self == Self::NoTimes || *self == its { its } else { Self::Several };
    }
}

/// A term while the index is being built.
pub struct PendingTerm<'a> {
    pub key: u32,
    pub value: Value<'a>,
    pub offset: u16,
    pub rows: u32,
    last_row: u32,
    /// If so, that is the next term. Each text has its own, even if another means the same instant.
    has_instant: bool,
    /// Whether it is a text that looks like a time, and stands for no instant.
    pub is_false_time: bool,
}

/// What [`intern`] finds, numbered in order of appearance.
#[derive(Default)]
pub struct Interned<'a> {
    pub keys: Vec<PendingKey<'a>>,
    pub pending: Vec<PendingTerm<'a>>,
    /// Each row's terms, by those numbers.
    pub by_row: Blobs<u32>,
}

#[cfg(test)]
thread_local! {
    /// How many pending terms [`intern`] has looked at on this thread.
    pub static COMPARISONS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

pub fn intern(blobs: &Blobs) -> Interned<'_> {
    let mut interner = Interner::default();
    for (blob, row) in blobs.iter().zip(0..) {
        interner.row = row;
        interner.blob = blob;
        interner.add_object(Key::TOP, blob);
        interner.found.by_row.push(&interner.of_row);
        interner.of_row.clear();
    }
    interner.found
}

#[derive(Default)]
struct Interner<'a> {
    found: Interned<'a>,
    key_numbers: HashTable<u32>,
    /// Half of the hash is kept beside the number, so that growing the table reads no values.
    term_numbers: HashTable<(u32, u32)>,
    /// The row that is being read, its attributes, and its terms so far.
    row: u32,
    blob: &'a [u8],
    of_row: Vec<u32>,
    /// The entries still to add, of the objects that are being read.
    entries: Vec<StoredEntry<'a>>,
}

impl<'a> Interner<'a> {
    fn add_object(&mut self, parent: u32, object: &'a [u8]) {
        let outer = self.entries.len();
        self.entries.extend(attributes::stored_entries(object));
        // Backwards, because in protobuf the last entry of a repeated key wins.
        while self.entries.len() > outer
            && let Some(StoredEntry { encoded, key: name, value }) = self.entries.pop()
        {
            let key = self.key_number(parent, Step::Name(name));
            let last_row = &mut self.found.keys[key as usize].last_row;
            if std::mem::replace(last_row, self.row) == self.row {
                continue;
            }
            self.add_term(key, value, encoded);
            match value {
                Value::Object(inner) => self.add_object(key, inner),
                Value::List(list) if !list.is_empty() => {
                    let items = self.key_number(key, Step::Items);
                    for (encoded, item) in attributes::stored_items(list) {
                        self.add_term(items, item, encoded);
                    }
                }
                _ => {}
            }
        }
    }

    #[inline]
    fn key_number(&mut self, parent: u32, step: Step<'a>) -> u32 {
        let keys = &mut self.found.keys;
        let hash = step.hash_from(parent);
        let is_same =
            |&at: &u32| keys[at as usize].parent == parent && keys[at as usize].step == step;
        let entry = self.key_numbers.entry(hash, is_same, |&at| keys[at as usize].hash);
        let number = *entry.or_insert(keys.len() as u32).get();
        if number as usize == keys.len() {
            keys.push(PendingKey {
                parent,
                step,
                spelling: Spelling::NoTimes,
                hash,
                last_row: NO_ROW,
            });
        }
        number
    }

    /// `encoded` is the part of the row's blob that the value was read from.
    #[inline]
    fn add_term(&mut self, key: u32, value: Value<'a>, encoded: &[u8]) {
        let pending = &mut self.found.pending;
        let spread = |half: u32| u64::from(half).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let half = value.hash_with(&key.to_le_bytes()) as u32;
        let is_same = |&(at, its): &(u32, u32)| {
            #[cfg(test)]
            COMPARISONS.set(COMPARISONS.get() + 1);
            its == half
                && pending[at as usize].key == key
                && pending[at as usize].value.compare(value).is_eq()
        };
        let entry = self.term_numbers.entry(spread(half), is_same, |&(_, half)| spread(half));
        let number = entry.or_insert((pending.len() as u32, half)).get().0;
        if number as usize == pending.len() {
            let offset = (encoded.as_ptr().addr() - self.blob.as_ptr().addr()) as u16;
            let instant = value.instant();
            let mut is_false_time = false;
            match value {
                Value::Text(time) if instant.is_some() => {
                    self.found.keys[key as usize].spelling.add(time)
                }
                Value::Text(text) => is_false_time = looks_like_time(text),
                _ => {}
            }
            let new = |value, has_instant| PendingTerm {
                key,
                value,
                offset,
                rows: 0,
                last_row: NO_ROW,
                has_instant,
                is_false_time,
            };
            pending.push(new(value, instant.is_some()));
            pending.extend(instant.map(|instant| new(instant, false)));
        }
        let term = &mut pending[number as usize];
        // A list may repeat an item.
        if std::mem::replace(&mut term.last_row, self.row) == self.row {
            return;
        }
        for number in number..number + 1 + u32::from(term.has_instant) {
            pending[number as usize].rows += 1;
            self.of_row.push(number);
        }
    }
}
