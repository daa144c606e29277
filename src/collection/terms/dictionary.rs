//! Finding terms by key and value.

use std::ops::Range;

use super::index::Terms;
use super::intern::Spelling;
use super::key::{Key, Step};
use crate::collection::attributes::{self, Kind, Value};
use crate::collection::blobs::Blobs;
use crate::collection::time::{Time, spelling_of};

/// A segment's index, with the attributes that it points into.
#[derive(Clone, Copy)]
pub struct Dictionary<'a> {
    pub terms: &'a Terms,
    pub attributes: &'a Blobs,
}

impl<'a> Dictionary<'a> {
    /// A term's entry or item, and all that follows it in its first row.
    fn encoded(self, term: u32) -> &'a [u8] {
        let blob = self.attributes.get(self.terms.rows(term..term + 1)[0] as usize);
        &blob[usize::from(self.terms.offsets[term as usize])..]
    }

    /// The value of a term that is not an instant.
    pub fn stored_value(self, term: u32, is_item: bool) -> Value<'a> {
        let encoded = self.encoded(term);
        let value = if is_item {
            attributes::stored_items(encoded).next().map(|(_, value)| value)
        } else {
            attributes::stored_entries(encoded).next().map(|entry| entry.value)
        };
        value.unwrap_or(Value::Null)
    }

    fn step(self, key: &Key) -> Step<'a> {
        if self.terms.is_items(key) {
            return Step::Items;
        }
        let first = attributes::stored_entries(self.encoded(key.start)).next();
        Step::Name(first.map_or(&[], |entry| entry.key))
    }

    fn child(self, parent: u32, step: Step) -> Option<Key> {
        let is_it = |key: &Key| key.parent == parent && self.step(key) == step;
        self.terms.keys.find(step.hash_from(parent), is_it).copied()
    }

    fn follow(self, path: &[String]) -> Option<Key> {
        let top = Key { start: Key::TOP, ..Key::default() };
        path.iter()
            .try_fold(top, |parent, name| self.child(parent.start, Step::Name(name.as_bytes())))
    }

    fn terms_of(self, key: Key, is_items: bool) -> KeyTerms<'a> {
        KeyTerms { dictionary: self, key, is_items, first_instant: self.terms.first_instant(&key) }
    }

    /// The terms of the key at a path of one or more names.
    pub fn of_key(self, path: &[String]) -> KeyTerms<'a> {
        self.terms_of(self.follow(path).unwrap_or_default(), false)
    }

    /// The keys directly under a path, which may be empty, with their names. It looks among at most
    /// `most` of all the keys.
    pub fn keys_under(
        self,
        path: &[String],
        most: usize,
    ) -> impl Iterator<Item = (&'a [u8], KeyTerms<'a>)> {
        let parent = self.follow(path).map(|key| key.start);
        let children =
            self.terms.keys.iter().take(most).filter(move |key| Some(key.parent) == parent);
        children.filter_map(move |&key| match self.step(&key) {
            Step::Name(name) => Some((name, self.terms_of(key, false))),
            Step::Items => None,
        })
    }
}

/// The terms of one key. It has none if no row has that key.
#[derive(Clone, Copy)]
pub struct KeyTerms<'a> {
    dictionary: Dictionary<'a>,
    key: Key,
    is_items: bool,
    first_instant: u32,
}

impl<'a> KeyTerms<'a> {
    /// The terms of the items of this key's lists.
    pub fn items(self) -> Self {
        let found =
            (!self.stored().is_empty()).then(|| self.dictionary.child(self.key.start, Step::Items));
        self.dictionary.terms_of(found.flatten().unwrap_or_default(), true)
    }

    pub fn is_items(self) -> bool {
        self.is_items
    }

    /// All but the instants: one term for each value as it is stored.
    pub fn stored(self) -> Range<u32> {
        self.key.start..self.first_instant
    }

    pub fn value(self, term: u32) -> Value<'a> {
        let stored = self.dictionary.stored_value(term, self.is_items);
        if term < self.first_instant { stored } else { stored.instant().unwrap_or(Value::Null) }
    }

    /// Whether all its times are written as this one is, so that they compare with it rightly as texts.
    pub fn spells_times_as(self, time: &[u8]) -> bool {
        match self.dictionary.terms.spelling(&self.key) {
            Spelling::NoTimes => true,
            Spelling::One(its) => Time::parse(time).is_some() && its == spelling_of(time),
            Spelling::Several => false,
        }
    }

    /// Some runs of the texts that look like times and are none, if it has any such.
    pub fn false_times(self) -> &'a [Range<u32>] {
        self.dictionary.terms.false_times(&self.key)
    }

    pub fn of_kind(self, kind: Kind) -> Range<u32> {
        if kind == Kind::Instant {
            return self.first_instant..self.key.end;
        }
        let stored = self.stored();
        let is_kind = |term| self.value(term).kind() == kind;
        if stored.is_empty() || is_kind(stored.start) && is_kind(stored.end - 1) {
            return stored;
        }
        let start = self.first_not(stored.clone(), |value| value.kind() < kind);
        start..self.first_not(start..stored.end, |value| value.kind() == kind)
    }

    /// The terms that have this value, or the empty range where they would be.
    pub fn equal(self, wanted: Value) -> Range<u32> {
        let within = self.of_kind(wanted.kind());
        let near = self.dictionary.terms.narrow(within, wanted.prefix());
        let start = self.first_not(near.clone(), |value| value.compare(wanted).is_lt());
        // Only an instant can have more than one.
        let end = if wanted.kind() == Kind::Instant { near.end } else { near.end.min(start + 1) };
        start..self.first_not(start..end, |value| value.compare(wanted).is_eq())
    }

    /// The first of some texts that is not before these bytes.
    pub fn first_text_from(self, texts: Range<u32>, bytes: &[u8]) -> u32 {
        let wanted = Value::Text(bytes);
        let near = self.dictionary.terms.narrow(texts, wanted.prefix());
        self.first_not(near, |value| value.compare(wanted).is_lt())
    }

    /// The first term of a range for which `holds` is false. It must be false for all that follow.
    fn first_not(
        self,
        Range { mut start, mut end }: Range<u32>,
        holds: impl Fn(Value) -> bool,
    ) -> u32 {
        while start < end {
            let middle = start.midpoint(end);
            (start, end) =
                if holds(self.value(middle)) { (middle + 1, end) } else { (start, middle) };
        }
        start
    }
}
