//! Changes as bytes in sled. `docs/storage.md` gives the format.
//!
//! Each collection is two byte streams of records, cut into pages: a *base*, written whole by
//! the last compaction, and a *log* of the changes since. Its *head* says how far both reach. A
//! commit writes pages first and heads last, so what no head reaches never happened.

pub mod backup;
mod change;
mod compaction;
mod directory;
mod disk;
mod files;
mod head;
mod pages;
mod recovery;
mod salvage;
mod seal;
mod sync;
#[cfg(test)]
mod tests;
mod truncation;
mod undo;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::PathBuf;

pub use change::{Action, Change};
use compaction::Compaction;
pub use directory::Role;
use directory::{Files, LockedDirectory};
pub use disk::{Disk, Room};
use head::{Head, POSITION_KEY, ROOT_KEY, Root};
use pages::{Pages, Span};
pub use salvage::Salvage;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} is in use by another nigh process; stop it or choose another --data-dir", .0.display())]
    InUse(PathBuf),
    #[error("{} holds files but is not a nigh data directory; choose an empty or new --data-dir", .0.display())]
    Foreign(PathBuf),
    #[error("{} has format version {found}, and this nigh reads only versions 1 and 2; run a newer nigh", path.display())]
    Version { path: PathBuf, found: u64 },
    #[error("{} belongs to a standalone server; give a replica a new --data-dir, and bring this data along with `nigh backup` and `nigh restore --nats`", .0.display())]
    Standalone(PathBuf),
    #[error("{} belongs to a replica; give --nats, or to leave the group, `nigh restore` a backup of it into a new --data-dir", .0.display())]
    Replica(PathBuf),
    #[error("{} holds data; restore into an empty or new --data-dir", .0.display())]
    Occupied(PathBuf),
    #[error("{0}")]
    Backup(String),
    #[error(
        "the store is damaged: {0}; restore a backup, or save what is intact with `nigh salvage`"
    )]
    Damaged(String),
    #[error("cannot {action}: {cause}")]
    Io { action: String, cause: std::io::Error },
}

impl Error {
    fn io(action: impl std::fmt::Display) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { action: action.to_string(), cause }
    }
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(source) => Self::io("use the store")(source),
            sled::Error::Corruption { .. } => {
                Self::Damaged("part of sled's files fails its checksum".into())
            }
            other => Self::Damaged(format!("sled reports: {other}")),
        }
    }
}

type Result<T> = std::result::Result<T, Error>;

/// The durable side of the database. One thread owns it. After an error it must not be used.
pub struct Store {
    /// The root and the heads, by key.
    catalog: sled::Tree,
    pages: Pages,
    root: Root,
    heads: BTreeMap<String, Head>,
    /// The next commit's collections, and the heads that it removes.
    touched: BTreeSet<String>,
    dropped: Vec<Head>,
    root_changed: bool,
    /// Grows with every commit. See [`Root::retired_commits`].
    commits: u64,
    /// A replica's place in its stream, which every commit stores again. Otherwise empty.
    position: Vec<u8>,
    position_changed: bool,
    compaction: Option<Compaction>,
    /// Pages that no committed head reaches.
    garbage: VecDeque<Span>,
    db: sled::Db,
    files: Files,
    /// Last, so that the locks outlive sled.
    directory: LockedDirectory,
}

impl Store {
    /// The highest revision ever committed.
    pub fn revision(&self) -> u64 {
        self.heads.values().map(|head| head.revision).fold(self.root.revision, u64::max)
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
            .map(|span| (span.pages.end - span.pages.start) * pages::PAGE as u64);
        self.heads.values().map(Head::stored_len).chain(garbage).sum::<u64>() + self.compacted_len()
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
        let name = &change.collection;
        if let Action::Create(_) = change.action {
            self.heads.insert(name.clone(), Head::new(revision));
        }
        if let Action::Create(_) | Action::Drop = change.action {
            self.skip_to(revision);
        }
        if let Action::Drop = change.action {
            self.dropped.extend(self.heads.remove(name));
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
        for head in self.dropped.drain(..) {
            self.root.retire(&head);
            self.commits += 1;
            self.garbage.extend([head.log_span(), head.base_span()].map(Span::with_lead));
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
        let _timer = crate::metrics::SYNC.start_timer();
        self.db.flush()?;
        self.files.confirm(self.commits)
    }
}
