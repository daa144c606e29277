//! The thread that owns the store: group commit, and the upkeep between commits.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::catalog::{Catalog, Collection};
use super::merger::Merger;
use super::{Action, Applied, Change, Error, StoreError, Tuning};
use crate::collection::{Merged, Time, View};
use crate::store::Store;

/// A group takes no more writes once it has this many bytes.
const GROUP_BYTES: usize = 16 << 20;
/// How often collections are checked for upkeep that time alone makes due.
const TICK: Duration = Duration::from_millis(50);

type Reply = oneshot::Sender<Result<Applied, Error>>;

pub enum Message {
    Write(Change, Reply),
    Merged(String, Weak<Collection>, Merged),
    Stop,
}

pub struct Writer {
    catalog: Catalog,
    store: Store,
    tuning: Tuning,
    /// One sequence for all collections, so that a recreated one never repeats a revision.
    revision: u64,
    merger: Merger,
    inbox: mpsc::Sender<Message>,
    /// The collections that may need upkeep without another write.
    unsettled: BTreeSet<String>,
    last_tick: Instant,
}

impl Writer {
    pub fn spawn(
        mut catalog: Catalog,
        store: Store,
        tuning: Tuning,
    ) -> std::io::Result<(mpsc::Sender<Message>, JoinHandle<()>)> {
        let (inbox, messages) = mpsc::channel();
        let (revision, merger, last_tick) = (store.revision(), Merger::new()?, Instant::now());
        let unsettled = catalog.publish(revision);
        let mut writer = Self {
            catalog,
            store,
            tuning,
            revision,
            merger,
            inbox: inbox.clone(),
            unsettled,
            last_tick,
        };
        let thread = thread::Builder::new().name("nigh-writer".into()).spawn(move || {
            if let Err(error) = writer.run(&messages) {
                tracing::error!(%error, "the store failed; writes are refused until a restart");
                refuse_all(&messages, &Error::Failed(error.to_string()));
            }
        })?;
        Ok((inbox, thread))
    }

    fn run(&mut self, messages: &mpsc::Receiver<Message>) -> Result<(), StoreError> {
        loop {
            let mut next = match (self.store.has_chores(), self.unsettled.is_empty()) {
                (true, _) => messages.try_recv().ok(),
                (false, true) => messages.recv().ok(),
                (false, false) => messages.recv_timeout(TICK).ok(),
            };
            // All the writes that queued up during the last sync share the next one.
            let (mut group, mut bytes) = (Vec::new(), 0);
            while let Some(message) = next {
                match message {
                    Message::Write(change, reply) => {
                        bytes += change.weight();
                        group.push((change, reply));
                    }
                    Message::Merged(name, collection, merged) => {
                        self.install(&name, &collection, merged)
                    }
                    Message::Stop => {
                        let _ = self.commit(group);
                        return Ok(());
                    }
                }
                next = (bytes < GROUP_BYTES).then(|| messages.try_recv().ok()).flatten();
            }
            self.commit(group)?;

            if self.last_tick.elapsed() >= TICK {
                self.last_tick = Instant::now();
                self.commit(self.expiries())?;
                std::mem::take(&mut self.unsettled).iter().for_each(|name| self.tend(name));
            }
            // Chores outpace the writes that cause them.
            self.store.do_chores(self.tuning.chore_bytes.max(8 * bytes))?;
        }
    }

    /// Expiry is logged like a write, so that watchers hear of it and its space is reclaimed.
    fn expiries(&self) -> Vec<(Change, Reply)> {
        let now = Time::now();
        let is_due = |name: &&String| {
            self.catalog.entries.get(*name).is_some_and(|entry| entry.editor.next_expiry() <= now)
        };
        let due = self.unsettled.iter().filter(is_due);
        due.map(|name| (Change::new(name, Action::Expire), oneshot::channel().0)).collect()
    }

    fn commit(&mut self, group: Vec<(Change, Reply)>) -> Result<(), StoreError> {
        if group.is_empty() {
            return Ok(());
        }
        let (changes, replies): (Vec<_>, Vec<_>) = group.into_iter().unzip();
        let outcomes = match self.log_and_apply(changes) {
            Ok(outcomes) => outcomes,
            Err(error) => {
                for reply in replies {
                    let _ = reply.send(Err(Error::Failed(error.to_string())));
                }
                return Err(error);
            }
        };
        let touched = self.catalog.publish(self.revision);
        for (reply, outcome) in replies.into_iter().zip(outcomes) {
            let _ = reply.send(outcome);
        }
        touched.iter().for_each(|name| self.tend(name));
        Ok(())
    }

    fn log_and_apply(
        &mut self,
        changes: Vec<Change>,
    ) -> Result<Vec<Result<Applied, Error>>, StoreError> {
        let mut outcomes = Vec::with_capacity(changes.len());
        for change in changes {
            let outcome = self.catalog.apply(self.revision + 1, &change);
            if outcome.is_ok() {
                self.revision += 1;
                self.store.append(self.revision, &change)?;
            }
            outcomes.push(outcome);
        }
        self.store.commit()?;
        Ok(outcomes)
    }

    fn install(&mut self, name: &str, collection: &Weak<Collection>, merged: Merged) {
        // The name may belong to another collection by now.
        if let Some(entry) = self.catalog.entries.get_mut(name)
            && Arc::as_ptr(&entry.collection) == collection.as_ptr()
        {
            entry.editor.install(merged);
            entry.publish();
            self.tend(name);
        }
    }

    /// Starts the merge and the compaction that a collection is due. All must be published.
    fn tend(&mut self, name: &str) {
        let Some(entry) = self.catalog.entries.get_mut(name) else { return };
        if let Some(merge) = entry.editor.plan_merge(entry.last_write.elapsed()) {
            let (name, inbox) = (name.to_owned(), self.inbox.clone());
            let collection = Arc::downgrade(&entry.collection);
            self.merger.start(merge, move |merged| {
                let _ = inbox.send(Message::Merged(name, collection, merged));
            });
        }

        let snapshot = entry.collection.snapshot();
        let allowed = snapshot.weight() as u64 * 4 / 3 + self.tuning.spare_bytes;
        let is_bloated = self.store.stored_len(name) > allowed;
        if is_bloated && !self.store.is_compacting() {
            let (collection, time) = (name.to_owned(), snapshot.clock);
            let create = Action::Create(snapshot.schema);
            let upserts =
                View::new(snapshot).into_batches(self.tuning.chore_bytes).map(Action::Upsert);
            let actions = std::iter::once(create).chain(upserts);
            self.store.compact(
                name,
                actions.map(move |action| Change { collection: collection.clone(), time, action }),
            );
        }
        if (is_bloated || !entry.editor.is_settled()) && !self.unsettled.contains(name) {
            self.unsettled.insert(name.to_owned());
        }
    }
}

fn refuse_all(messages: &mpsc::Receiver<Message>, error: &Error) {
    for message in messages {
        match message {
            Message::Write(_, reply) => drop(reply.send(Err(error.clone()))),
            Message::Merged(..) => {}
            Message::Stop => return,
        }
    }
}
