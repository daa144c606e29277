//! What the writer does between commits: expiry, merges, compaction, and trimming events.

use std::collections::BTreeSet;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::committer::Committer;
use super::lanes::Lanes;
use super::merger::Merger;
use super::messages::{FinishedMerge, Message};
use super::recreate::recreate;
use super::{Action, Change, StoreError, Tuning};
use crate::collection::Time;
use crate::support::timing::Observer;

/// How often old events are dropped. Each time takes a commit.
const TRIM_INTERVAL: Duration = Duration::from_millis(500);
/// Trimming only reads, so its steps are this many times those of a compaction.
const TRIM_STEPS: u64 = 2;

/// Compact this many bytes for each byte written, so that compaction always catches up.
const MAINTENANCE_PER_BYTE: usize = 12;

/// The work that no caller waits for. The writer owns it, and does a short step of it in each round.
pub struct Maintenance {
    tuning: Tuning,
    merger: Merger,
    inbox: mpsc::Sender<Message>,
    /// The collections that may need maintenance without another write.
    unsettled: BTreeSet<String>,
    next_trim: Instant,
    /// Whether the last trimming stopped before it was done.
    is_trimming: bool,
    /// Whether the store's maintenance has no room on the disk.
    is_blocked: bool,
    /// The bytes of maintenance that are to be done before another large write is stored.
    debt: usize,
    /// Whether the store has changed since its bytes were last counted.
    is_uncounted: bool,
    /// Whether the compaction under way may use the space that is to stay free.
    may_use_reserve: bool,
}

impl Maintenance {
    pub fn new(
        tuning: Tuning,
        inbox: mpsc::Sender<Message>,
        observer: Observer,
    ) -> std::io::Result<Self> {
        Ok(Self {
            tuning,
            merger: Merger::new(observer)?,
            inbox,
            unsettled: BTreeSet::new(),
            next_trim: Instant::now(),
            is_trimming: false,
            is_blocked: false,
            debt: 0,
            is_uncounted: false,
            may_use_reserve: false,
        })
    }

    /// Whether another step could be done at once.
    pub fn has_work(&self, committer: &Committer) -> bool {
        self.is_trimming || committer.store.needs_maintenance() && !self.is_blocked
    }

    /// Whether time alone can make no work.
    pub fn is_settled(&self, Committer { store, .. }: &Committer) -> bool {
        !self.is_uncounted
            && self.unsettled.is_empty()
            && !store.needs_maintenance()
            && !store.has_events()
    }

    /// Notes that a job's write has added to the store.
    pub fn owe(&mut self, written: usize) {
        self.debt += MAINTENANCE_PER_BYTE * written;
    }

    /// Whether large writes should wait for it to catch up.
    pub fn is_owed(&self, committer: &Committer) -> bool {
        self.debt > 0 && self.has_work(committer)
    }

    pub fn note_commit(&mut self) {
        self.is_uncounted = true;
    }

    /// Has the next tick look at a collection.
    pub fn keep_watching(&mut self, name: String) {
        self.unsettled.insert(name);
    }

    /// Expiry is logged like a write, so that watchers hear of it and its space is reclaimed.
    pub fn due_expiries(&self, committer: &Committer, lanes: &Lanes) -> Vec<Change> {
        let time = committer.published.clock.earliest();
        let is_due = |name: &&String| {
            let editor = committer.catalog.editor(name);
            editor.is_some_and(|editor| editor.next_expiry() <= time) && !lanes.contains_key(*name)
        };
        let due = self.unsettled.iter().filter(is_due);
        due.map(|name| Change { collection: name.clone(), time, action: Action::Expire }).collect()
    }

    /// Starts what time has made due. All must be published.
    pub fn tick(&mut self, committer: &mut Committer, lanes: &Lanes) {
        if std::mem::take(&mut self.is_uncounted) {
            committer.published.space.count(&committer.store);
        }
        // A collection with a lane is looked at when its writes are published, and when the lane closes.
        for name in std::mem::take(&mut self.unsettled) {
            if !lanes.contains_key(&name) {
                self.schedule(committer, &name);
            }
        }
    }

    /// Trims some events as part of the next commit, if that is due. Returns whether it trimmed any.
    /// Each server does this for itself, so it takes no revision.
    pub fn trim_events(&mut self, committer: &mut Committer) -> Result<bool, StoreError> {
        if !std::mem::take(&mut self.is_trimming) && Instant::now() < self.next_trim {
            return Ok(false);
        }
        self.next_trim = Instant::now() + TRIM_INTERVAL;
        let Committer { store, published, room, .. } = committer;
        // These pages were given up by commits that are published, so a later backup does not need them.
        if Arc::strong_count(&published.backups) == 1 {
            store.free_event_pages();
        }
        if room.to_free == 0 {
            return Ok(false);
        }
        let limits = &published.limits;
        let cutoff = Time(published.clock.earliest().0 - limits.event_retention.as_nanos() as i128);
        let budget = TRIM_STEPS * self.tuning.maintenance_bytes as u64;
        let trimmed = store.trim_events(cutoff, limits.event_bytes, budget)?;
        self.is_trimming = trimmed >= budget;
        Ok(trimmed > 0)
    }

    /// Removes and compacts for a moment, as far as the disk has room.
    pub fn step(&mut self, committer: &mut Committer) -> Result<(), StoreError> {
        let Committer { store, room, written, .. } = committer;
        let budget =
            self.tuning.maintenance_bytes.max(MAINTENANCE_PER_BYTE * std::mem::take(written));
        let to_compact = if self.may_use_reserve { room.for_events } else { room.to_add };
        if to_compact < self.tuning.maintenance_bytes as u64 {
            store.stop_compacting();
        }
        if !store.needs_maintenance() {
            if !store.is_compacting() {
                self.debt = 0;
            }
            return Ok(());
        }
        let most = if store.is_compacting() { to_compact } else { room.to_free };
        self.is_blocked = most == 0;
        self.is_uncounted = true;
        self.debt = self.debt.saturating_sub(budget);
        store.run_maintenance(budget.min(most as usize))
    }

    /// Starts the merge and the compaction that a collection is due. All of it must be published, and
    /// no job may have its editor.
    pub fn schedule(&mut self, committer: &mut Committer, name: &str) {
        let Committer { catalog, store, published, room, .. } = committer;
        let Some(entry) = catalog.entries.get_mut(name) else { return };
        let idle = entry.last_write.elapsed();
        if let Some(merge) = entry.editor.plan_merge(idle, published.memory.room_to_merge()) {
            let name = name.to_owned();
            let inbox = self.inbox.clone();
            let collection = Arc::downgrade(&entry.collection);
            let reservation = published.memory.reserve(&merge);
            self.merger.start(merge, move |merged| {
                let finished = FinishedMerge { name, collection, merged, reservation };
                let _ = inbox.send(Message::Merged(finished));
            });
        }

        let snapshot = entry.collection.logged.load_full();
        let live_bytes = snapshot.encoded_bytes() as u64;
        let is_bloated = store.stored_len(name) > live_bytes * 4 / 3 + self.tuning.spare_bytes;
        let step = self.tuning.maintenance_bytes as u64;
        // After most points were deleted on a full disk, only this can make room for new ones.
        let may_use_reserve =
            room.for_events > live_bytes + 2 * step && store.stored_len(name) > 2 * live_bytes;
        let fits = may_use_reserve || room.to_add > live_bytes / 2 + step;
        if is_bloated && !store.is_compacting() && fits {
            self.may_use_reserve = may_use_reserve;
            store.compact(name, recreate(name, snapshot));
        }
        if (is_bloated || !entry.editor.is_settled()) && !self.unsettled.contains(name) {
            self.unsettled.insert(name.to_owned());
        }
    }
}
