//! What readers see of the collections.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use arc_swap::ArcSwap;
use tokio::sync::watch;

use super::clock::Clock;
use super::memory::Memory;
use super::outcomes::Outcomes;
use super::space::Space;
use super::watch::WatchHub;
use super::{Change, Error, Limits};
use crate::collection::{Snapshot, Time};
use crate::store::EventLog;
use crate::support::priority::spawn_background;
use crate::support::quota::{Quota, Resource};
use crate::support::shard::Shard;

/// All that the writer shares with other threads.
pub struct Published {
    pub limits: Limits,
    /// The ids that this server holds.
    pub shard: Shard,
    pub collections: ArcSwap<BTreeMap<String, Arc<Collection>>>,
    pub reached: watch::Sender<Reached>,
    /// Held while a commit is being published, for a reader of all collections at one moment.
    /// Its content is a replica's stored position at that commit.
    pub publishing: Mutex<Vec<u8>>,
    /// The last revision that a standalone server has given. One sequence serves all collections, so
    /// that a recreated one never repeats a revision.
    pub last_revision: AtomicU64,
    pub memory: Memory,
    pub space: Space,
    /// The creations that a replica has proposed and not yet answered.
    pub proposed_collections: Arc<Quota>,
    pub outcomes: Outcomes,
    pub clock: Arc<Clock>,
    /// The expiries that a replica should propose to its group.
    pub due_expiries: watch::Sender<Vec<Change>>,
    /// Each running backup holds a clone, which keeps the pages of trimmed events.
    pub backups: Arc<()>,
    /// When the writer's thread began its present round, unless it is asleep. Its own work is short,
    /// so a long round is put down to the disk.
    pub round_began: Mutex<Option<Instant>>,
    /// Set once slow writes are no longer waited for.
    pub stopping: AtomicBool,
    /// Why the writer stopped, if the store failed.
    pub failure: OnceLock<String>,
}

/// Which writes are visible.
#[derive(Default)]
pub struct Reached {
    /// Every write up to this one is, except in the collections that are behind.
    pub revision: u64,
    /// On a replica, the collections with writes that the group has agreed on and that are not applied yet.
    pub behind: BTreeMap<String, Behind>,
    /// On a replica, whether some visible writes come after its stored position.
    pub is_past_position: bool,
}

/// The agreed writes that one collection lacks.
#[derive(Default)]
pub struct Behind {
    pub first_revision: u64,
    /// What those after the first take in memory.
    pub bytes: usize,
    /// Whether one of them does so.
    pub deletes_collection: bool,
    pub deletes_zones: bool,
}

impl Reached {
    /// Whether every write to a collection up to a revision is visible.
    pub fn has(&self, collection: &str, revision: u64) -> bool {
        let is_waiting = |behind: &Behind| behind.first_revision <= revision;
        revision <= self.revision && !self.behind.get(collection).is_some_and(is_waiting)
    }
}

impl Published {
    /// For the store in `path`.
    pub fn new(path: &Path, limits: Limits, shard: Shard) -> Self {
        Self {
            limits,
            shard,
            collections: ArcSwap::default(),
            reached: watch::Sender::default(),
            publishing: Mutex::default(),
            last_revision: AtomicU64::new(0),
            memory: Memory::new(limits.tree_bytes, limits.point_bytes),
            space: Space::new(path.into(), limits.min_free_disk),
            proposed_collections: Quota::new(limits.collections, Resource::Collections),
            outcomes: Outcomes::default(),
            clock: Arc::default(),
            due_expiries: watch::Sender::default(),
            backups: Arc::default(),
            round_began: Mutex::default(),
            stopping: AtomicBool::new(false),
            failure: OnceLock::new(),
        }
    }

    /// Gives a standalone server's next revision.
    pub fn take_revision(&self) -> u64 {
        self.last_revision.fetch_add(1, Relaxed) + 1
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }
}

/// One collection, from its creation to its deletion.
pub struct Collection {
    /// As its changes left it. What is stored or sent comes from this, and so from no local clock.
    pub logged: ArcSwap<Snapshot>,
    /// The same, less the points that a reader has found expired.
    visible: ArcSwap<Snapshot>,
    /// Held by the one reader that is masking many expired points.
    masking: Arc<tokio::sync::Mutex<()>>,
    /// Held by the one write that a replica is trying at length.
    pub trying: Arc<tokio::sync::Mutex<()>>,
    pub hub: Arc<WatchHub>,
    /// `None` before its first commit, and once it is deleted.
    pub events: watch::Sender<Option<EventLog>>,
}

impl Collection {
    pub fn new(name: &str, snapshot: Snapshot, clock: Arc<Clock>) -> Self {
        let snapshot = Arc::new(snapshot);
        Self {
            hub: Arc::new(WatchHub::new(name, Arc::clone(&snapshot), clock)),
            logged: ArcSwap::new(Arc::clone(&snapshot)),
            visible: ArcSwap::new(snapshot),
            masking: Arc::default(),
            trying: Arc::default(),
            events: watch::Sender::default(),
        }
    }

    pub fn publish(&self, snapshot: &Arc<Snapshot>) {
        self.logged.store(Arc::clone(snapshot));
        self.visible.store(Arc::clone(snapshot));
    }

    /// The latest revision, less what has expired since. The writer logs an expiry a moment later,
    /// so until then the first reader to notice masks the points for all.
    pub async fn snapshot(self: &Arc<Self>, clock: &Clock) -> Result<Arc<Snapshot>, Error> {
        let visible = self.visible.load_full();
        if visible.next_expiry == Time::NEVER {
            return Ok(visible);
        }
        let now = clock.earliest();
        if visible.few_expire_by(now) {
            return Ok(self.mask(&visible, now));
        }
        // Boxed, so that other reads do not carry this around.
        Box::pin(self.mask_many(now)).await
    }

    /// One reader does the work, off the runtime, while the others wait for their turn.
    async fn mask_many(self: &Arc<Self>, now: Time) -> Result<Arc<Snapshot>, Error> {
        let turn = Arc::clone(&self.masking).lock_owned().await;
        let visible = self.visible.load_full();
        if visible.few_expire_by(now) {
            return Ok(self.mask(&visible, now));
        }
        let collection = Arc::clone(self);
        let masking = spawn_background(move || {
            let _turn = turn;
            collection.mask(&visible, now)
        });
        masking.await.map_err(|error| Error::Internal(error.to_string()))
    }

    fn mask(&self, visible: &Arc<Snapshot>, now: Time) -> Arc<Snapshot> {
        let masked = visible.at(now);
        if !Arc::ptr_eq(&masked, visible) {
            self.visible.compare_and_swap(visible, Arc::clone(&masked));
        }
        masked
    }

    /// Shows again what readers have masked, since their clock has turned out to be wrong.
    pub fn unmask(&self) {
        let visible = self.visible.load_full();
        self.visible.compare_and_swap(&visible, self.logged.load_full());
    }
}
