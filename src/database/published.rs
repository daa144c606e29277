//! What readers see of the collections.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, OnceLock};

use arc_swap::ArcSwap;
use tokio::sync::watch;

use super::clock::Clock;
use super::memory::Memory;
use super::watch::WatchHub;
use super::{Change, Error};
use crate::collection::{Snapshot, Time};
use crate::store::EventLog;
use crate::support::priority::spawn_background;

/// All that the writer shares with other threads.
pub struct Published {
    pub collections: ArcSwap<BTreeMap<String, Arc<Collection>>>,
    /// The revision of the last commit, in any collection.
    pub revision: watch::Sender<u64>,
    /// Held while a commit is being published, for a reader of all collections at one moment.
    /// Its content is a replica's position at that commit.
    pub publishing: Mutex<Vec<u8>>,
    pub memory: Memory,
    pub clock: Arc<Clock>,
    /// The bytes in a replica's store, as of its last commit.
    pub stored_bytes: AtomicU64,
    /// The expiries that a replica should propose to its group.
    pub due_expiries: watch::Sender<Vec<Change>>,
    /// Each running backup holds a clone, which keeps the pages of trimmed events.
    pub backups: Arc<()>,
    /// Why the writer stopped, if the store failed.
    pub failure: OnceLock<String>,
}

impl Published {
    pub fn new(memory: Memory) -> Self {
        Self {
            collections: ArcSwap::default(),
            revision: watch::Sender::default(),
            publishing: Mutex::default(),
            memory,
            clock: Arc::default(),
            stored_bytes: AtomicU64::new(0),
            due_expiries: watch::Sender::default(),
            backups: Arc::default(),
            failure: OnceLock::new(),
        }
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
