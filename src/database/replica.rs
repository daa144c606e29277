//! The database of a replica, which applies what its group has already agreed on.

use std::fs::File;

use tokio::sync::oneshot;

use super::clock::Reading;
use super::messages::{Content, Message, Step};
use super::published::Reached;
use super::{Agreed, Applied, Change, Database, Error};
use crate::support::mutex::lock;

impl Database {
    /// Where it would take up the stream after a restart. It is empty until one is given.
    pub fn position(&self) -> Vec<u8> {
        lock(&self.published.publishing).clone()
    }

    /// Takes the commands up to a message with a `sequence`, after which the stream is at `position`.
    ///
    /// It returns once each has its revision. A slow one, and those behind it in its collection, may be
    /// applied only later. If it fails, none has been taken.
    pub async fn follow(
        &self,
        commands: Vec<Agreed>,
        position: Vec<u8>,
        sequence: u64,
    ) -> Result<(), Error> {
        self.step(Content::Commands(commands.into()), position, sequence).await
    }

    /// Replaces all the data with a backup's, in one commit. Reads see the old until then.
    pub async fn restore(
        &self,
        backup: File,
        position: Vec<u8>,
        sequence: u64,
    ) -> Result<(), Error> {
        self.step(Content::Backup(backup), position, sequence).await
    }

    async fn step(&self, content: Content, position: Vec<u8>, sequence: u64) -> Result<(), Error> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.inbox.send(Message::Follow(Step { content, position, sequence, reply }));
        outcome.await.unwrap_or_else(|_| Err(self.why_unanswered()))
    }

    /// Whether some write that it has taken is not applied yet.
    pub fn is_behind(&self) -> bool {
        !self.published.reached.borrow().behind.is_empty()
    }

    /// Waits, without a bound, until all the writes that it has taken so far are applied.
    pub async fn finish_taken(&self) {
        let revision = self.revision();
        let is_finished = |now: &Reached| now.behind.keys().all(|name| now.has(name, revision));
        let _ = self.published.reached.subscribe().wait_for(is_finished).await;
    }

    /// Waits, without a bound, for what a write did to this node's points. `None` if it no longer knows.
    pub async fn outcome_of(&self, revision: u64) -> Option<Applied> {
        self.published.outcomes.of(revision).await
    }

    /// The bytes of events that an agreed write could store. `None` if the disk is already too full for
    /// new data.
    pub fn room_for_events(&self) -> Option<u64> {
        let room = self.published.space.measure(0).ok()?;
        (room.to_add > 0).then_some(room.for_events)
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
        self.published.space.scratch_file()
    }
}
