//! The database, as the threads that read and write see it.

use std::ops::Bound;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::{oneshot, watch};

use super::catalog::Catalog;
use super::memory::PlanMemory;
use super::messages::Message;
use super::published::{Collection, Published, Reached};
use super::writer::Writer;
use super::{
    Clock, Command, Error, Freezing, Frozen, Limits, Outcome, Reply, Role, Settings, StoreError,
    Subscription, Ticket,
};
use crate::collection::{LiveQuery, Snapshot};
use crate::store::{Store, Summary};
use crate::support::mutex::lock;
use crate::support::quota::{Quota, Reservation, Resource};
use crate::support::shard::Shard;

/// The state of the store, for metrics.
pub struct Stats {
    pub disk_bytes: u64,
    pub free_bytes: u64,
    pub queued_writes: usize,
    /// What all trees take, and what running merges have reserved.
    pub tree_bytes: usize,
    pub has_failed: bool,
}

/// All the collections of one server. Any thread may use it.
///
/// Reads take no lock, and each sees one whole revision. Writes queue for the writer's thread, and
/// are answered once they are durable and visible.
pub struct Database {
    pub(super) published: Arc<Published>,
    pub(super) inbox: mpsc::Sender<Message>,
    writer: Mutex<Option<JoinHandle<()>>>,
    queued_writes: Arc<Quota>,
    queued_bytes: Arc<Quota>,
    role: Role,
}

impl Database {
    /// Opens or creates the store in `path`, loads all of it, and starts the writer.
    pub fn open(path: &Path, settings: Settings) -> Result<Self, StoreError> {
        let Settings { role, tuning, limits, .. } = settings;
        let mut catalog = Catalog::new(tuning.trees, Published::new(path, limits, role.shard()));
        let store = Store::open(path, role, &mut |revision, change| {
            catalog.replay(revision, &change).map_err(|error| error.to_string())
        })?;
        let published = Arc::clone(&catalog.published);
        let (inbox, writer) = Writer::spawn(catalog, store, settings)?;
        Ok(Self {
            published,
            inbox,
            writer: Mutex::new(Some(writer)),
            queued_writes: Quota::new(limits.queued_writes, Resource::QueuedWrites),
            queued_bytes: Quota::new(limits.queued_bytes, Resource::QueuedBytes),
            role,
        })
    }

    pub fn limits(&self) -> &Limits {
        &self.published.limits
    }

    /// [`Self::submit`], for a write that is never withdrawn.
    #[cfg(any(test, feature = "bench"))]
    pub async fn write(&self, command: impl Into<Command>) -> Outcome {
        self.submit(command.into(), Ticket::default()).await
    }

    /// Makes a write on a standalone server. Returns once the change is synced and visible.
    pub async fn submit(&self, command: Command, ticket: Ticket) -> Outcome {
        let (reply, outcome) = self.queue(&command, ticket)?;
        let _ = self.inbox.send(Message::Write(command, reply));
        outcome.await.unwrap_or_else(|_| Err(self.why_unanswered()))
    }

    /// Takes a place in the queue for a write.
    pub fn queue(
        &self,
        command: &Command,
        ticket: Ticket,
    ) -> Result<(Reply, oneshot::Receiver<Outcome>), Error> {
        let places =
            [self.queued_writes.reserve(1)?, self.queued_bytes.reserve(command.encoded_bytes())?];
        Ok(Reply::new(ticket, places))
    }

    /// The most memory that further points and zones can take.
    pub fn free_memory(&self) -> usize {
        self.published.memory.free_for_points()
    }

    /// Starts counting the memory of a write that is being decoded.
    pub fn count_preparation(&self) -> PlanMemory<'_> {
        self.published.memory.start_plan()
    }

    /// For how long the disk has been holding up the writer's thread, or next to no time if it is not.
    pub fn waited_for_disk(&self) -> Duration {
        lock(&self.published.round_began).map_or(Duration::ZERO, |began| began.elapsed())
    }

    /// Takes every collection as of the last write that has been taken.
    pub fn freeze(&self) -> Freezing {
        let (sender, receiver) = watch::channel(None);
        let between_commits = lock(&self.published.publishing);
        let is_past_position = self.published.reached.borrow().is_past_position;
        if !is_past_position && !self.is_behind() {
            sender.send_replace(Some(Frozen::of(&self.published, between_commits.clone())));
        } else if self.published.failure.get().is_some() {
            // The writes that it lacks will not be applied, so it gives what it has.
            sender.send_replace(Some(Frozen::of(&self.published, Vec::new())));
        } else {
            let _ = self.inbox.send(Message::Freeze(sender));
        }
        Freezing(receiver)
    }

    pub(super) fn why_unanswered(&self) -> Error {
        self.published.failure.get().cloned().map_or(Error::Stopping, Error::Failed)
    }

    pub fn stats(&self) -> Stats {
        let disk = || self.published.space.disk();
        Stats {
            disk_bytes: disk().and_then(|disk| disk.used()).unwrap_or(0),
            free_bytes: disk().and_then(|disk| disk.space()).map_or(0, |(free, _)| free),
            queued_writes: self.queued_writes.used(),
            tree_bytes: self.published.memory.used(),
            has_failed: self.published.failure.get().is_some(),
        }
    }

    pub fn clock(&self) -> &Clock {
        &self.published.clock
    }

    /// The ids that it holds.
    pub fn shard(&self) -> Shard {
        self.role.shard()
    }

    /// The highest so far, in any collection. On a replica, a slow write up to it may not be visible yet.
    pub fn revision(&self) -> u64 {
        self.published.reached.borrow().revision
    }

    /// Whether [`Self::reach`] would return at once.
    pub fn has_reached(&self, collection: Option<&str>, revision: u64) -> bool {
        is_reached(&self.published.reached.borrow(), collection, revision)
    }

    /// Waits, without a bound, until every write to a collection up to `revision` is visible. Without a
    /// collection, it waits only until all those writes have been taken.
    pub async fn reach(&self, collection: Option<&str>, revision: u64) {
        let mut commits = self.published.reached.subscribe();
        let _ = commits.wait_for(|now| is_reached(now, collection, revision)).await;
    }

    /// In all collections, with any that have just expired.
    pub fn point_count(&self) -> usize {
        self.published.collections.load().values().map(|it| it.logged.load().len()).sum()
    }

    pub(super) fn collection(&self, name: &str) -> Result<Arc<Collection>, Error> {
        let found = self.published.collections.load().get(name).cloned();
        found.ok_or_else(|| Error::NotFound(name.into()))
    }

    /// The latest revision of a collection, which may still have points that have just expired.
    pub fn logged(&self, name: &str) -> Result<Arc<Snapshot>, Error> {
        Ok(self.collection(name)?.logged.load_full())
    }

    /// The latest revision of a collection, as a read is to see it.
    pub async fn snapshot(&self, name: &str) -> Result<Arc<Snapshot>, Error> {
        self.collection(name)?.snapshot(self.clock()).await
    }

    /// Waits, without a bound, until a collection is at `revision` or later. A replica also waits
    /// for one that it has not yet seen created.
    pub async fn snapshot_at(&self, name: &str, revision: u64) -> Result<Arc<Snapshot>, Error> {
        let mut commits = self.published.reached.subscribe();
        loop {
            let is_behind =
                !commits.borrow_and_update().has(name, revision) && self.role != Role::Standalone;
            match self.snapshot(name).await {
                Ok(snapshot) if snapshot.revision < revision => {}
                Err(Error::NotFound(_)) if is_behind => {}
                found => return found,
            }
            commits.changed().await.map_err(|_| Error::Stopping)?;
        }
    }

    /// `memory` covers the filter. It grows with the ids that the watcher holds.
    pub fn watch(
        &self,
        name: &str,
        query: LiveQuery,
        memory: Reservation,
    ) -> Result<Subscription, Error> {
        self.collection(name)?.hub.subscribe(query, memory)
    }

    /// Up to `limit` collections whose names follow `after`, in order.
    pub async fn list(
        &self,
        after: &str,
        limit: usize,
    ) -> Result<Vec<(String, Arc<Snapshot>)>, Error> {
        let collections = self.published.collections.load_full();
        let following = collections.range::<str, _>((Bound::Excluded(after), Bound::Unbounded));
        let mut listed = Vec::new();
        for (name, collection) in following.take(limit) {
            listed.push((name.clone(), collection.snapshot(self.clock()).await?));
        }
        Ok(listed)
    }

    /// What is kept of a collection's events, unless it has never had a zone.
    pub fn event_summary(&self, name: &str) -> Option<Summary> {
        let collection = self.collection(name).ok()?;
        let log = collection.events.borrow();
        log.as_ref().filter(|log| log.exists()).map(|log| log.summary.clone())
    }

    pub fn is_empty(&self) -> bool {
        self.published.collections.load().is_empty()
    }

    /// About the size of a backup.
    pub fn encoded_bytes(&self) -> u64 {
        let collections = self.published.collections.load();
        collections
            .values()
            .map(|collection| {
                let events =
                    collection.events.borrow().as_ref().map_or(0, |log| log.summary.bytes());
                256 + collection.logged.load().encoded_bytes() as u64 + events
            })
            .sum()
    }

    /// Stops working on slow writes, for good. Those that can still be refused are.
    pub fn stop_slow_writes(&self) {
        self.published.stopping.store(true, Relaxed);
    }

    /// Finishes the quick writes that are queued, and releases the data directory. Reads still work.
    pub fn close(&self) {
        self.stop_slow_writes();
        let _ = self.inbox.send(Message::Stop);
        if let Some(writer) = self.writer.lock().ok().and_then(|mut writer| writer.take()) {
            let _ = writer.join();
        }
    }
}

fn is_reached(reached: &Reached, collection: Option<&str>, revision: u64) -> bool {
    match collection {
        Some(collection) => reached.has(collection, revision),
        None => reached.revision >= revision,
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.close();
    }
}
