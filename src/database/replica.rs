//! The database of a replica, which applies what its group has already agreed on.
//!
//! Limits are checked before a change is proposed. Afterwards no replica may refuse it for a reason
//! of its own, or the replicas would differ.

use std::borrow::Cow;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::oneshot;

use super::admission::Admission;
use super::clock::Reading;
use super::messages::{Message, ReplicatedCommit, Step};
use super::{Action, Change, Command, Database, Error, Outcome};
use crate::collection::{Editor, Footprint, Snapshot, Tuning};
use crate::support::mutex::lock;

impl Database {
    /// As of the last commit. It is empty until one is given.
    pub fn position(&self) -> Vec<u8> {
        lock(&self.published.publishing).clone()
    }

    /// Commits commands together with a position, or neither.
    pub async fn follow(
        &self,
        commands: Vec<Command>,
        position: Vec<u8>,
    ) -> Result<Vec<Outcome>, Error> {
        let encoded_bytes = commands.iter().map(Command::encoded_bytes).sum();
        self.step(encoded_bytes, Step::Commands(commands), position).await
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
    ) -> Result<Vec<Outcome>, Error> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.inbox.send(Message::Follow(ReplicatedCommit {
            step,
            encoded_bytes,
            position,
            reply,
        }));
        outcome.await.unwrap_or_else(|_| Err(self.why_unanswered()))
    }

    /// Checks the commands that are to be proposed together against this replica's limits, and gives
    /// what each adds. `pending` are the points that it has proposed and not yet applied.
    ///
    /// A shard counts all of a write's points as its own. So once it is full, it also refuses those of the
    /// other ranges, which are about as full.
    pub fn admission(
        &self,
        pending: Footprint,
    ) -> impl FnMut(&Command) -> Result<Footprint, Error> + use<> {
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
        move |command| {
            let admission = admission.as_mut().map_err(|error| error.clone())?;
            let change = match command {
                Command::Plain(change) => Cow::Borrowed(change),
                Command::Conditional(conditional) => {
                    let snapshot = match collections.get(&conditional.collection) {
                        Some(collection) => Snapshot::clone(&collection.logged.load()),
                        None => Snapshot::empty(conditional.schema),
                    };
                    let editor = Editor::resume(snapshot, Tuning::default());
                    Cow::Owned(conditional.costliest_effect(&editor)?)
                }
            };
            let before = admission.added();
            let snapshot = collections.get(&change.collection).map(|it| it.logged.load_full());
            admission.admit(&change, count, snapshot.as_ref().map(|it| &it.zones))?;
            count += usize::from(matches!(change.action, Action::Create(_)));
            Ok(admission.added() - before)
        }
    }

    /// Records a reading of NATS's clock, by which a wrong local clock is noticed.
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
