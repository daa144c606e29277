//! The database of a replica, which applies what its group has already agreed on.
//!
//! Limits are checked before a change is proposed. Afterwards no replica may refuse it for a reason
//! of its own, or the replicas would differ.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufReader;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::oneshot;

use super::admission::{Admission, disk_full};
use super::clock::Reading;
use super::writer::{Message, Writer};
use super::{Action, Change, Database, Error, Outcome, StoreError};
use crate::collection::Footprint;
use crate::mutex::lock;
use crate::store::backup;

type Outcomes = Vec<Outcome>;

enum Step {
    Changes(Vec<Change>),
    /// A verified backup of a later revision.
    Backup(File),
}

/// One commit: a step, and the position in the stream that it leads to.
pub struct Following {
    step: Step,
    pub encoded_bytes: usize,
    position: Vec<u8>,
    reply: oneshot::Sender<Result<Outcomes, Error>>,
}

impl Database {
    /// As of the last commit. It is empty until one is given.
    pub fn position(&self) -> Vec<u8> {
        lock(&self.published.publishing).clone()
    }

    /// Commits changes together with a position, or neither.
    pub async fn follow(&self, changes: Vec<Change>, position: Vec<u8>) -> Result<Outcomes, Error> {
        self.step(changes.iter().map(Change::encoded_bytes).sum(), Step::Changes(changes), position)
            .await
    }

    /// Replaces all the data with a backup's, in one commit. Reads see the old until then.
    pub async fn restore(&self, backup: File, position: Vec<u8>) -> Result<(), Error> {
        let encoded_bytes = backup.metadata().map_or(0, |file| file.len() as usize);
        self.step(encoded_bytes, Step::Backup(backup), position).await.map(drop)
    }

    async fn step(
        &self,
        encoded_bytes: usize,
        step: Step,
        position: Vec<u8>,
    ) -> Result<Outcomes, Error> {
        let (reply, outcome) = oneshot::channel();
        let _ =
            self.inbox.send(Message::Follow(Following { step, encoded_bytes, position, reply }));
        outcome.await.unwrap_or_else(|_| Err(self.why_unanswered()))
    }

    /// Checks the changes that are to be proposed together against this replica's limits.
    /// `pending` are the points that it has proposed and not yet applied.
    pub fn admission(
        &self,
        pending: Footprint,
    ) -> impl FnMut(&Change) -> Result<(), Error> + use<> {
        let collections = self.published.collections.load_full();
        let stored_bytes = || self.published.stored_bytes.load(Relaxed);
        let room = self.disk.room(self.limits.min_free_disk, stored_bytes);
        let mut admission = room
            .map(|room| {
                Admission::new(self.limits, room, Arc::clone(&self.published)).with_pending(pending)
            })
            .map_err(|error| Error::Failed(error.to_string()));
        // Creations that are admitted count at once, though they are applied later.
        let mut count = collections.len();
        move |change| {
            let admission = admission.as_mut().map_err(|error| error.clone())?;
            admission.admit(change, count, collections.contains_key(&change.collection))?;
            count += usize::from(matches!(change.action, Action::Create(_)));
            Ok(())
        }
    }

    /// Gives the clock a second opinion.
    pub fn compare_clock_with(&self, reading: Reading) {
        let was_ahead = self.clock().seconds_ahead() > 0.0;
        self.clock().compare_with(reading);
        if self.clock().seconds_ahead() > 0.0 && !was_ahead {
            self.published.collections.load().values().for_each(|collection| collection.unmask());
        }
    }

    /// Waits until the writer next finds points that have expired but are not logged as such.
    pub async fn due_expiries(&self) -> Vec<Change> {
        let mut due = self.published.due_expiries.subscribe();
        let _ = due.changed().await;
        due.borrow().clone()
    }

    /// A file without a name, on the disk of the data directory.
    pub fn scratch_file(&self) -> std::io::Result<File> {
        tempfile::tempfile_in(&self.path)
    }
}

impl Writer {
    pub fn follow(
        &mut self,
        Following { step, encoded_bytes, position, reply }: Following,
    ) -> Result<(), StoreError> {
        let room = self.store.room(self.limits.min_free_disk)?;
        if encoded_bytes as u64 > room.to_remove {
            let problem =
                format!("its disk has only {} bytes free, too few to follow the stream", room.free);
            let _ = reply.send(Err(disk_full(problem)));
            return Ok(());
        }
        let outcomes = match step {
            Step::Changes(changes) => {
                changes.iter().map(|change| self.apply(change)).collect::<Result<_, _>>()?
            }
            Step::Backup(file) => self.replace_all(file).map(|()| Vec::new())?,
        };
        self.store.set_position(&position);
        let touched = self.sync_and_publish()?;
        self.catalog.published.stored_bytes.store(self.store.in_use(), Relaxed);
        let _ = reply.send(Ok(outcomes));
        touched.iter().for_each(|name| self.schedule_maintenance(name));
        Ok(())
    }

    /// A collection in a backup is numbered by its last revision. If it has had no write since this
    /// replica's, that may be the number that it has here, so it is left as it is.
    fn replace_all(&mut self, backup: File) -> Result<(), StoreError> {
        let (mut absent, mut is_current): (BTreeSet<_>, _) =
            (self.catalog.entries.keys().cloned().collect(), false);
        self.revision = backup::decode(BufReader::new(backup), |revision, change| {
            let name = &change.collection;
            if let Action::Create(schema) = change.action {
                let here = absent.take(name).and_then(|name| {
                    Some(self.catalog.entries.get(&name)?.collection.logged.load_full())
                });
                is_current = here.as_ref().is_some_and(|here| here.revision == revision);
                match here {
                    _ if is_current => {}
                    Some(here) if here.schema == schema => {
                        self.catalog.clear(name, revision, change.time);
                        self.store.append(revision, &Change::new(name, Action::Drop))?;
                        return self.store.append(revision, &change);
                    }
                    Some(_) => self.replay(revision, &Change::new(name, Action::Drop))?,
                    None => {}
                }
            }
            if is_current { Ok(()) } else { self.replay(revision, &change) }
        })?;
        self.store.skip_to(self.revision);
        absent
            .into_iter()
            .try_for_each(|name| self.replay(self.revision, &Change::new(name, Action::Drop)))
    }

    fn replay(&mut self, revision: u64, change: &Change) -> Result<(), StoreError> {
        self.catalog
            .apply(revision, change)
            .map_err(|error| StoreError::Backup(error.to_string()))?;
        self.store.append(revision, change)
    }
}
