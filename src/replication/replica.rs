//! What a replica's tasks share, and what other threads may ask of it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use tokio::sync::{SetOnce, mpsc, watch};

use super::log::Log;
use super::marks::{Mark, Marks};
use super::members::{Announcement, Contact, Member, Members};
use super::outbox::{Outbox, Proposal};
use super::position::Position;
use super::progress::Progress;
use super::{Error, Settings, assembler, random};
use crate::database::{self, Command, Database, Frozen, Outcome, Reply, Ticket};
use crate::support::mutex::lock;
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
/// Its own threads send and apply the group's writes, and any thread may ask it to write. A write
/// is answered once it has come back from the stream and is durable here.
pub struct Replica {
    pub(super) database: Arc<Database>,
    /// Tells this process's fragments from others'.
    pub(super) id: u64,
    /// The id of the stream, which a data directory may know before NATS is reached.
    pub(super) group: OnceLock<u64>,
    pub(super) log: OnceLock<Log>,
    pub(super) contact: Contact,
    pub(super) is_serving: AtomicBool,
    pub(super) is_leaving: AtomicBool,
    pub(super) members: Members,
    unreachable: Mutex<Vec<u64>>,
    pub(super) marks: Marks,
    proposals: mpsc::UnboundedSender<Proposal>,
    pub(super) outbox: Outbox,
    /// The number of the batch that the sender's connection may be holding.
    pub(super) sending: watch::Sender<Option<u64>>,
    pub(super) progress: watch::Sender<Progress>,
    pub(super) outage: watch::Sender<Outage>,
    /// Unlike an outage, this does not keep writes from being tried: smaller ones may fit.
    failed_append: Mutex<Option<FailedAppend>>,
    pub(super) settings: Settings,
    pub(super) failure: SetOnce<String>,
}

impl Replica {
    pub(super) fn new(
        database: Arc<Database>,
        proposals: mpsc::UnboundedSender<Proposal>,
        contact: Contact,
        settings: Settings,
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
            unreachable: Mutex::default(),
            marks: Marks::default(),
            proposals,
            outbox: Outbox::default(),
            sending: watch::Sender::default(),
            progress: watch::Sender::default(),
            outage: watch::Sender::new(outage),
            failed_append: Mutex::new(None),
            settings,
            failure: SetOnce::new(),
        };
        replica.members.hear(replica.describe(), true);
        Arc::new(replica)
    }

    /// Tries a write, proposes it if it is within the limits, and waits until it is applied here.
    pub(super) async fn write(&self, command: Command, ticket: Ticket) -> Outcome {
        let (reply, outcome) = self.database.queue(&command, ticket.clone())?;
        let writing = self.unless_unavailable(async {
            let _ = self.proposals.send(self.try_out(command, reply).await?);
            outcome.await.unwrap_or_else(|_| Err(unavailable("the write's outcome was lost")))
        });
        let outcome = writing.await;
        if matches!(outcome, Err(database::Error::Unreplicated(_))) && !ticket.withdraw() {
            // Once the caller knows of the failure, nothing of the write may still be waiting to be sent.
            let mut sending = self.sending.subscribe();
            let batch = *sending.borrow_and_update();
            let _ = sending.wait_for(|&now| now.is_none() || now != batch).await;
        }
        outcome
    }

    async fn try_out(
        &self,
        mut command: Command,
        mut reply: Reply,
    ) -> Result<Proposal, database::Error> {
        // The cost of some writes depends so much on the points that a trial needs the latest ones.
        let mut catches_up = command.may_touch_any_point();
        loop {
            if catches_up {
                Box::pin(self.catch_up_for(command.collection(), &reply)).await?;
            }
            let tried = self.database.try_out(command, reply).await?;
            (command, reply) = (tried.command, tried.reply);
            match tried.event_bytes {
                // Another replica may just have created or changed the collection.
                Err(refusal) if refusal.is_mismatch() && !catches_up => catches_up = true,
                event_bytes => {
                    self.check_other_disks(&command, event_bytes?)?;
                    return Ok(Proposal { command, reply });
                }
            }
        }
    }

    async fn catch_up_for(&self, collection: &str, reply: &Reply) -> Result<(), database::Error> {
        self.take_latest().await?;
        let revision = self.database.revision();
        if !self.database.has_reached(Some(collection), revision) {
            reply.wait_behind()?;
            self.database.reach(Some(collection), revision).await;
        }
        Ok(())
    }

    /// Refuses a write whose events would make another node drop its older ones. A node whose disk is
    /// already full does not count, so that it cannot stop the whole group.
    fn check_other_disks(
        &self,
        command: &Command,
        event_bytes: u64,
    ) -> Result<(), database::Error> {
        if event_bytes == 0 || !command.may_add() {
            return Ok(());
        }
        let in_all_ranges = event_bytes * u64::from(self.shard().count());
        for other in self.members().iter().filter(|it| it.is_sound() && !it.is_own) {
            let its_share = in_all_ranges / u64::from(other.shard.count());
            if other.said.room_for_events.is_some_and(|room| its_share > room) {
                return Err(database::Error::DiskFullElsewhere {
                    address: other.said.address.clone(),
                });
            }
        }
        Ok(())
    }

    /// Waits until a collection here has every write that any replica has acknowledged so far.
    pub async fn catch_up(&self, collection: &str) -> Result<(), database::Error> {
        self.take_latest().await?;
        self.while_following(self.database.reach(Some(collection), self.database.revision())).await
    }

    /// Waits until this replica has taken all those writes. The slow ones may not be applied yet.
    pub async fn take_latest(&self) -> Result<(), database::Error> {
        self.unless_unavailable(async {
            let log = self.log.get().ok_or(database::Error::Stopping)?;
            let info = log.inspect().await.map_err(|error| unavailable(self.explain(&error)))?;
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
            Ok(stored.map_err(|error| unavailable(self.explain(&error)))?.sequence)
        })
        .await
    }

    /// Waits, without a bound, for the data as of such a mark. `None` if this node no longer has that.
    pub async fn frozen_at(&self, mark: u64) -> Option<Frozen> {
        self.reach(mark).await;
        self.marks.for_backup(mark)?.wait().await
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
        let lag = self.lag();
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
            lag_messages: lag.lag_messages(),
            lag_seconds: lag.lag_seconds(),
            room_for_events: self.database.room_for_events(),
            unreachable: lock(&self.unreachable).clone(),
        }
    }

    pub(super) async fn reach(&self, sequence: u64) {
        let _ = self.progress.subscribe().wait_for(|progress| progress.applied >= sequence).await;
    }

    async fn unless_unavailable<T>(
        &self,
        work: impl Future<Output = Result<T, database::Error>>,
    ) -> Result<T, database::Error> {
        tokio::select! {
            biased;
            cause = self.until_outage() => Err(unavailable(cause)),
            outcome = work => outcome,
        }
    }

    /// Completes, with the cause, once something keeps this replica from taking writes.
    pub(super) async fn until_outage(&self) -> String {
        let mut outages = self.outage.subscribe();
        let outage = outages.wait_for(|now| now.cause().is_some()).await;
        outage.ok().and_then(|outage| outage.cause().cloned()).unwrap_or_default()
    }

    /// Words an error for the log, and for the callers of writes.
    pub(super) fn explain(&self, error: &Error) -> String {
        self.settings.describe(error)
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

    /// [`Self::progress`], less the messages from the first write that is taken and not yet applied.
    pub fn lag(&self) -> Progress {
        let mut progress = self.progress();
        if self.database.is_behind()
            && let Ok(Some(position)) = Position::decode(&self.database.position())
        {
            progress.applied = position.applied;
            progress.applied_time = position.time;
        }
        progress
    }

    /// Tells the group which of its nodes this one cannot call, by their ids.
    pub fn set_unreachable(&self, nodes: Vec<u64>) {
        *lock(&self.unreachable) = nodes;
    }

    /// Tells this process from the group's other nodes.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Notes how an append of `len` bytes has ended.
    pub(super) fn note_append(&self, len: usize, error: Option<&Error>) {
        let mut failed_append = lock(&self.failed_append);
        match error {
            Some(error) => {
                let is_for_storage = matches!(error, Error::OutOfStorage(_));
                if failed_append.replace(FailedAppend { len, is_for_storage }).is_none() {
                    tracing::warn!(error = %self.explain(error), "NATS does not take this replica's writes");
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
