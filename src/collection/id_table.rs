//! Finding the newest point with an id, among points that are not yet in a segment.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::blobs::Blobs;

/// Lookups come in runs of this many, whose cache misses overlap.
pub const RUN: usize = 32;

/// Indexes into a column of ids, by those ids. Its methods must all be given that column.
#[derive(Default)]
pub struct IdTable(HashTable<Slot>);

#[derive(Clone, Copy)]
struct Slot {
    index: u32,
    /// Kept so that the table can grow without reading every id again.
    short_hash: u32,
}

/// The table takes its place from the low bits, and its tag from the high ones.
#[inline]
fn spread(short_hash: u32) -> u64 {
    u64::from(short_hash).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

#[inline]
fn holds<'a>(ids: &'a Blobs, id: &'a [u8], hash: u64) -> impl Fn(&Slot) -> bool + 'a {
    move |slot| slot.short_hash == hash as u32 && ids.get(slot.index as usize) == id
}

/// Brings the place of a hash into the cache. A lookup that finds nothing has no branch to wait for.
#[inline]
pub fn warm<T>(table: &HashTable<T>, hash: u64) {
    std::hint::black_box(table.find(hash, |_| std::hint::black_box(false)).is_some());
}

impl IdTable {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn indexes(&self) -> impl Iterator<Item = u32> {
        self.0.iter().map(|slot| slot.index)
    }

    pub fn reserve(&mut self, more: usize) {
        self.0.reserve(more, |slot| spread(slot.short_hash));
    }

    #[inline]
    pub fn warm(&self, hash: u64) {
        warm(&self.0, spread(hash as u32));
    }

    pub fn find(&self, ids: &Blobs, id: &[u8], hash: u64) -> Option<u32> {
        self.0.find(spread(hash as u32), holds(ids, id, hash)).map(|slot| slot.index)
    }

    /// Notes that the id is about to be appended to the column. Returns whether it is a new one.
    #[inline]
    pub fn set_to_next(&mut self, ids: &Blobs, id: &[u8], hash: u64) -> bool {
        let slot = Slot { index: ids.len() as u32, short_hash: hash as u32 };
        let rehash = |slot: &Slot| spread(slot.short_hash);
        let entry = self.0.entry(rehash(&slot), holds(ids, id, hash), rehash);
        let is_new = matches!(entry, Entry::Vacant(_));
        entry.insert(slot);
        is_new
    }

    pub fn remove(&mut self, ids: &Blobs, id: &[u8], hash: u64) -> Option<u32> {
        let entry = self.0.find_entry(spread(hash as u32), holds(ids, id, hash)).ok()?;
        Some(entry.remove().0.index)
    }
}
