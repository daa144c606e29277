//! Applying writes to a collection.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::blobs::Blobs;
use super::merge::{Merge, Merged, Tuning};
use super::points::Points;
use super::schema::Schema;
use super::segment::hash;
use super::snapshot::{Part, Snapshot};
use super::time::Time;

/// The writable side of a collection. Any number of writes share the one rebuild in
/// [`Editor::snapshot`], whether they are a group commit or a whole log at start-up.
pub struct Editor {
    snapshot: Snapshot,
    tuning: Tuning,
    /// Points written since the last snapshot, including those since replaced or deleted.
    fresh: Points,
    /// The indexes in `fresh` that still count, by id.
    latest: HashTable<u32>,
}

impl Editor {
    pub fn new(schema: Schema, tuning: Tuning) -> Self {
        let snapshot = Snapshot { schema, revision: 0, clock: Time::default(), parts: Vec::new() };
        Self { snapshot, tuning, fresh: Points::new(schema), latest: HashTable::new() }
    }

    pub fn schema(&self) -> Schema {
        self.snapshot.schema
    }

    /// Starts the next write.
    pub fn advance(&mut self, revision: u64, time: Time) {
        self.snapshot.revision = revision;
        self.snapshot.clock = self.snapshot.clock.max(time);
    }

    pub fn upsert(&mut self, points: &Points) {
        let Self { snapshot, fresh, latest, .. } = self;
        latest.reserve(points.len(), |&at| hash(fresh.ids.get(at as usize)));
        for (at, id) in points.ids.iter().enumerate() {
            let (id_hash, id_of) = (hash(id), |&at: &u32| fresh.ids.get(at as usize));
            match latest.entry(id_hash, |at| id_of(at) == id, |at| hash(id_of(at))) {
                Entry::Occupied(mut entry) => *entry.get_mut() = fresh.len() as u32,
                Entry::Vacant(entry) => {
                    entry.insert(fresh.len() as u32);
                    snapshot.kill(id, id_hash);
                }
            }
            fresh.push_from(points, at);
        }
    }

    /// Returns how many points it removed.
    pub fn delete(&mut self, ids: &Blobs) -> usize {
        let Self { snapshot, fresh, latest, .. } = self;
        let removed = ids.iter().filter(|&id| {
            let id_hash = hash(id);
            match latest.find_entry(id_hash, |&at| fresh.ids.get(at as usize) == id) {
                Ok(entry) => {
                    entry.remove();
                    true
                }
                Err(_) => snapshot.kill(id, id_hash),
            }
        });
        removed.count()
    }

    /// Rebuilds the smallest tree with the points written since the last call.
    pub fn snapshot(&mut self) -> Snapshot {
        let mut points = self.take_fresh();
        self.snapshot.tidy();
        if points.len() > 0 {
            if let Some(smallest) = self.tuning.absorbed_by_write(&self.snapshot.parts) {
                let smallest = self.snapshot.parts.remove(smallest);
                smallest.live_rows().for_each(|row| row.copy_to(&mut points));
            }
            self.snapshot.parts.push(Part::build(points));
            self.snapshot.tidy();
        }
        self.snapshot.clone()
    }

    fn take_fresh(&mut self) -> Points {
        let fresh = std::mem::replace(&mut self.fresh, Points::new(self.snapshot.schema));
        let latest = std::mem::take(&mut self.latest);
        if latest.len() == fresh.len() {
            return fresh;
        }
        let mut counts = vec![false; fresh.len()];
        latest.into_iter().for_each(|at| counts[at as usize] = true);
        let mut points = Points::new(fresh.schema);
        (0..fresh.len()).filter(|&at| counts[at]).for_each(|at| points.push_from(&fresh, at));
        points
    }

    /// The background merge that is due, if any, when no write has come for `idle`.
    pub fn plan_merge(&mut self, idle: std::time::Duration) -> Option<Merge> {
        self.tuning.plan_merge(&mut self.snapshot, idle)
    }

    pub fn install(&mut self, merged: Merged) {
        merged.install(&mut self.snapshot);
    }

    /// Whether no merge can become due without another write.
    pub fn is_settled(&self) -> bool {
        match &self.snapshot.parts[..] {
            [only] => only.dead.count() == 0,
            parts => parts.is_empty(),
        }
    }
}
