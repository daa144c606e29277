//! The thread that owns the store: group commit, and the maintenance between commits.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::admission::Admission;
use super::catalog::Catalog;
use super::committer::{Committer, SHORT_BYTES};
use super::merger::Merger;
use super::messages::{FinishedMerge, Message, ReplicatedCommit, Step};
use super::recreate::recreate;
use super::{Action, Change, Command, Error, Limits, Reply, Role, Settings, StoreError, Tuning};
use crate::collection::Time;
use crate::store::{Room, Store};
use crate::support::panics;
use crate::support::priority::{self, Work};

/// A group takes no more writes once it has this many bytes.
const GROUP_BYTES: usize = 16 << 20;
/// How often collections are checked for maintenance that time alone makes due.
const TICK: Duration = Duration::from_millis(50);
/// How often old events are dropped. Each time takes a commit.
const TRIM_INTERVAL: Duration = Duration::from_millis(500);

/// Compact this many bytes for each byte written, so that compaction always catches up.
const MAINTENANCE_PER_BYTE: usize = 12;

/// A command, and who waits for it. The server's own writes want no reply.
type Write = (Command, Option<Reply>);

/// Callers wait for small writes as they do for queries. Large writes and maintenance can wait.
fn set_priority(bytes: usize) {
    priority::set(if (1..=SHORT_BYTES).contains(&bytes) {
        Work::Foreground
    } else {
        Work::Background
    });
}

/// The state of the writer's thread, which makes every change to the store and to the collections.
pub struct Writer {
    committer: Committer,
    role: Role,
    tuning: Tuning,
    limits: Limits,
    merger: Merger,
    inbox: mpsc::Sender<Message>,
    /// The collections that may need maintenance without another write.
    unsettled: BTreeSet<String>,
    last_tick: Instant,
    last_trim: Instant,
}

impl Writer {
    pub fn spawn(
        catalog: Catalog,
        store: Store,
        Settings { role, tuning, limits, observer, explain }: Settings,
    ) -> std::io::Result<(mpsc::Sender<Message>, JoinHandle<()>)> {
        let (inbox, messages) = mpsc::channel();
        let merger = Merger::new(observer.clone())?;
        let mut committer = Committer::new(catalog, store, role, observer);
        let unsettled = committer.publish();
        let mut writer = Self {
            committer,
            role,
            tuning,
            limits,
            merger,
            inbox: inbox.clone(),
            unsettled,
            last_tick: Instant::now(),
            last_trim: Instant::now(),
        };
        let thread = thread::Builder::new().name("nigh-writer".into()).spawn(move || {
            // A write that is dropped unanswered reports this failure, so it is set first.
            let mut group = Vec::new();
            let outcome = panics::catch(|| writer.run(&messages, &mut group));
            let failure = outcome
                .map_or(Some("the writer panicked".into()), |run| run.err().as_ref().map(explain));
            if let Some(error) = failure {
                tracing::error!(error, "the store failed; writes are refused until a restart");
                let _ = writer.committer.catalog.published.failure.set(error);
                drop(group);
                // The directory stays locked, and sled is not asked to flush again.
                messages.iter().find(|message| matches!(message, Message::Stop));
                std::mem::forget(writer);
            }
        })?;
        Ok((inbox, thread))
    }

    fn run(
        &mut self,
        messages: &mpsc::Receiver<Message>,
        group: &mut Vec<Write>,
    ) -> Result<(), StoreError> {
        let mut is_blocked = false;
        loop {
            let mut next = self.wait(messages, is_blocked);
            // All the writes that queued up during the last sync share the next one.
            let mut bytes = 0;
            let mut is_stopping = false;
            while let Some(message) = next {
                match message {
                    Message::Write(command, reply) => {
                        bytes += command.encoded_bytes();
                        group.push((command, Some(reply)));
                    }
                    Message::Follow(commit) => {
                        set_priority(commit.encoded_bytes);
                        bytes += commit.encoded_bytes;
                        self.follow(commit)?;
                    }
                    Message::Merged(finished) => self.install(finished),
                    Message::Stop => {
                        is_stopping = true;
                        break;
                    }
                }
                next = (bytes < GROUP_BYTES).then(|| messages.try_recv().ok()).flatten();
            }
            set_priority(bytes);
            if is_stopping {
                // Queued again, so that the thread still finds it if this commit fails.
                let _ = self.inbox.send(Message::Stop);
                return self.commit(group);
            }
            self.commit(group)?;

            if self.last_tick.elapsed() >= TICK {
                self.last_tick = Instant::now();
                self.expire()?;
                self.trim_events()?;
                std::mem::take(&mut self.unsettled)
                    .iter()
                    .for_each(|name| self.schedule_maintenance(name));
            }
            let written = bytes.max(std::mem::take(&mut self.committer.written));
            let budget = self.tuning.maintenance_bytes.max(MAINTENANCE_PER_BYTE * written);
            is_blocked =
                self.committer.store.needs_maintenance() && !self.run_maintenance(budget)?;
        }
    }

    /// Waits for a message, but only for as long as there is nothing else to do. `is_blocked` says that
    /// the store's maintenance has no room on the disk.
    fn wait(&self, messages: &mpsc::Receiver<Message>, is_blocked: bool) -> Option<Message> {
        if self.committer.store.needs_maintenance() {
            return if is_blocked {
                messages.recv_timeout(TICK).ok()
            } else {
                messages.try_recv().ok()
            };
        }
        // It is about to sleep, and a small write may be what wakes it.
        priority::set(Work::Foreground);
        if self.unsettled.is_empty() && !self.committer.store.has_events() {
            messages.recv().ok()
        } else {
            messages.recv_timeout(TICK).ok()
        }
    }

    /// Each server does this for itself, so it takes no revision.
    fn trim_events(&mut self) -> Result<(), StoreError> {
        if self.last_trim.elapsed() < TRIM_INTERVAL || !self.committer.store.has_events() {
            return Ok(());
        }
        self.last_trim = Instant::now();
        let published = Arc::clone(&self.committer.catalog.published);
        let cutoff =
            Time(published.clock.earliest().0 - self.limits.event_retention.as_nanos() as i128);
        let has_room = self.committer.store.room(self.limits.min_free_disk)?.to_remove > 0;
        if has_room && self.committer.store.trim_events(cutoff, self.limits.event_bytes)? {
            self.committer.sync_and_publish()?;
        }
        // A backup that starts after this test finds the events already trimmed.
        if Arc::strong_count(&published.backups) == 1 {
            self.committer.store.free_event_pages();
        }
        Ok(())
    }

    /// Expiry is logged like a write, so that watchers hear of it and its space is reclaimed.
    fn expire(&mut self) -> Result<(), StoreError> {
        let now = self.committer.catalog.published.clock.earliest();
        let is_due = |name: &&String| {
            self.committer
                .catalog
                .entries
                .get(*name)
                .is_some_and(|entry| entry.editor.next_expiry() <= now)
        };
        let due = self.unsettled.iter().filter(is_due);
        let due: Vec<_> = due
            .map(|name| Change { collection: name.clone(), time: now, action: Action::Expire })
            .collect();
        if self.role == Role::Standalone {
            return self.commit(&mut due.into_iter().map(|change| (change.into(), None)).collect());
        }
        self.committer.catalog.published.due_expiries.send_if_modified(|last| {
            *last = due;
            !last.is_empty()
        });
        Ok(())
    }

    /// Does as much of `budget` as the disk has room for, and tells whether that is any.
    fn run_maintenance(&mut self, budget: usize) -> Result<bool, StoreError> {
        let room = self.committer.store.room(self.limits.min_free_disk)?;
        if room.to_add < self.tuning.maintenance_bytes as u64 {
            self.committer.store.stop_compacting();
        }
        let most = if self.committer.store.is_compacting() { room.to_add } else { room.to_remove };
        self.committer.store.run_maintenance(budget.min(most as usize)).map(|()| most > 0)
    }

    /// Empties `group` only if it succeeds.
    fn commit(&mut self, group: &mut Vec<Write>) -> Result<(), StoreError> {
        if group.is_empty() {
            return Ok(());
        }
        let room = self.committer.store.room(self.limits.min_free_disk)?;
        let mut admission =
            Admission::new(self.limits, room, Arc::clone(&self.committer.catalog.published));
        let mut outcomes = Vec::with_capacity(group.len());
        for (command, _) in group.iter() {
            outcomes.push(self.committer.apply(
                command,
                room,
                |change, Catalog { entries, .. }| {
                    let zones = entries.get(&change.collection).map(|entry| entry.editor.zones());
                    admission.admit(change, entries.len(), zones)
                },
            )?);
        }
        let touched = self.committer.sync_and_publish()?;
        for ((_, reply), outcome) in group.drain(..).zip(outcomes) {
            if let Some(reply) = reply {
                reply.send(outcome);
            }
        }
        touched.iter().for_each(|name| self.schedule_maintenance(name));
        Ok(())
    }

    /// A replica has no right to refuse these, so only a full disk stops it.
    fn follow(&mut self, commit: ReplicatedCommit) -> Result<(), StoreError> {
        let ReplicatedCommit { step, encoded_bytes, position, reply } = commit;
        let committer = &mut self.committer;
        let room = committer.store.room(self.limits.min_free_disk)?;
        if encoded_bytes as u64 > room.to_remove {
            let _ = reply.send(Err(Error::DiskTooFullToFollow { free: room.free }));
            return Ok(());
        }
        let mut outcomes = Vec::new();
        match step {
            Step::Commands(commands) => {
                let room = Room { to_add: room.to_remove, ..room };
                for command in commands {
                    let outcome = committer.apply(&command, room, |_, _| Ok(()))?;
                    // The writes before it are applied already, so the commit cannot be put off.
                    if matches!(outcome, Err(Error::DiskFull { .. })) {
                        let action = "store the events of a write".into();
                        return Err(StoreError::Io {
                            action,
                            cause: ErrorKind::StorageFull.into(),
                        });
                    }
                    outcomes.push(outcome);
                }
            }
            Step::Backup(file) => committer.replace_all(file)?,
        }
        committer.store.set_position(&position);
        let touched = committer.sync_and_publish()?;
        committer.catalog.published.stored_bytes.store(committer.store.in_use(), Relaxed);
        let _ = reply.send(Ok(outcomes));
        touched.iter().for_each(|name| self.schedule_maintenance(name));
        Ok(())
    }

    fn install(&mut self, FinishedMerge { name, collection, merged, reservation }: FinishedMerge) {
        // The name may belong to another collection by now.
        if let Some(entry) = self.committer.catalog.entries.get_mut(&name)
            && Arc::as_ptr(&entry.collection) == collection.as_ptr()
        {
            entry.editor.install(merged);
            self.committer.catalog.publish_one(&name);
            drop(reservation);
            self.schedule_maintenance(&name);
        }
    }

    /// Starts the merge and the compaction that a collection is due. All must be published.
    fn schedule_maintenance(&mut self, name: &str) {
        let Some(entry) = self.committer.catalog.entries.get_mut(name) else { return };
        let memory = &self.committer.catalog.published.memory;
        let idle = entry.last_write.elapsed();
        if let Some(merge) = entry.editor.plan_merge(idle, memory.room_to_merge()) {
            let name = name.to_owned();
            let inbox = self.inbox.clone();
            let collection = Arc::downgrade(&entry.collection);
            let reservation = memory.reserve(&merge);
            self.merger.start(merge, move |merged| {
                let finished = FinishedMerge { name, collection, merged, reservation };
                let _ = inbox.send(Message::Merged(finished));
            });
        }

        let snapshot = entry.collection.logged.load_full();
        let allowed = snapshot.encoded_bytes() as u64 * 4 / 3 + self.tuning.spare_bytes;
        let is_bloated = self.committer.store.stored_len(name) > allowed;
        let fits = || {
            self.committer.store.room(self.limits.min_free_disk).is_ok_and(|room| {
                room.to_add
                    > snapshot.encoded_bytes() as u64 / 2 + self.tuning.maintenance_bytes as u64
            })
        };
        if is_bloated && !self.committer.store.is_compacting() && fits() {
            self.committer.store.compact(name, recreate(name, snapshot));
        }
        if (is_bloated || !entry.editor.is_settled()) && !self.unsettled.contains(name) {
            self.unsettled.insert(name.to_owned());
        }
    }
}
