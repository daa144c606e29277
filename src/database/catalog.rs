//! What a change does to the collections, and how readers come to see it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use super::memory::Memory;
use super::published::{Collection, Published};
use super::{Action, Applied, Change, Error};
use crate::collection::{Editor, Footprint, Points, Skipped, Time, Tuning};
use crate::store::EventLog;
use crate::support::mutex::lock;

/// The writer's side of one collection.
pub struct Entry {
    pub editor: Editor,
    pub collection: Arc<Collection>,
    pub last_write: Instant,
    /// Of the snapshot that was last published.
    footprint: Footprint,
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
}

impl Catalog {
    /// `budget` is the memory for trees and their merges.
    pub fn new(tuning: Tuning, budget: usize) -> Self {
        Self {
            entries: BTreeMap::new(),
            tuning,
            published: Arc::new(Published::new(Memory::new(budget))),
            touched: BTreeSet::new(),
            dropped: Vec::new(),
            names_changed: false,
        }
    }

    /// The editor of the collection that a change is for, if the change suits it.
    pub fn editor_for(&mut self, change: &Change) -> Result<&mut Editor, Error> {
        let name = &change.collection;
        let entry = self.entries.get_mut(name).ok_or_else(|| Error::NotFound(name.clone()))?;
        if change.action.schema().is_some_and(|schema| schema != entry.editor.schema()) {
            return Err(Error::Recreated(name.clone()));
        }
        Ok(&mut entry.editor)
    }

    /// A change that is refused has no effect.
    pub fn apply(&mut self, revision: u64, change: &Change) -> Result<Applied, Error> {
        let name = &change.collection;
        if let Action::Create(schema) = change.action {
            if self.entries.contains_key(name) {
                return Err(Error::AlreadyExists(name.clone()));
            }
            let mut editor = Editor::new(schema, self.tuning);
            let clock = Arc::clone(&self.published.clock);
            let collection = Arc::new(Collection::new(name, editor.snapshot(), clock));
            self.entries.insert(
                name.clone(),
                Entry {
                    editor,
                    collection,
                    last_write: Instant::now(),
                    footprint: Footprint::default(),
                },
            );
        }
        let editor = self.editor_for(change)?;
        // Events have the revision and the time of an earlier write.
        if !matches!(change.action, Action::Events(_)) {
            editor.advance(revision, change.time);
        }
        let mut deleted = 0;
        match &change.action {
            Action::Create(_) => self.names_changed = true,
            Action::Drop => self.dropped.extend(self.entries.remove(name)),
            Action::Expire | Action::Events(_) => {}
            Action::Upsert(points) => editor.upsert(points),
            Action::Delete(ids) => deleted = editor.delete(ids),
            Action::UpsertZones(batch) => editor.zones_mut().upsert(batch.zones()),
            Action::DeleteZones(ids) => deleted = editor.zones_mut().delete(ids.iter()),
        }
        if !self.touched.contains(name) {
            self.touched.insert(name.clone());
        }
        Ok(Applied { revision, deleted, skipped: Skipped::default() })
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
        revision: u64,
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
        self.published.revision.send_replace(revision);
        touched
    }
}
