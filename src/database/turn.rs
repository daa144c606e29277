//! One write whose turn has come: planning it, applying it, and storing its records.

use std::sync::Arc;
use std::time::Instant;

use super::catalog::apply_change;
use super::plan::{Claim, Plan, Planner, Purpose};
use super::published::Published;
use super::spool::Spool;
use super::{Action, Applied, Change, Command, Error, Preparation, StoreError, Ticket};
use crate::collection::{Editor, Time};
use crate::store::{Records, Room, Store};
use crate::support::stop::Limit;

/// A write, as the writer's thread or a job works on it. It is cheap to clone.
#[derive(Clone)]
pub struct Turn {
    pub command: Arc<Command>,
    /// `None` if no caller on this server waits for it.
    pub ticket: Option<Ticket>,
    /// Set if a group has agreed on it.
    pub revision: Option<u64>,
    /// Set while `command` is only an [outline](super::Agreed::preparation).
    pub preparation: Option<Preparation>,
}

/// The records of a write that has been applied, until they are all in the store.
pub struct Unstored {
    revision: u64,
    time: Time,
    events: Spool,
    records: Records,
    bytes: usize,
    pub claim: Claim,
}

impl Turn {
    /// The same write, with the real command in place of an outline.
    pub fn prepared(&self) -> Result<Self, Error> {
        let Some(prepare) = &self.preparation else { return Ok(self.clone()) };
        let command = prepare().map_err(|invalid| {
            Error::Internal(format!("the stream has a damaged message: {invalid}"))
        })?;
        Ok(Self { command: Arc::new(command), preparation: None, ..self.clone() })
    }

    pub fn planner<'a>(&self, published: &'a Published, room: Room) -> Planner<'a> {
        let purpose = if self.revision.is_some() { Purpose::Agreed } else { Purpose::Standalone };
        Planner::new(published, purpose, room)
    }

    pub fn is_withdrawn(&self) -> bool {
        self.ticket.as_ref().is_some_and(Ticket::is_withdrawn)
    }

    /// Whether it is planned for as long as that takes: no caller could send less instead.
    pub fn has_no_time_limit(&self) -> bool {
        self.revision.is_some() || matches!(self.command.action(), Some(Action::Expire))
    }

    /// Gives it its revision, unless it has been withdrawn. After this it cannot be refused.
    pub fn make_final(&self, published: &Published) -> Result<u64, Error> {
        if let Some(revision) = self.revision {
            return Ok(revision);
        }
        if self.ticket.as_ref().is_some_and(|ticket| !ticket.make_final()) {
            return Err(Error::Stopping);
        }
        Ok(published.take_revision())
    }

    /// Applies its plan to the editor that the plan was made with.
    pub fn apply(
        &self,
        Plan { effect, skipped, events, claim }: Plan,
        editor: &mut Editor,
        published: &Published,
    ) -> Result<(Applied, Unstored), Error> {
        let revision = self.make_final(published)?;
        let deleted = apply_change(editor, revision, &effect);
        let records = Records::of(revision, &effect);
        let bytes = claim.disk.amount();
        let unstored = Unstored { revision, time: effect.time, events, records, bytes, claim };
        Ok((Applied { revision, deleted, skipped }, unstored))
    }
}

/// The limit on planning a write that is not quick. The planning stops at the deadline, once the server
/// is stopping, or once `is_unwanted` says so. A write that turns out to be slow is logged.
pub fn patient_limit(
    command: &Command,
    published: &Arc<Published>,
    deadline: Option<Instant>,
    is_unwanted: impl Fn() -> bool + 'static,
) -> Limit {
    let published = Arc::clone(published);
    let method = command.method();
    let mut unlogged = Some(command.collection().to_owned());
    let started = Instant::now();
    let is_unwanted = move || {
        let is_slow = |_: &mut String| started.elapsed() >= published.limits.slow_write;
        if let Some(collection) = unlogged.take_if(is_slow) {
            tracing::warn!(method, collection, "a slow write is being worked on");
        }
        published.is_stopping() || is_unwanted()
    };
    Limit { deadline, is_unwanted: Some(Box::new(is_unwanted)) }
}

/// The refusal of a write whose planning was stopped by its [`patient_limit`].
pub fn why_stopped(published: &Published) -> Error {
    if published.is_stopping() {
        return Error::Stopping;
    }
    Error::TooSlow { limit: published.limits.write_time }
}

impl Unstored {
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// About how much is left to store.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The part of that which cannot give way.
    pub fn record_bytes(&self) -> usize {
        self.records.bytes_left()
    }

    pub fn is_stored(&self) -> bool {
        self.records.bytes_left() == 0
    }

    /// Appends about `budget` more bytes to the store, and returns how many it did.
    pub fn store(
        &mut self,
        store: &mut Store,
        name: &str,
        budget: usize,
    ) -> Result<usize, StoreError> {
        let mut stored = 0;
        if !self.events.is_empty() {
            store.start_events(name)?;
            stored = self.store_events(store, name, budget)?;
        }
        if self.events.is_empty() {
            let len = self.records.bytes_left().min(budget);
            store.append_part(name, &mut self.records, len)?;
            stored += len;
        }
        self.bytes = self.bytes.saturating_sub(stored);
        Ok(stored)
    }

    fn store_events(
        &mut self,
        store: &mut Store,
        name: &str,
        budget: usize,
    ) -> Result<usize, StoreError> {
        let time = self.time;
        let record =
            |block| Change { collection: name.into(), time, action: Action::Events(block) };
        if self.events.is_skipping() {
            if let Some((last, count)) = self.events.take_skipped() {
                tracing::warn!(
                    collection = name,
                    events = count,
                    "the disk has no room for the events of a write that cannot be refused, so they and all older ones are dropped"
                );
                store.skip_events(self.revision, &record(last), count)?;
            }
            return Ok(0);
        }
        let unreadable = |cause| StoreError::Io { action: "read a write's events".into(), cause };
        let mut stored = 0;
        while stored < budget
            && let Some(block) = self.events.pop().map_err(unreadable)?
        {
            stored += block.bytes().len();
            store.append(self.revision, &record(block))?;
        }
        Ok(stored)
    }
}
