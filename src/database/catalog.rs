//! What a change does to the collections, and how readers come to see it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use arc_swap::ArcSwap;
use tokio::sync::watch;

use super::watch::Hub;
use super::{Action, Applied, Change, Error};
use crate::collection::{Editor, Points, Snapshot, Time, Tuning};
use crate::mutex::lock;

/// All that readers see.
#[derive(Default)]
pub struct Published {
    pub collections: ArcSwap<BTreeMap<String, Arc<Collection>>>,
    /// The revision of the last commit, in any collection.
    pub revision: watch::Sender<u64>,
    /// Held while a commit is being published, for a reader of all collections at one moment.
    /// Its content is a replica's position at that commit.
    pub publishing: Mutex<Vec<u8>>,
    /// As of a replica's last commit: the memory of its points, and the bytes in its store.
    pub usage: Mutex<(usize, u64)>,
    /// The expiries that a replica should propose to its group.
    pub due_expiries: watch::Sender<Vec<Change>>,
    /// Why the writer stopped, if the store failed.
    pub failure: OnceLock<String>,
}

/// One collection, from its creation to its deletion.
pub struct Collection {
    /// As its changes left it. What is stored or sent comes from this, and so from no local clock.
    pub logged: ArcSwap<Snapshot>,
    snapshot: ArcSwap<Snapshot>,
    pub hub: Arc<Hub>,
}

impl Collection {
    fn new(name: &str, snapshot: Snapshot) -> Self {
        let snapshot = Arc::new(snapshot);
        Self {
            hub: Arc::new(Hub::new(name, Arc::clone(&snapshot))),
            logged: ArcSwap::new(Arc::clone(&snapshot)),
            snapshot: ArcSwap::new(snapshot),
        }
    }

    /// The latest revision, less what has expired since. The writer logs an expiry a moment later,
    /// so until then the first reader to notice masks the points for all.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        let published = self.snapshot.load_full();
        if published.next_expiry == Time::NEVER {
            return published;
        }
        let current = published.at(Time::now());
        if !Arc::ptr_eq(&current, &published) {
            self.snapshot.compare_and_swap(&published, Arc::clone(&current));
        }
        current
    }
}

pub struct Entry {
    pub editor: Editor,
    pub collection: Arc<Collection>,
    pub last_write: Instant,
    /// Of the snapshot of the last commit.
    memory: usize,
}

impl Entry {
    pub fn publish(&mut self) {
        let snapshot = Arc::new(self.editor.snapshot());
        self.collection.logged.store(Arc::clone(&snapshot));
        self.collection.snapshot.store(Arc::clone(&snapshot));
        let is_watched = self.collection.hub.publish(snapshot, self.editor.touched.take());
        self.editor.touched = is_watched.then(|| Points::new(self.editor.schema()));
    }
}

/// The writer's side of the collections. Nothing applied is visible before [`Catalog::publish`].
pub struct Catalog {
    pub entries: BTreeMap<String, Entry>,
    /// Of all the live points, as of the last commit.
    pub memory: usize,
    tuning: Tuning,
    published: Arc<Published>,
    touched: BTreeSet<String>,
    dropped: Vec<Entry>,
    names_changed: bool,
}

impl Catalog {
    pub fn new(tuning: Tuning) -> Self {
        let (entries, touched, dropped, names_changed) = Default::default();
        Self {
            entries,
            tuning,
            published: Arc::default(),
            memory: 0,
            touched,
            dropped,
            names_changed,
        }
    }

    pub fn published(&self) -> Arc<Published> {
        Arc::clone(&self.published)
    }

    /// A change that is refused has no effect.
    pub fn apply(&mut self, revision: u64, change: &Change) -> Result<Applied, Error> {
        let name = &change.collection;
        if let Action::Create(schema) = change.action {
            if self.entries.contains_key(name) {
                return Err(Error::AlreadyExists(name.clone()));
            }
            let mut editor = Editor::new(schema, self.tuning);
            let collection = Arc::new(Collection::new(name, editor.snapshot()));
            self.entries.insert(
                name.clone(),
                Entry { editor, collection, last_write: Instant::now(), memory: 0 },
            );
        }
        let editor =
            &mut self.entries.get_mut(name).ok_or_else(|| Error::NotFound(name.clone()))?.editor;
        if matches!(&change.action, Action::Upsert(points) if points.schema != editor.schema()) {
            return Err(Error::Recreated(name.clone()));
        }

        editor.advance(revision, change.time);
        let mut deleted = 0;
        match &change.action {
            Action::Create(_) => self.names_changed = true,
            Action::Drop => self.dropped.extend(self.entries.remove(name)),
            Action::Expire => {}
            Action::Upsert(points) => editor.upsert(points),
            Action::Delete(ids) => deleted = editor.delete(ids),
        }
        if !self.touched.contains(name) {
            self.touched.insert(name.clone());
        }
        Ok(Applied { revision, deleted })
    }

    /// Empties a collection that is about to be filled again, and keeps its watchers.
    pub fn clear(&mut self, name: &str, revision: u64, time: Time) {
        if let Some(entry) = self.entries.get_mut(name) {
            entry.editor = Editor::new(entry.editor.schema(), self.tuning);
            entry.editor.advance(revision, time);
            self.touched.insert(name.into());
        }
    }

    /// Shows readers all that was applied, and returns the names of the collections it touched.
    pub fn publish(&mut self, revision: u64, position: &[u8]) -> BTreeSet<String> {
        let (mut publishing, _timer) =
            (lock(&self.published.publishing), crate::metrics::REBUILD.start_timer());
        position.clone_into(&mut publishing);
        for name in &self.touched {
            if let Some(entry) = self.entries.get_mut(name) {
                entry.publish();
                let memory = entry.collection.snapshot.load().memory();
                self.memory = self.memory + memory - std::mem::replace(&mut entry.memory, memory);
                entry.last_write = Instant::now();
            }
        }
        if std::mem::take(&mut self.names_changed) || !self.dropped.is_empty() {
            let all =
                self.entries.iter().map(|(name, entry)| (name.clone(), entry.collection.clone()));
            self.published.collections.store(Arc::new(all.collect()));
        }
        for entry in self.dropped.drain(..) {
            self.memory -= entry.memory;
            entry.collection.hub.close();
        }
        self.published.revision.send_replace(revision);
        std::mem::take(&mut self.touched)
    }
}
