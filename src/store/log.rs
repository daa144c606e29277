//! Appending changes to an open store, and committing them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::compaction::Compaction;
use super::directory::{Files, LockedDirectory};
use super::event_stream::EventStream;
use super::head::{Head, POSITION_KEY, ROOT_KEY, Root};
use super::pages::{self, Pages, Span};
use super::{Action, Change, Disk, Error, Result, Room, seal};
use crate::support::timing::{Observer, Task};

/// The length of a record has 32 bits, so a larger change is stored as several. Unit tests reach it sooner.
const MAX_RECORD_BYTES: usize = if cfg!(test) { 1_500_000 } else { 1 << 30 };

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

    /// How much more may be written, if `reserve` bytes of the disk are to stay free.
    pub fn room(&self, reserve: Option<u64>) -> Result<Room> {
        self.files.disk.room(reserve, || self.in_use()).map_err(Error::io("measure the disk"))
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
        self.position = position.into();
        self.position_changed = true;
    }

    /// Keeps revisions from being used again, though no collection has them.
    pub fn skip_to(&mut self, revision: u64) {
        self.root.revision = self.root.revision.max(revision);
        self.root_changed = true;
    }

    /// Adds a change to the next commit. It must be one that the database accepted.
    pub fn append(&mut self, revision: u64, change: &Change) -> Result<()> {
        if change.encoded_bytes() > MAX_RECORD_BYTES
            && let Some(halves) = change.halves()
        {
            return halves.iter().try_for_each(|half| self.append(revision, half));
        }
        let name = &change.collection;
        if change.action.needs_extended_format() {
            self.directory.extend_format()?;
        }
        match change.action {
            Action::Events(_) => return self.append_events(revision, change),
            Action::UpsertZones(_) => self.start_events(name)?,
            Action::Create(_) => {
                self.heads.insert(name.clone(), Head::new(revision));
                self.touch_events(name);
            }
            _ => {}
        }
        if let Action::Create(_) | Action::Drop = change.action {
            self.skip_to(revision);
        }
        if let Action::Drop = change.action {
            self.dropped.extend(self.heads.remove(name));
            self.dropped.extend(self.events.remove(name).map(|stream| stream.head));
            self.abandon_compaction(name);
        } else if let Some(head) = self.heads.get_mut(name) {
            head.revision = revision;
            change.encode_record(revision, &mut head.log.tail);
            self.pages.write_full(&mut head.log)?;
            if !self.touched.contains(name) {
                self.touched.insert(name.clone());
            }
        }
        Ok(())
    }

    /// Makes all that was appended durable, all or none, with one sync.
    pub fn commit(&mut self) -> Result<()> {
        let mut writes = Vec::new();
        for name in std::mem::take(&mut self.touched) {
            if let Some(head) = self.heads.get_mut(&name) {
                head.commits += 1;
                self.commits += 1;
                writes.push((head.key(), Some(head.encode())));
            }
        }
        for name in std::mem::take(&mut self.touched_events) {
            if let Some(EventStream { head, .. }) = self.events.get_mut(&name) {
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
