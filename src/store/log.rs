//! Appending changes to an open store, and committing them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::compaction::Compaction;
use super::directory::{Features, Files, LockedDirectory};
use super::event_stream::EventStream;
use super::head::{Head, POSITION_KEY, ROOT_KEY, Root};
use super::pages::{self, Pages, Span};
use super::{Action, Change, Disk, Records, Result, seal};
use crate::support::timing::{Observer, Task};

/// The durable side of the database: a log of changes for each collection.
///
/// What [`Store::commit`] has returned from survives a crash or a power cut, and a commit is never
/// found in part. The writer's thread owns the store. After an error it must not be used again.
pub struct Store {
    /// The root and the heads, by key.
    pub(super) catalog: sled::Tree,
    pub(super) pages: Arc<Pages>,
    pub(super) root: Root,
    pub(super) heads: BTreeMap<String, Head>,
    /// The next commit's collections, and the heads that it removes.
    pub(super) touched: BTreeSet<String>,
    pub(super) dropped: Vec<Head>,
    /// The collections that commits leave out. See [`Store::hold`].
    pub(super) held: BTreeSet<String>,
    pub(super) events: BTreeMap<String, EventStream>,
    /// The collections whose events the next commit changes, and those that readers have yet to see.
    pub(super) touched_events: BTreeSet<String>,
    pub(super) unpublished_events: BTreeSet<String>,
    /// Pages of events that no head reaches, but that a backup may still be reading.
    pub(super) event_garbage: Vec<Span>,
    pub(super) root_changed: bool,
    /// Grows with every commit. See [`Root::retired_commits`].
    pub(super) commits: u64,
    /// A replica's place in its stream, which every commit stores again. Otherwise empty.
    pub(super) position: Vec<u8>,
    pub(super) position_changed: bool,
    pub(super) compaction: Option<Compaction>,
    /// Pages that no committed head reaches.
    pub(super) garbage: VecDeque<Span>,
    pub(super) observer: Observer,
    pub(super) db: sled::Db,
    pub(super) files: Files,
    /// Last, so that the locks outlive sled.
    pub(super) directory: LockedDirectory,
}

impl Store {
    /// The highest revision ever committed.
    pub fn revision(&self) -> u64 {
        self.heads.values().map(|head| head.revision).fold(self.root.revision, u64::max)
    }

    pub fn set_observer(&mut self, observer: Observer) {
        self.observer = observer;
    }

    pub fn disk(&self) -> Disk {
        self.files.disk.clone()
    }

    /// The bytes of changes that the store holds.
    pub fn in_use(&self) -> u64 {
        let garbage = self
            .garbage
            .iter()
            .chain(&self.event_garbage)
            .map(|span| (span.pages.end - span.pages.start) * pages::PAGE as u64);
        self.heads
            .values()
            .chain(self.events.values().map(|stream| &stream.head))
            .map(Head::stored_len)
            .chain(garbage)
            .sum::<u64>()
            + self.compacted_len()
    }

    pub fn position(&self) -> &[u8] {
        &self.position
    }

    /// Makes a position part of the next commit.
    pub fn set_position(&mut self, position: &[u8]) {
        if self.position != position {
            self.position = position.into();
            self.position_changed = true;
        }
    }

    /// Raises the format version, before a position is first stored that has writes applied past it.
    pub fn allow_writes_past_position(&mut self) -> Result<()> {
        self.directory.raise_format(Features::WritesPastPosition)
    }

    /// Leaves a collection out of the commits from now on, so that a large write can be appended a
    /// part at a time between them. All that was appended to it before must be committed.
    pub fn hold(&mut self, collection: &str) {
        self.held.insert(collection.into());
    }

    /// Makes all that was appended to a held collection part of the next commit.
    pub fn release(&mut self, collection: &str) {
        self.held.remove(collection);
    }

    /// Keeps revisions from being used again, though no collection has them.
    pub fn skip_to(&mut self, revision: u64) {
        self.root.revision = self.root.revision.max(revision);
        self.root_changed = true;
    }

    /// Adds a change to the next commit. It must be one that the database accepted.
    pub fn append(&mut self, revision: u64, change: &Change) -> Result<()> {
        let name = &change.collection;
        match change.action {
            Action::Events(_) => return self.append_events(revision, change),
            Action::Drop => {
                self.skip_to(revision);
                self.drop_collection(name);
                return Ok(());
            }
            Action::Create(_) => {
                self.skip_to(revision);
                self.heads.insert(name.clone(), Head::new(revision));
                self.touch_events(name);
            }
            _ => {}
        }
        self.append_part(name, &mut Records::of(revision, change), usize::MAX)
    }

    /// Appends up to `most` more bytes of some records. Unless that is all, the collection must be held.
    pub fn append_part(&mut self, name: &str, records: &mut Records, most: usize) -> Result<()> {
        self.directory.raise_format(records.features)?;
        if records.adds_zones {
            self.start_events(name)?;
        }
        let len = records.bytes_left().min(most);
        let part = &records.bytes[records.appended..][..len];
        records.appended += len;
        let Some(head) = self.heads.get_mut(name) else { return Ok(()) };
        head.revision = records.revision;
        head.log.tail.extend(part);
        self.pages.write_full(&mut head.log)?;
        if !self.touched.contains(name) {
            self.touched.insert(name.into());
        }
        Ok(())
    }

    fn drop_collection(&mut self, name: &str) {
        self.dropped.extend(self.heads.remove(name));
        if let Some(EventStream { mut head, given_up, .. }) = self.events.remove(name) {
            // What it has given up since the last commit goes with the rest.
            let starts = given_up.iter().map(|span| span.pages.start * pages::PAGE as u64);
            head.log_start = starts.fold(head.log_start, u64::min);
            self.dropped.push(head);
        }
        self.abandon_compaction(name);
    }

    /// Makes all that was appended durable, all or none, with one sync.
    pub fn commit(&mut self) -> Result<()> {
        let mut writes = Vec::new();
        for name in take_unless_held(&mut self.touched, &self.held) {
            if let Some(head) = self.heads.get_mut(&name) {
                head.commits += 1;
                self.commits += 1;
                writes.push((head.key(), Some(head.encode())));
            }
        }
        for name in take_unless_held(&mut self.touched_events, &self.held) {
            if let Some(EventStream { head, given_up, .. }) = self.events.get_mut(&name) {
                self.event_garbage.append(given_up);
                head.commits += 1;
                self.commits += 1;
                writes.push((head.key(), Some(head.encode())));
            }
            self.unpublished_events.insert(name);
        }
        for head in self.dropped.drain(..) {
            self.root.retire(&head);
            self.commits += 1;
            if head.is_of_events() {
                self.event_garbage.push(head.log_span().with_lead());
            } else {
                self.garbage.extend([head.log_span(), head.base_span()].map(Span::with_lead));
            }
            writes.push((head.key(), None));
        }
        if std::mem::take(&mut self.root_changed) {
            self.root.collections = self.heads.len() as u64;
            writes.push((ROOT_KEY, Some(self.root.encode())));
        }
        if std::mem::take(&mut self.position_changed)
            || !writes.is_empty() && !self.position.is_empty()
        {
            writes.push((
                POSITION_KEY,
                Some(seal::seal(&POSITION_KEY, &[self.commits], &self.position)),
            ));
        }
        match writes.as_slice() {
            [] => return Ok(()),
            // One key is atomic by itself, and a batch costs sled two more writes.
            [(key, Some(value))] => drop(self.catalog.insert(key, &value[..])?),
            _ => {
                let mut batch = sled::Batch::default();
                for (key, value) in writes {
                    match value {
                        Some(value) => batch.insert(&key, value),
                        None => batch.remove(&key),
                    }
                }
                self.catalog.apply_batch(batch)?;
            }
        }
        self.observer.time(Task::Sync, || {
            self.db.flush()?;
            self.files.confirm(self.commits)
        })
    }

    pub(super) fn abandon_compaction(&mut self, collection: &str) {
        if let Some(Compaction { base, .. }) =
            self.compaction.take_if(|c| c.collection == collection)
        {
            self.garbage
                .push_back(Span { stream: base.stream, pages: 0..base.full_pages }.with_lead());
        }
    }

    fn compacted_len(&self) -> u64 {
        self.compaction.as_ref().map_or(0, |running| running.base.len())
    }
}

/// Leaves only the names that are held, and returns the others.
fn take_unless_held(names: &mut BTreeSet<String>, held: &BTreeSet<String>) -> BTreeSet<String> {
    let kept = held.iter().filter_map(|name| names.take(name)).collect();
    std::mem::replace(names, kept)
}
