//! Sharing the disk's free space among the writes that are under way.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::Error;
use crate::store::{Disk, Room, Store};
use crate::support::quota::{Quota, Reservation, Resource};

/// The disk of the data directory. Any thread may use it, once the writer has been started.
pub struct Space {
    path: PathBuf,
    reserve: Option<u64>,
    disk: OnceLock<Disk>,
    /// What the store holds, and the events among that, as the writer last counted them.
    stored_bytes: AtomicU64,
    event_bytes: AtomicU64,
    /// Those of the writes that have been planned, until they are stored.
    pub planned: Claims,
    /// Those of the writes that a replica has tried, until they are answered.
    pub proposed: Claims,
}

/// The bytes that some writes are going to store.
///
/// A large write may claim all the room there is. Small writes go on beside it, in the margin that
/// [`Room`] leaves.
pub struct Claims {
    small: Arc<Quota>,
    large: Arc<Quota>,
}

impl Claims {
    const SMALL_BYTES: usize = 64 << 10;

    fn new() -> Self {
        let counter = || Quota::new(usize::MAX, Resource::QueuedBytes);
        Self { small: counter(), large: counter() }
    }

    /// What a write of this size has to leave to the others.
    pub fn before(&self, bytes: usize) -> usize {
        self.small.used() + if bytes <= Self::SMALL_BYTES { 0 } else { self.large.used() }
    }

    pub fn add(&self, bytes: usize) -> Reservation {
        let account = if bytes <= Self::SMALL_BYTES { &self.small } else { &self.large };
        account.force_reserve(bytes)
    }
}

impl Space {
    /// `reserve` is the space that is to stay free. `None` chooses by the size of the disk.
    pub fn new(path: PathBuf, reserve: Option<u64>) -> Self {
        Self {
            path,
            reserve,
            disk: OnceLock::new(),
            stored_bytes: AtomicU64::new(0),
            event_bytes: AtomicU64::new(0),
            planned: Claims::new(),
            proposed: Claims::new(),
        }
    }

    /// Counts what the store holds. This takes a moment for each collection.
    pub fn count(&self, store: &Store) {
        self.disk.get_or_init(|| store.disk());
        self.stored_bytes.store(store.in_use(), Relaxed);
        self.event_bytes.store(store.event_bytes(), Relaxed);
    }

    pub fn disk(&self) -> io::Result<&Disk> {
        self.disk.get().ok_or_else(|| io::Error::other("the store is not open"))
    }

    /// Asks the file system. `borrowed` bytes of a scratch file count as free.
    pub fn measure(&self, borrowed: u64) -> io::Result<Room> {
        self.disk()?.room(self.reserve, self.stored_bytes.load(Relaxed), borrowed)
    }

    /// [`Self::measure`], for a write that fails if that does.
    pub fn room(&self, borrowed: u64) -> Result<Room, Error> {
        self.measure(borrowed)
            .map_err(|error| Error::Internal(format!("cannot measure the disk: {error}")))
    }

    pub fn refusal(&self, Room { free, reserve, .. }: Room) -> Error {
        Error::DiskFull { free, reserve, event_bytes: self.event_bytes.load(Relaxed) }
    }

    /// A file without a name.
    pub fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.path)
    }
}
