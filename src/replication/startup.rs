//! Joining a group, and running a replica's tasks on their thread.

use std::collections::HashSet;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{mpsc, oneshot};

use super::follower::Follower;
use super::log::Log;
use super::outbox::Proposal;
use super::position::Position;
use super::{
    Contact, Error, RETRY, Refusal, Replica, Settings, announcer, monitor, sender, snapshots,
    trimming,
};
use crate::database::{self, Database, Ticket};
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
        let replica = Self::new(database, proposals, contact, settings);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        replica
            .spawn("nigh-replica", move |replica| runtime.block_on(replica.run(queue, report)))?;
        Ok((replica, async { joined.await.unwrap_or(Err(database::Error::Stopping.into())) }))
    }

    /// If the work panics, writes fail from then on, and [`Node::failure`] completes.
    pub(super) fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> std::io::Result<()> {
        let replica = Arc::clone(self);
        std::thread::Builder::new().name(name.into()).spawn(move || {
            if let Err(cause) = panics::catch(|| work(&replica)) {
                replica.report(|outage| &mut outage.follower, Some("its thread has failed".into()));
                replica.sending.send_replace(None);
                let _ = replica.failure.set(cause);
            }
        })?;
        Ok(())
    }

    async fn run(
        self: &Arc<Self>,
        queue: mpsc::UnboundedReceiver<Proposal>,
        report: oneshot::Sender<Result<(), Error>>,
    ) {
        let (log, position) = match self.join(queue).await {
            Ok(joined) => joined,
            Err(error) => {
                let _ = report.send(Err(error));
                return;
            }
        };
        let catch_up = async {
            let mut caught_up = Ok(());
            while self.take_latest().await.is_err() && caught_up.is_ok() {
                caught_up = self.settings.violations.check();
                tokio::time::sleep(RETRY).await;
            }
            if caught_up.is_ok() {
                // One write that is slower than any may be must not keep all the collections from being served.
                let longest = self.database.limits().write_time;
                let _ = tokio::time::timeout(longest, self.database.finish_taken()).await;
                self.declare_serving(log).await;
            }
            let _ = report.send(caught_up);
        };
        tokio::join!(
            Follower::new(self, log, position).run(),
            announcer::run(self, log),
            monitor::run(self, log),
            monitor::probe(self, log),
            trimming::run(self, log, self.settings.log_bytes),
            catch_up,
            self.propose_expiries(),
        );
    }

    /// Attaches to the stream, and starts the sender.
    async fn join(
        self: &Arc<Self>,
        queue: mpsc::UnboundedReceiver<Proposal>,
    ) -> Result<(&Log, Position), Error> {
        let (log, position) = self.attach(&self.settings).await?;
        let log = self.log.get_or_init(|| log);
        let sending = self.spawn("nigh-sender", |replica| {
            if let Some(log) = replica.log.get() {
                sender::run(replica, log, queue);
            }
        });
        sending.map_err(|error| Error::refused(format!("cannot start a thread: {error}")))?;
        tracing::info!(stream = log.name, position = position.applied, "joined the stream");
        let ip = log.context.client().server_info().client_ip;
        if let Some(cause) = self.contact.doubt(&ip).filter(|_| !self.shard().is_whole()) {
            let doubt = Error::DoubtfulAddress { address: self.contact.seen_from(&ip), cause };
            tracing::warn!("{}", self.explain(&doubt));
        }
        Ok((log, position))
    }

    /// Each collection has one expiry on its way at a time, and none waits for another's.
    async fn propose_expiries(&self) {
        let mut names = HashSet::new();
        let mut writes = FuturesUnordered::new();
        loop {
            tokio::select! {
                Some(name) = writes.next() => { names.remove(&name); }
                due = self.database.due_expiries() => {
                    for change in due.into_iter().filter(|it| names.insert(it.collection.clone())) {
                        writes.push(async {
                            let name = change.collection.clone();
                            let _ = self.write(change.into(), Ticket::default()).await;
                            name
                        });
                    }
                }
            }
        }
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
        let client = retry(&mut last, settings, || settings.connect()).await?;
        let log =
            retry(&mut last, settings, || Log::open(client.clone(), settings, stored.as_ref()))
                .await?;
        self.group.get_or_init(|| log.id);
        // Early, because it can be created only while NATS has all its nodes.
        if let Err(refusal @ Error::Refused(_)) = snapshots::bucket_of(&log).await
            && settings.max_bytes.is_some()
        {
            return Err(refusal);
        }
        let position = stored.unwrap_or_else(|| Position::start(&log.name, log.id));
        self.database.follow(Vec::new(), position.encode(), position.applied).await?;
        Ok((log, position))
    }
}

/// Tries until it works or is refused, and logs each new reason for waiting.
async fn retry<T, F: Future<Output = Result<T, Error>>>(
    last: &mut Option<Error>,
    settings: &Settings,
    attempt: impl Fn() -> F,
) -> Result<T, Error> {
    loop {
        let error = match attempt().await.map_err(|error| settings.violations.blame(error)) {
            Err(error) if error.is_transient() => error,
            outcome => return outcome,
        };
        if last.as_ref() != Some(&error) {
            tracing::warn!(error = %settings.describe(&error), "waiting for NATS");
            *last = Some(error);
        }
        tokio::time::sleep(RETRY).await;
    }
}
