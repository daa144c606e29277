//! The writes that wait for their collection, because an earlier one is not quick.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use super::committer::Committer;
use super::job::{Done, JOB_BYTES};
use super::messages::FinishedMerge;
use super::order::Checkpoint;
use super::published::Behind;
use super::turn::{Turn, Unstored};
use super::{Action, Command, Error, Outcome, Reply, Stage, StoreError};
use crate::collection::Editor;
use crate::kdtree::Schema;

/// A write that the writer has taken and not yet answered.
pub struct Write {
    pub turn: Turn,
    pub reply: Option<Reply>,
    /// On a replica: where to take up the stream, for as long as this is not applied.
    pub checkpoint: Option<Arc<Checkpoint>>,
}

/// The writes of the next commit, each with what it is to be told.
pub type Answers = Vec<(Write, Outcome)>;

impl Write {
    pub fn new(command: Command, reply: Option<Reply>) -> Self {
        let ticket = reply.as_ref().map(|reply| reply.ticket.clone());
        Self {
            turn: Turn { command: Arc::new(command), ticket, revision: None, preparation: None },
            reply,
            checkpoint: None,
        }
    }

    pub fn refuse(self, refusal: Error) {
        if let Some(reply) = self.reply {
            reply.send(Err(refusal));
        }
    }

    pub fn enter(&self, stage: Stage) {
        if let Some(ticket) = &self.turn.ticket {
            ticket.enter(stage);
        }
    }
}

/// What is being done about the first writes of a lane.
#[derive(Default)]
pub enum State {
    /// The writer is to see whether they are quick.
    #[default]
    Ready,
    /// The first is not quick. A job can start once the collection's earlier writes are committed.
    NeedsJob,
    Working(Running),
    Storing(Storing),
}

/// A job, as the writer knows it. The collection's entry meanwhile has a stand-in for its editor.
pub struct Running {
    /// It also tells this job from the others.
    pub is_abandoned: Arc<AtomicBool>,
    /// How many of the lane's writes it was given.
    pub turns: usize,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.is_abandoned.store(true, Relaxed);
    }
}

/// A job's result, while its records are appended to the store a step at a time.
pub struct Storing {
    pub done: Box<Done>,
    /// The first of its `unstored` that is not all appended.
    next: usize,
    pub has_begun: bool,
    /// Whether the disk has no room for it.
    pub is_blocked: bool,
}

impl Storing {
    pub fn new(done: Box<Done>) -> Self {
        Self { done, next: 0, has_begun: false, is_blocked: false }
    }

    /// About how much is left to store.
    pub fn bytes(&self) -> usize {
        self.done.unstored.range(self.next..).map(Unstored::bytes).sum()
    }

    pub fn is_finished(&self) -> bool {
        self.next == self.done.unstored.len()
    }

    /// Appends about `budget` more bytes, if the disk has room. Returns how many it did.
    pub fn step(
        &mut self,
        committer: &mut Committer,
        name: &str,
        budget: usize,
    ) -> Result<usize, StoreError> {
        // Only what a group has agreed on can have been planned without room for it.
        let needed = if self.has_begun {
            budget.min(self.bytes())
        } else {
            self.done.unstored.iter().map(Unstored::record_bytes).sum()
        };
        let was_blocked =
            std::mem::replace(&mut self.is_blocked, needed as u64 > committer.room.to_free);
        if self.is_blocked {
            if !was_blocked {
                tracing::warn!(collection = name, "a write is waiting for room on the disk");
            }
            if !self.has_begun {
                // It may wait for long, and should take no room from others meanwhile.
                self.done.unstored.iter_mut().for_each(|it| it.claim.disk.force_resize(0));
            }
            return Ok(0);
        }
        self.has_begun = true;
        committer.store.hold(name);
        let mut stored = 0;
        while stored < budget
            && let Some(unstored) = self.done.unstored.get_mut(self.next)
        {
            stored += unstored.store(&mut committer.store, name, budget - stored)?;
            // The disk's free space shows this part from now on.
            unstored.claim.disk.force_resize(unstored.bytes());
            if unstored.is_stored() {
                self.next += 1;
            }
        }
        Ok(stored)
    }
}

/// One collection's waiting writes, in order.
pub struct Lane {
    writes: VecDeque<Write>,
    bytes: usize,
    /// On a replica, the revisions of the last writes that delete the collection, and some of its zones.
    last_drop: u64,
    last_zone_deletion: u64,
    /// On a replica, what the collection's schema will be after them all.
    schema: Option<Schema>,
    pub state: State,
    /// When its latest job started.
    pub since: Instant,
    /// They wait for the editor to come back from a job.
    pub merges: Vec<FinishedMerge>,
}

/// By collection. A collection has a lane only while something waits in it.
pub type Lanes = BTreeMap<String, Lane>;

impl Lane {
    pub fn new(state: State) -> Self {
        Self {
            writes: VecDeque::new(),
            bytes: 0,
            last_drop: 0,
            last_zone_deletion: 0,
            schema: None,
            state,
            since: Instant::now(),
            merges: Vec::new(),
        }
    }

    /// Adds a write that suits the collection. That has `schema` now, if it exists.
    pub fn push_agreed(&mut self, write: Write, schema: Option<Schema>) {
        let revision = write.turn.revision.unwrap_or_default();
        match write.turn.command.action() {
            Some(Action::Drop) => self.last_drop = revision,
            Some(Action::DeleteZones(_)) => self.last_zone_deletion = revision,
            _ => {}
        }
        match write.turn.command.action() {
            Some(Action::Create(schema)) => self.schema = Some(*schema),
            Some(Action::Drop) => self.schema = None,
            _ if self.writes.is_empty() => self.schema = schema,
            _ => {}
        }
        self.push(write);
    }

    pub fn push(&mut self, write: Write) {
        self.bytes += write.turn.command.encoded_bytes();
        self.writes.push_back(write);
    }

    pub fn first(&self) -> Option<&Write> {
        self.writes.front()
    }

    pub fn pop(&mut self) -> Option<Write> {
        let write = self.writes.pop_front()?;
        self.bytes -= write.turn.command.encoded_bytes();
        Some(write)
    }

    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        self.writes.iter()
    }

    /// On a replica, the revision of its first write.
    pub fn first_revision(&self) -> Option<u64> {
        self.first()?.turn.revision
    }

    /// What the commands after the first take.
    pub fn bytes_behind(&self) -> usize {
        self.bytes - self.first().map_or(0, |write| write.turn.command.encoded_bytes())
    }

    /// On a replica, what waits from a revision on.
    pub fn behind(&self, first_revision: u64) -> Behind {
        Behind {
            first_revision,
            bytes: self.bytes_behind(),
            deletes_collection: self.last_drop >= first_revision,
            deletes_zones: self.last_zone_deletion >= first_revision,
        }
    }

    /// Whether the collection's entry has its real editor.
    pub fn has_editor(&self) -> bool {
        matches!(self.state, State::Ready | State::NeedsJob)
    }

    /// Checks that a command will suit the collection once all the waiting writes have been applied, as
    /// those of a group are sure to be. `editor` has the collection before them.
    pub fn check_suits(&self, command: &Command, editor: Option<&Editor>) -> Result<(), Error> {
        command.check_suits(self.schema, |id| {
            let mut latest_first = self.writes.iter().rev();
            let told = latest_first.find_map(|write| write.turn.command.leaves_zone(id));
            told.unwrap_or_else(|| editor.is_some_and(|editor| editor.zones().get(id).is_some()))
        })
    }

    /// The first writes, as far as one job can take them. None has a revision above `last_revision`.
    pub fn turns_for_job(&self, last_revision: u64) -> Vec<Turn> {
        let mut turns = Vec::new();
        let mut bytes = 0;
        for Write { turn, .. } in &self.writes {
            let is_too_late = turn.revision.is_some_and(|revision| revision > last_revision);
            // Preparing cannot be stopped, so no earlier write is made to wait for it.
            let needs_own_job = turn.preparation.is_some() && !turns.is_empty();
            if bytes >= JOB_BYTES
                || is_too_late
                || needs_own_job
                || turn.command.as_create_or_drop().is_some()
            {
                break;
            }
            bytes += turn.command.encoded_bytes();
            turns.push(turn.clone());
        }
        turns
    }

    /// Frees the places of the writes whose callers have gone, except those that a job has.
    pub fn remove_withdrawn(&mut self) {
        let lent = match &self.state {
            State::Ready | State::NeedsJob => 0,
            State::Working(running) => running.turns,
            State::Storing(storing) => storing.done.outcomes.len(),
        };
        let mut at = 0;
        self.writes.retain(|Write { turn, .. }| {
            at += 1;
            let is_kept = at <= lent || !turn.is_withdrawn();
            if !is_kept {
                self.bytes -= turn.command.encoded_bytes();
            }
            is_kept
        });
    }
}
