//! What a replica's tasks share, and what other threads may ask of it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use tokio::sync::{SetOnce, mpsc, watch};

use super::log::Log;
use super::marks::{Mark, Marks};
use super::members::{Announcement, Contact, Member, Members};
use super::outbox::{Outbox, Proposal};
use super::outcomes::Outcomes;
use super::position::Position;
use super::progress::Progress;
use super::{Error, assembler, random};
use crate::database::archive::Frozen;
use crate::database::{self, Applied, Command, Database};
use crate::support::mutex::lock;
use crate::support::priority::spawn_background;
use crate::support::shard::Shard;

/// What keeps a replica from taking writes, if anything does.
#[derive(Clone, Default, PartialEq)]
pub struct Outage {
    pub link: Option<String>,
    pub follower: Option<String>,
}

impl Outage {
    fn cause(&self) -> Option<&String> {
        self.link.as_ref().or(self.follower.as_ref())
    }
}

/// The last message that NATS did not take, until it takes one as large.
struct FailedAppend {
    len: usize,
    is_for_storage: bool,
}

/// One member of a group of servers that follow the same stream.
///
/// Its own thread sends and applies the group's writes, and any thread may ask it to write. A write
/// is answered once it has come back from the stream and is durable here.
pub struct Replica {
    pub(super) database: Arc<Database>,
    /// Tells this process's fragments from others'.
    pub(super) id: u64,
    /// The id of the stream, which a data directory may know before NATS is reached.
    pub(super) group: OnceLock<u64>,
    pub(super) log: OnceLock<Log>,
    contact: Contact,
    pub(super) is_serving: AtomicBool,
    pub(super) is_leaving: AtomicBool,
    pub(super) members: Members,
    pub(super) marks: Marks,
    pub(super) outcomes: Outcomes,
    proposals: mpsc::UnboundedSender<Proposal>,
    pub(super) outbox: Outbox,
    pub(super) progress: watch::Sender<Progress>,
    pub(super) outage: watch::Sender<Outage>,
    /// Unlike an outage, this does not keep writes from being tried: smaller ones may fit.
    failed_append: Mutex<Option<FailedAppend>>,
    /// Words an error for the log, and for the callers of writes.
    pub(super) explain: fn(&Error) -> String,
    pub(super) failure: SetOnce<String>,
}

impl Replica {
    pub(super) fn new(
        database: Arc<Database>,
        proposals: mpsc::UnboundedSender<Proposal>,
        contact: Contact,
        explain: fn(&Error) -> String,
    ) -> Arc<Self> {
        let outage = Outage {
            link: Some("it has not reached NATS yet".into()),
            follower: Some("it is starting".into()),
        };
        let replica = Self {
            database,
            id: random(),
            group: OnceLock::new(),
            log: OnceLock::new(),
            contact,
            is_serving: AtomicBool::new(false),
            is_leaving: AtomicBool::new(false),
            members: Members::default(),
            marks: Marks::default(),
            outcomes: Outcomes::default(),
            proposals,
            outbox: Outbox::default(),
            progress: watch::Sender::default(),
            outage: watch::Sender::new(outage),
            failed_append: Mutex::new(None),
            explain,
            failure: SetOnce::new(),
        };
        replica.outcomes.start_after(replica.database.revision());
        replica.members.hear(replica.describe(), true);
        Arc::new(replica)
    }

    pub(super) async fn write(&self, mut command: Command) -> Result<Applied, database::Error> {
        let (mut reply, outcome) = self.database.queue(&command)?;
        if self.database.may_be_too_large(&command) {
            let database = Arc::clone(&self.database);
            // The reply goes along, since it holds the write's place in the queue.
            let checking =
                spawn_background(move || database.check_size(&command).map(|()| (command, reply)));
            (command, reply) =
                checking.await.map_err(|it| database::Error::Internal(it.to_string()))??;
        }
        self.unless_unavailable(async {
            let _ = self.proposals.send(Proposal { command, reply });
            outcome.await.unwrap_or_else(|_| Err(unavailable("the write's outcome was lost")))
        })
        .await
    }

    /// Waits until this replica has every write that any has acknowledged so far.
    pub async fn catch_up(&self) -> Result<(), database::Error> {
        self.unless_unavailable(async {
            let log = self.log.get().ok_or(database::Error::Stopping)?;
            let info = log.inspect().await.map_err(|error| unavailable((self.explain)(&error)))?;
            self.reach(info.state.last_sequence).await;
            Ok(())
        })
        .await
    }

    /// Puts a mark for a backup in the stream, and returns its sequence.
    pub async fn mark_backup(&self) -> Result<u64, database::Error> {
        self.unless_unavailable(async {
            let log = self.log.get().ok_or(database::Error::Stopping)?;
            let key = format!("backup.{:x}", random());
            let stored = log.if_connected(log.append(&key, Mark::Backup.encode())).await;
            Ok(stored.map_err(|error| unavailable((self.explain)(&error)))?.sequence)
        })
        .await
    }

    /// Waits, without a bound, for the data as of such a mark. `None` if this node no longer has that.
    pub async fn frozen_at(&self, mark: u64) -> Option<Frozen> {
        self.reach(mark).await;
        self.marks.for_backup(mark)
    }

    /// Waits, without a bound, for what a write did to this node's points. `None` if it no longer knows.
    pub async fn outcome_of(&self, revision: u64) -> Option<Applied> {
        self.outcomes.of(revision).await
    }

    pub fn shard(&self) -> Shard {
        self.database.shard()
    }

    /// Waits for something that following the stream brings, unless this replica cannot follow it.
    pub async fn while_following<T>(
        &self,
        wait: impl Future<Output = T>,
    ) -> Result<T, database::Error> {
        tokio::select! {
            biased;
            outcome = wait => Ok(outcome),
            failed = self.unless_unavailable(std::future::pending()) => failed,
        }
    }

    /// 0 until it is known.
    pub fn group(&self) -> u64 {
        self.group.get().copied().unwrap_or(0)
    }

    /// This node, and the others that it has heard lately. What they say is up to a second old.
    pub fn members(&self) -> Arc<Vec<Member>> {
        self.members.all()
    }

    pub fn describe(&self) -> Announcement {
        let progress = self.progress();
        let ip = self.log.get().map(|log| log.context.client().server_info().client_ip);
        Announcement {
            id: self.id,
            address: self.contact.seen_from(&ip.unwrap_or_default()),
            fingerprint: self.contact.fingerprint.clone(),
            range: self.database.shard().to_string(),
            is_serving: self.is_serving.load(Relaxed),
            is_leaving: self.is_leaving.load(Relaxed),
            follows: self.follows(),
            is_snapshotting: self.marks.is_snapshotting(),
            applied: progress.applied,
            revision: self.database.revision(),
            points: self.database.point_count() as u64,
            lag_messages: progress.lag_messages(),
            lag_seconds: progress.lag_seconds(),
        }
    }

    pub(super) async fn reach(&self, sequence: u64) {
        let _ = self.progress.subscribe().wait_for(|progress| progress.applied >= sequence).await;
    }

    async fn unless_unavailable<T>(
        &self,
        work: impl Future<Output = Result<T, database::Error>>,
    ) -> Result<T, database::Error> {
        let mut outages = self.outage.subscribe();
        let outage =
            async { outages.wait_for(|now| now.cause().is_some()).await.ok()?.cause().cloned() };
        tokio::select! {
            biased;
            Some(cause) = outage => Err(unavailable(cause)),
            outcome = work => outcome,
        }
    }

    /// Sets or clears one kind of an outage, and logs the change.
    pub(super) fn report(
        &self,
        kind: fn(&mut Outage) -> &mut Option<String>,
        cause: Option<String>,
    ) {
        self.outage.send_if_modified(|outage| {
            let has_changed = std::mem::replace(kind(outage), cause.clone()) != cause;
            match (&cause, outage.cause()) {
                (Some(cause), _) if has_changed => tracing::warn!(cause, "writes are unavailable"),
                (_, None) if has_changed => tracing::info!("writes are available"),
                _ => {}
            }
            has_changed
        });
    }

    pub(super) fn has_applied(&self, position: &Position) {
        self.progress.send_modify(|progress| {
            (progress.applied, progress.applied_time) = (position.applied, position.time)
        });
    }

    pub fn progress(&self) -> Progress {
        *self.progress.borrow()
    }

    /// Notes how an append of `len` bytes has ended.
    pub(super) fn note_append(&self, len: usize, error: Option<&Error>) {
        let mut failed_append = lock(&self.failed_append);
        match error {
            Some(error) => {
                let is_for_storage = matches!(error, Error::OutOfStorage(_));
                if failed_append.replace(FailedAppend { len, is_for_storage }).is_none() {
                    tracing::warn!(error = %(self.explain)(error), "NATS does not take this replica's writes");
                }
            }
            None => {
                if failed_append.take_if(|refused| refused.len <= len).is_some() {
                    tracing::info!("NATS takes this replica's writes again");
                }
            }
        }
    }

    pub(super) fn refused_len(&self) -> Option<usize> {
        lock(&self.failed_append).as_ref().map(|refused| refused.len)
    }

    pub(super) fn is_out_of_storage(&self) -> bool {
        lock(&self.failed_append).as_ref().is_some_and(|refused| refused.is_for_storage)
    }

    /// How many seconds this machine's clock is ahead of NATS's, or 0 if they agree.
    pub fn clock_skew(&self) -> f64 {
        self.database.clock().seconds_ahead()
    }

    /// Whether it reaches the stream and applies it.
    pub(super) fn follows(&self) -> bool {
        self.outage.borrow().cause().is_none()
    }

    /// Whether nothing is known that would make a write fail.
    pub fn takes_writes(&self) -> bool {
        let is_clock_too_far_off = self.clock_skew().abs() * 1e9 > assembler::MAX_DELAY as f64;
        self.follows()
            && self.refused_len().is_none()
            && !self.progress().is_nearly_full()
            && !is_clock_too_far_off
    }
}

pub fn unavailable(cause: impl ToString) -> database::Error {
    database::Error::Unreplicated(cause.to_string())
}
