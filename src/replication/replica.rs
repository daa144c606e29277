//! What a replica's tasks share, and what other threads may ask of it.

use std::sync::{Arc, Mutex, OnceLock};

use tokio::sync::{SetOnce, mpsc, watch};

use super::log::Log;
use super::outbox::{Outbox, Proposal};
use super::position::Position;
use super::progress::Progress;
use super::{Error, assembler, random};
use crate::database::{self, Applied, Command, Database};
use crate::support::mutex::lock;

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

/// One member of a group of servers that hold the same data.
///
/// Its own thread sends and applies the group's writes, and any thread may ask it to write. A write
/// is answered once it has come back from the stream and is durable here.
pub struct Replica {
    pub(super) database: Arc<Database>,
    /// Tells this process's fragments from others'.
    pub(super) id: u64,
    pub(super) log: OnceLock<Log>,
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
        explain: fn(&Error) -> String,
    ) -> Arc<Self> {
        let outage = Outage {
            link: Some("it has not reached NATS yet".into()),
            follower: Some("it is starting".into()),
        };
        Arc::new(Self {
            database,
            id: random(),
            log: OnceLock::new(),
            proposals,
            outbox: Outbox::default(),
            progress: watch::Sender::default(),
            outage: watch::Sender::new(outage),
            failed_append: Mutex::new(None),
            explain,
            failure: SetOnce::new(),
        })
    }

    pub(super) async fn write(&self, command: Command) -> Result<Applied, database::Error> {
        let (reply, outcome) = self.database.queue(&command)?;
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
