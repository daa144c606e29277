//! Joining a group, and running a replica's tasks on their thread.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::follower::Follower;
use super::log::Log;
use super::outbox::Proposal;
use super::position::Position;
use super::{
    Contact, Error, RETRY, Refusal, Replica, Settings, announcer, monitor, sender, snapshots,
    trimming,
};
use crate::database::{self, Database};
use crate::support::panics;

impl Replica {
    /// Starts replicating on a thread of its own, where it delays no query. The future completes
    /// once the replica has caught up, or with why it must not join.
    pub fn start(
        settings: Settings,
        contact: Contact,
        database: Arc<Database>,
    ) -> std::io::Result<(Arc<Self>, impl Future<Output = Result<(), Error>>)> {
        let (proposals, queue) = mpsc::unbounded_channel();
        let (report, joined) = oneshot::channel();
        let replica = Self::new(database, proposals, contact, settings.explain);
        replica.spawn(async |replica| replica.run(settings, queue, report).await)?;
        Ok((replica, async { joined.await.unwrap_or(Err(database::Error::Stopping.into())) }))
    }

    /// If the work panics, writes fail from then on, and [`Node::failure`] completes.
    pub(super) fn spawn(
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
            Err(error) => {
                let _ = report.send(Err(error));
                return;
            }
        };
        tracing::info!(stream = log.name, position = position.applied, "joined the stream");
        let catch_up = async {
            while self.catch_up().await.is_err() {
                tokio::time::sleep(RETRY).await;
            }
            self.declare_serving(log).await;
            let _ = report.send(Ok(()));
        };
        let propose_expiries = async {
            loop {
                let due = self.database.due_expiries().await;
                futures_util::future::join_all(
                    due.into_iter().map(|change| self.write(change.into())),
                )
                .await;
            }
        };
        tokio::join!(
            Follower::new(self, log, position, settings.compile_filter).run(),
            sender::run(self, log, queue),
            announcer::run(self, log),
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
            return Err(Refusal::FollowsAnotherStream(stream.clone()).into());
        }
        if let Some(stored) = &stored {
            self.group.get_or_init(|| stored.id);
        }
        let mut last = None;
        let client = retry(&mut last, self.explain, || settings.connect()).await?;
        let log =
            retry(&mut last, self.explain, || Log::open(client.clone(), settings, stored.as_ref()))
                .await?;
        self.group.get_or_init(|| log.id);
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
}

/// Tries until it works or is refused, and logs each new reason for waiting.
async fn retry<T, F: Future<Output = Result<T, Error>>>(
    last: &mut Option<Error>,
    explain: fn(&Error) -> String,
    attempt: impl Fn() -> F,
) -> Result<T, Error> {
    loop {
        let error = match attempt().await {
            Err(error) if error.is_transient() => error,
            outcome => return outcome,
        };
        if last.as_ref() != Some(&error) {
            tracing::warn!(error = %explain(&error), "waiting for NATS");
            *last = Some(error);
        }
        tokio::time::sleep(RETRY).await;
    }
}
