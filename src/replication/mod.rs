//! Ordering changes through NATS JetStream, so that several servers hold the same data.
//!
//! A replica's [`sender`] appends its writes to the group's [`log`], in [`fragment`]s. Its
//! [`follower`] applies what every replica has appended, and answers the writes that were its own.
//! [`snapshots`] let the log be trimmed. `docs/replication.md` states the guarantees.

mod assembler;
mod connect;
mod follower;
mod fragment;
mod log;
mod monitor;
mod position;
mod sender;
mod snapshots;
#[cfg(test)]
mod tests;
mod trimming;

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

pub use connect::Settings;
use follower::Follower;
use log::Log;
pub use monitor::Progress;
use position::Position;
use sender::{Outbox, Proposal};
pub use snapshots::seed;
use tokio::sync::{SetOnce, mpsc, oneshot, watch};

use crate::database::{self, Applied, Change, Database};
use crate::mutex::lock;
use crate::panics;

/// The pause before trying again whatever NATS failed to do.
const RETRY: Duration = Duration::from_millis(200);

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// Expected to pass by itself.
    #[error("cannot {action}: {cause}")]
    Nats { action: &'static str, cause: String },
    #[error("NATS is out of storage for this group ({0}); add to it, or raise --nats-max-bytes")]
    OutOfStorage(String),
    /// Takes an operator to put right.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Database(#[from] database::Error),
}

impl Error {
    fn nats<E: std::fmt::Display>(action: &'static str) -> impl Fn(E) -> Self {
        move |cause| Self::Nats { action, cause: cause.to_string() }
    }
}

/// A database, and the way by which its writes reach it.
#[derive(Clone)]
pub struct Node {
    pub database: Arc<Database>,
    pub replica: Option<Arc<Replica>>,
}

impl Node {
    /// Returns once the change is durable, and visible here.
    pub async fn write(&self, change: Change) -> Result<Applied, database::Error> {
        match &self.replica {
            Some(replica) => Box::pin(replica.write(change)).await,
            None => self.database.write(change).await,
        }
    }

    /// Completes, with the cause, only if a replica's thread has died.
    pub async fn failure(&self) -> &str {
        match &self.replica {
            Some(replica) => replica.failure.wait().await,
            None => std::future::pending().await,
        }
    }
}

/// What keeps a replica from taking writes, if anything does.
#[derive(Clone, Default, PartialEq)]
struct Outage {
    link: Option<String>,
    follower: Option<String>,
}

impl Outage {
    fn cause(&self) -> Option<&String> {
        self.link.as_ref().or(self.follower.as_ref())
    }
}

/// The last message that NATS did not take, until it takes one as large.
struct Refusal {
    len: usize,
    is_for_storage: bool,
}

/// One member of a group. Its own thread does the work, and any thread may ask it to write.
pub struct Replica {
    database: Arc<Database>,
    /// Tells this process's fragments from others'.
    id: u64,
    log: OnceLock<Log>,
    proposals: mpsc::UnboundedSender<Proposal>,
    outbox: Outbox,
    progress: watch::Sender<Progress>,
    outage: watch::Sender<Outage>,
    /// Unlike an outage, this does not keep writes from being tried: smaller ones may fit.
    refusal: Mutex<Option<Refusal>>,
    failure: SetOnce<String>,
}

impl Replica {
    /// Starts replicating on a thread of its own, where it delays no query. The future completes
    /// once the replica has caught up, or with why it must not join.
    pub fn start(
        settings: Settings,
        database: Arc<Database>,
    ) -> std::io::Result<(Arc<Self>, impl Future<Output = Result<(), Error>>)> {
        let (proposals, queue) = mpsc::unbounded_channel();
        let (report, joined) = oneshot::channel();
        let replica = Self::new(database, proposals);
        replica.spawn(async |replica| replica.run(settings, queue, report).await)?;
        Ok((replica, async { joined.await.unwrap_or(Err(database::Error::Stopping.into())) }))
    }

    fn new(database: Arc<Database>, proposals: mpsc::UnboundedSender<Proposal>) -> Arc<Self> {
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
            refusal: Mutex::new(None),
            failure: SetOnce::new(),
        })
    }

    /// If the work panics, writes fail from then on, and [`Node::failure`] completes.
    fn spawn(
        self: &Arc<Self>,
        work: impl AsyncFnOnce(&Arc<Self>) + Send + 'static,
    ) -> std::io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let replica = Arc::clone(self);
        let thread = std::thread::Builder::new().name("nigh-replica".into());
        thread.spawn(move || {
            if let Err(cause) = panics::catch(|| runtime.block_on(work(&replica))) {
                replica.report(|outage| &mut outage.follower, Some("its thread has failed".into()));
                let _ = replica.failure.set(cause);
            }
        })?;
        Ok(())
    }

    async fn run(
        self: &Arc<Self>,
        settings: Settings,
        queue: mpsc::UnboundedReceiver<Proposal>,
        report: oneshot::Sender<Result<(), Error>>,
    ) {
        let (log, position) = match self.attach(&settings).await {
            Ok((log, position)) => (self.log.get_or_init(|| log), position),
            Err(error) => return drop(report.send(Err(error))),
        };
        tracing::info!(stream = log.name, position = position.applied, "joined the stream");
        let catch_up = async {
            while self.catch_up().await.is_err() {
                tokio::time::sleep(RETRY).await;
            }
            let _ = report.send(Ok(()));
        };
        let propose_expiries = async {
            loop {
                let due = self.database.due_expiries().await;
                futures_util::future::join_all(due.into_iter().map(|change| self.write(change)))
                    .await;
            }
        };
        tokio::join!(
            Follower::new(self, log, position).run(),
            sender::run(self, log, queue),
            monitor::run(self, log),
            monitor::probe(self, log),
            trimming::run(self, log, settings.log_bytes),
            catch_up,
            propose_expiries,
        );
    }

    /// Finds or creates the stream, and ties a new data directory to it.
    async fn attach(&self, settings: &Settings) -> Result<(Log, Position), Error> {
        let stored = Position::decode(&self.database.position())?;
        if let Some(Position { stream, .. }) =
            stored.as_ref().filter(|its| its.stream != settings.stream)
        {
            return Err(Error::Refused(format!(
                "the data directory follows the stream {stream:?}; give that as --nats-stream, or use a new --data-dir"
            )));
        }
        let mut last = None;
        let client = retry(&mut last, || settings.connect()).await?;
        let log = retry(&mut last, || Log::open(client.clone(), settings, stored.as_ref())).await?;
        // Early, because it can be created only while NATS has all its nodes.
        if let Err(refusal @ Error::Refused(_)) = snapshots::bucket_of(&log).await
            && settings.max_bytes.is_some()
        {
            return Err(refusal);
        }
        let position = stored.unwrap_or_else(|| Position::start(&log.name, log.id));
        self.database.follow(Vec::new(), position.encode()).await?;
        Ok((log, position))
    }

    async fn write(&self, change: Change) -> Result<Applied, database::Error> {
        let (reply, outcome) = self.database.queue(&change)?;
        self.unless_unavailable(async {
            let _ = self.proposals.send(Proposal { change, reply });
            outcome.await.unwrap_or_else(|_| Err(unavailable("the write's outcome was lost")))
        })
        .await
    }

    /// Waits until this replica has every write that any has acknowledged so far.
    pub async fn catch_up(&self) -> Result<(), database::Error> {
        self.unless_unavailable(async {
            let log = self.log.get().ok_or(database::Error::Stopping)?;
            self.reach(log.inspect().await.map_err(unavailable)?.state.last_sequence).await;
            Ok(())
        })
        .await
    }

    async fn reach(&self, sequence: u64) {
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
    fn report(&self, kind: fn(&mut Outage) -> &mut Option<String>, cause: Option<String>) {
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

    fn has_applied(&self, position: &Position) {
        self.progress.send_modify(|progress| {
            (progress.applied, progress.applied_time) = (position.applied, position.time)
        });
    }

    pub fn progress(&self) -> Progress {
        *self.progress.borrow()
    }

    /// Notes how an append of `len` bytes has ended.
    fn note_append(&self, len: usize, error: Option<&Error>) {
        let mut refusal = lock(&self.refusal);
        match error {
            Some(error) => {
                let is_for_storage = matches!(error, Error::OutOfStorage(_));
                if refusal.replace(Refusal { len, is_for_storage }).is_none() {
                    tracing::warn!(%error, "NATS does not take this replica's writes");
                }
            }
            None => {
                if refusal.take_if(|refused| refused.len <= len).is_some() {
                    tracing::info!("NATS takes this replica's writes again");
                }
            }
        }
    }

    fn refused_len(&self) -> Option<usize> {
        lock(&self.refusal).as_ref().map(|refused| refused.len)
    }

    fn is_out_of_storage(&self) -> bool {
        lock(&self.refusal).as_ref().is_some_and(|refused| refused.is_for_storage)
    }

    /// How many seconds this machine's clock is ahead of NATS's, or 0 if they agree.
    pub fn clock_skew(&self) -> f64 {
        self.database.clock().seconds_ahead()
    }

    /// Whether it reaches the stream and applies it.
    fn follows(&self) -> bool {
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

fn unavailable(cause: impl ToString) -> database::Error {
    database::Error::Unreplicated(cause.to_string())
}

/// Tries until it works or is refused, and logs each new reason for waiting.
async fn retry<T, F: Future<Output = Result<T, Error>>>(
    last: &mut Option<Error>,
    attempt: impl Fn() -> F,
) -> Result<T, Error> {
    loop {
        match attempt().await {
            Err(error @ Error::Nats { .. }) if last.as_ref() == Some(&error) => {}
            Err(error @ Error::Nats { .. }) => {
                tracing::warn!(error = %last.insert(error), "waiting for NATS")
            }
            outcome => return outcome,
        }
        tokio::time::sleep(RETRY).await;
    }
}

fn random() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::process::id())
}
