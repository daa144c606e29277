//! Trying a write on a replica's own points, before its group is asked to agree on it.
//!
//! Afterwards no replica may refuse it for a reason of its own, or the replicas would differ. So every
//! limit is checked here, by the same plan that a standalone server makes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::plan::{Claim, Planner, Purpose};
use super::published::{Behind, Published};
use super::turn::{patient_limit, why_stopped};
use super::{Action, Command, Database, Error, Reply, Stage};
use crate::collection::{Editor, Snapshot, Tuning};
use crate::support::priority::spawn_background;
use crate::support::stop::{self, Limit};

/// A trial that is this small and this short runs on the caller's task, as a short read does.
const QUICK_BYTES: usize = 16 << 10;
const QUICK_TIME: Duration = Duration::from_micros(300);

/// A write that has been tried.
pub struct Tried {
    pub command: Command,
    pub reply: Reply,
    /// Its refusal, or else what its events in this node's range take.
    pub event_bytes: Result<u64, Error>,
}

impl Tried {
    fn new(command: Command, mut reply: Reply, outcome: Result<(Claim, u64), Error>) -> Self {
        let event_bytes = outcome.map(|(claim, event_bytes)| {
            reply.claim = Some(Box::new(claim));
            event_bytes
        });
        Self { command, reply, event_bytes }
    }
}

impl Database {
    /// What a write that passes needs is set aside until its reply is sent or dropped. Withdrawing its
    /// ticket stops the trial.
    pub async fn try_out(&self, command: Command, reply: Reply) -> Result<Tried, Error> {
        self.wait_to_join_lane(&command, &reply).await?;
        if command.encoded_bytes() <= QUICK_BYTES {
            let limit = Limit::until(Instant::now() + QUICK_TIME);
            if let Ok(outcome) = stop::within(limit, || plan(&self.published, &command)) {
                return Ok(Tried::new(command, reply, outcome));
            }
        }
        Box::pin(self.try_at_length(command, reply)).await
    }

    /// Holds a write back, where it can still be withdrawn, while it should not queue behind a slow one.
    async fn wait_to_join_lane(&self, command: &Command, reply: &Reply) -> Result<(), Error> {
        let collection = command.collection();
        if !self.published.reached.borrow().behind.contains_key(collection) {
            return Ok(());
        }
        // Deleting the collection is how a write that never ends is ended, so little may delay that.
        let is_drop = matches!(command.action(), Some(Action::Drop));
        if !is_drop {
            reply.wait_behind()?;
        }
        // Every replica holds the agreed writes in memory, and notes each that the group refuses.
        let may_join = |behind: &Behind| {
            let is_full = behind.bytes > self.published.limits.queued_bytes / 4;
            let may_be_refused =
                behind.deletes_collection || behind.deletes_zones && command.zone().is_some();
            !may_be_refused && (is_drop || !is_full)
        };
        let mut commits = self.published.reached.subscribe();
        let _ = commits.wait_for(|now| now.behind.get(collection).is_none_or(may_join)).await;
        Ok(())
    }

    /// A collection has one such trial at a time, which bounds their memory.
    async fn try_at_length(&self, command: Command, reply: Reply) -> Result<Tried, Error> {
        let mut turn = None;
        if let Ok(collection) = self.collection(command.collection()) {
            let trying = Arc::clone(&collection.trying);
            drop(collection);
            turn = Arc::clone(&trying).try_lock_owned().ok();
            if turn.is_none() {
                reply.wait_behind()?;
                turn = Some(trying.lock_owned().await);
            }
        }
        reply.ticket.enter(Stage::Working);
        let published = Arc::clone(&self.published);
        // The reply goes along, since it holds the write's place in the queue.
        let trying = spawn_background(move || {
            let _turn = turn;
            let ticket = reply.ticket.clone();
            let deadline = Instant::now().checked_add(published.limits.write_time);
            let limit =
                patient_limit(&command, &published, deadline, move || ticket.is_withdrawn());
            let outcome = stop::within(limit, || plan(&published, &command));
            Tried::new(command, reply, outcome.unwrap_or_else(|_| Err(why_stopped(&published))))
        });
        trying.await.map_err(|error| Error::Internal(error.to_string()))
    }
}

/// Gives what the write sets aside, and the bytes of its events.
fn plan(published: &Published, command: &Command) -> Result<(Claim, u64), Error> {
    let collections = published.collections.load_full();
    let count = collections.len();
    let snapshot =
        collections.get(command.collection()).map(|it| Snapshot::clone(&it.logged.load()));
    drop(collections);
    let has_zone = |id: &[u8]| snapshot.as_ref().is_some_and(|it| it.zones.get(id).is_some());
    command.check_suits(snapshot.as_ref().map(|it| it.schema), has_zone)?;

    let planner = Planner::new(published, Purpose::Trial, published.space.room(0)?);
    // An expiry is never refused for its events, so they need not be derived.
    let needs_plan =
        command.as_create_or_drop().is_none() && !matches!(command.action(), Some(Action::Expire));
    match snapshot {
        Some(snapshot) if needs_plan => {
            let plan = planner.plan(command, &mut Editor::resume(snapshot, Tuning::default()))?;
            Ok((plan.claim, plan.events.bytes() as u64))
        }
        _ => Ok((planner.admit(command, count)?, 0)),
    }
}
