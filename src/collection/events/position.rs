//! A place in the order of a collection's events.

use std::cmp::Ordering;

use super::block::Event;
use crate::collection::time::Time;
use crate::kdtree::compare_ids;

/// The place just after one event. Events are ordered by revision, then by the point's id, and then
/// as they happened. It means the same on every replica.
#[derive(Clone, Debug, PartialEq)]
pub struct Position {
    pub revision: u64,
    /// Empty for an origin.
    pub id: Vec<u8>,
    /// How many events of that point in that revision it is past.
    pub count: u32,
    /// The low bits of the write's time. Restoring an old backup lets revisions be used again, and
    /// this tells the two histories apart.
    pub stamp: u64,
}

impl Position {
    /// The place of a collection that has had no event up to a revision.
    pub fn origin(revision: u64) -> Self {
        Self { revision, id: Vec::new(), count: 0, stamp: 0 }
    }

    pub fn is_origin(&self) -> bool {
        self.id.is_empty()
    }

    pub fn after(revision: u64, time: Time, event: &Event) -> Self {
        Self { revision, id: event.point.id.into(), count: event.count, stamp: time.0 as u64 }
    }

    /// Orders the places at which the events of several shards start or end. The greatest is that of
    /// them all together: an origin counts only if no shard has had an event.
    pub fn compare_across_shards(&self, other: &Self) -> Ordering {
        other.is_origin().cmp(&self.is_origin()).then_with(|| self.compare(other))
    }

    /// It leaves out the stamp.
    pub fn compare(&self, other: &Self) -> Ordering {
        let by_id = || compare_ids(&self.id, &other.id).then(self.count.cmp(&other.count));
        self.revision.cmp(&other.revision).then_with(by_id)
    }
}
