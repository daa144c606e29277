//! What a change does to the collections, and how readers come to see it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::memory::Memory;
use super::published::{Collection, Published, Reached};
use super::{Action, Change, Error};
use crate::collection::{Editor, Footprint, Points, Time, Tuning};
use crate::store::EventLog;
use crate::support::mutex::lock;

/// A replay builds a tree once it holds this much of points that it has replaced again.
const MAX_WASTED_BYTES: usize = 32 << 20;

/// The writer's side of one collection.
pub struct Entry {
    pub editor: Editor,
    pub collection: Arc<Collection>,
    pub last_write: Instant,
    /// Of the snapshot that was last published.
    pub footprint: Footprint,
    pub spent: Spent,
}

/// What a collection's writes have cost the writer's thread in one round.
#[derive(Default)]
pub struct Spent {
    pub round: u64,
    pub time: Duration,
    pub bytes: usize,
}

/// Applies a change that suits the editor's collection, and returns how many points or zones it deleted.
pub fn apply_change(editor: &mut Editor, revision: u64, change: &Change) -> usize {
    // Events have the revision and the time of an earlier write.
    if !matches!(change.action, Action::Events(_)) {
        editor.advance(revision, change.time);
    }
    match &change.action {
        Action::Delete(ids) => return editor.delete(ids),
        Action::DeleteZones(ids) => return editor.zones_mut().delete(ids.iter()),
        Action::Upsert(points) => editor.upsert(points),
        Action::UpsertZones(batch) => editor.zones_mut().upsert(batch.zones()),
        Action::Create(_) | Action::Drop | Action::Expire | Action::Events(_) => {}
    }
    0
}

impl Entry {
    fn publish(&mut self, memory: &Memory) {
        let snapshot = Arc::new(self.editor.snapshot());
        memory.count_trees(&snapshot);
        self.collection.publish(&snapshot);
        let is_watched = self.collection.hub.publish(snapshot, self.editor.touched.take());
        self.editor.touched = is_watched.then(|| Points::new(self.editor.schema()));
    }
}

/// The writer's side of the collections. Nothing applied is visible before [`Catalog::publish`].
pub struct Catalog {
    pub entries: BTreeMap<String, Entry>,
    tuning: Tuning,
    pub published: Arc<Published>,
    touched: BTreeSet<String>,
    dropped: Vec<Entry>,
    names_changed: bool,
    last_replayed: String,
}

impl Catalog {
    pub fn new(tuning: Tuning, published: Published) -> Self {
        Self {
            entries: BTreeMap::new(),
            tuning,
            published: Arc::new(published),
            touched: BTreeSet::new(),
            dropped: Vec::new(),
            names_changed: false,
            last_replayed: String::new(),
        }
    }

    pub fn editor(&self, name: &str) -> Option<&Editor> {
        self.entries.get(name).map(|entry| &entry.editor)
    }

    /// A change that is refused has no effect.
    pub fn apply(&mut self, revision: u64, change: &Change) -> Result<(), Error> {
        let name = &change.collection;
        if let Action::Create(schema) = change.action {
            if self.entries.contains_key(name) {
                return Err(Error::AlreadyExists(name.clone()));
            }
            let mut editor = Editor::new(schema, self.tuning);
            let clock = Arc::clone(&self.published.clock);
            let entry = Entry {
                collection: Arc::new(Collection::new(name, editor.snapshot(), clock)),
                editor,
                last_write: Instant::now(),
                footprint: Footprint::default(),
                spent: Spent::default(),
            };
            self.entries.insert(name.clone(), entry);
            self.names_changed = true;
        }
        let entry = self.entries.get_mut(name).ok_or_else(|| Error::NotFound(name.clone()))?;
        if change.action.schema().is_some_and(|schema| schema != entry.editor.schema()) {
            return Err(Error::Recreated(name.clone()));
        }
        apply_change(&mut entry.editor, revision, change);
        if let Action::Drop = change.action {
            self.dropped.extend(self.entries.remove(name));
        }
        self.touch(name);
        Ok(())
    }

    /// [`Self::apply`], for stored changes, which come one collection after another. It builds trees as
    /// it goes, since the collections' histories can be far larger than their points.
    pub fn replay(&mut self, revision: u64, change: &Change) -> Result<(), Error> {
        let is_next_collection = self.last_replayed != change.collection;
        if let Some(Entry { editor, .. }) = self.entries.get_mut(&self.last_replayed)
            && (is_next_collection || editor.is_mostly_waste(MAX_WASTED_BYTES))
        {
            editor.snapshot();
        }
        if is_next_collection {
            self.last_replayed.clone_from(&change.collection);
        }
        self.apply(revision, change)
    }

    /// Notes that a collection's editor has changed.
    pub fn touch(&mut self, name: &str) {
        if !self.touched.contains(name) {
            self.touched.insert(name.into());
        }
    }

    /// Takes a collection's editor for a job. A copy stands in for it, which must not be changed.
    pub fn lend_editor(&mut self, name: &str) -> Option<Editor> {
        let entry = self.entries.get_mut(name)?;
        let stand_in = Editor::resume(entry.editor.snapshot(), self.tuning);
        Some(std::mem::replace(&mut entry.editor, stand_in))
    }

    /// Empties a collection that is about to be filled again, and keeps its watchers.
    pub fn clear(&mut self, name: &str, revision: u64, time: Time) {
        if let Some(entry) = self.entries.get_mut(name) {
            entry.editor = Editor::new(entry.editor.schema(), self.tuning);
            entry.editor.advance(revision, time);
            self.touched.insert(name.into());
        }
    }

    /// Shows readers the trees of one collection as they are now.
    pub fn publish_one(&mut self, name: &str) {
        let Some(entry) = self.entries.get_mut(name) else { return };
        entry.publish(&self.published.memory);
        let new = entry.editor.footprint();
        let old = std::mem::replace(&mut entry.footprint, new);
        self.update_memory(old, new);
    }

    fn update_memory(&self, old: Footprint, new: Footprint) {
        self.published.memory.update(old, new, self.entries.values().map(|entry| entry.footprint));
    }

    /// Shows readers all that was applied, and returns the names of the collections it touched.
    pub fn publish(
        &mut self,
        reached: Reached,
        position: &[u8],
        events: Vec<(String, EventLog)>,
    ) -> BTreeSet<String> {
        let published = Arc::clone(&self.published);
        let mut publishing = lock(&published.publishing);
        position.clone_into(&mut publishing);
        // First, so that whoever has seen a revision can read its events.
        for (name, log) in events {
            if let Some(entry) = self.entries.get(&name) {
                entry.collection.events.send_replace(Some(log));
            }
        }
        let touched = std::mem::take(&mut self.touched);
        for name in &touched {
            self.publish_one(name);
            if let Some(entry) = self.entries.get_mut(name) {
                entry.last_write = Instant::now();
            }
        }
        if std::mem::take(&mut self.names_changed) || !self.dropped.is_empty() {
            let all =
                self.entries.iter().map(|(name, entry)| (name.clone(), entry.collection.clone()));
            self.published.collections.store(Arc::new(all.collect()));
        }
        for entry in std::mem::take(&mut self.dropped) {
            self.update_memory(entry.footprint, Footprint::default());
            entry.collection.hub.close();
            entry.collection.events.send_replace(None);
        }
        self.published.reached.send_replace(reached);
        touched
    }
}
