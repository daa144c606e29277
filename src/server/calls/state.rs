//! What all calls share: the limits, the database, and waiting for it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::SetOnce;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status};

use super::call::Call;
use super::compiled::Compiled;
use super::warnings;
use crate::collection::{Snapshot, View};
use crate::database::{self, Database};
use crate::geometry::read::ShapeLimits;
use crate::replication::{Node, Replica};
use crate::server::peers::Peers;
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::part::Part;
use crate::server::wire::{request, status};
use crate::support::quota::{Quota, Resource};

/// The longest that a call waits for a revision, or for the server to finish loading.
pub const MAX_WAIT: Duration = Duration::from_secs(5);

/// The limits on connections and calls. `docs/operations.md` explains each.
#[derive(Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    pub streams: usize,
    pub watchers: usize,
    pub shapes: ShapeLimits,
    pub message_bytes: usize,
    pub stream_bytes: usize,
    pub stall_timeout: Duration,
    pub idle_timeout: Duration,
    pub connection_age: Option<Duration>,
    pub slow_call: Duration,
}

/// What every handler is given. Any task may use it.
pub struct ServerState {
    pub limits: Limits,
    /// Where other nodes call it.
    pub address: String,
    pub is_shard: bool,
    /// Set once the data is loaded. Until then, calls wait for it.
    pub node: SetOnce<Node>,
    /// For its metrics, which matter most while it cannot join and has no node to serve.
    pub replica: OnceLock<Arc<Replica>>,
    /// Set on a shard, before the node is.
    pub peers: OnceLock<Peers>,
    pub stopping: CancellationToken,
    pub watchers: Arc<Quota>,
    pub stream_limits: StreamLimits,
}

/// What a read works on.
pub struct Read {
    pub view: View,
    /// How much of the work may be done on the runtime.
    pub inline_budget: usize,
}

impl ServerState {
    pub fn new(limits: Limits, address: String, is_shard: bool) -> Self {
        Self {
            limits,
            address,
            is_shard,
            node: SetOnce::new(),
            replica: OnceLock::new(),
            peers: OnceLock::new(),
            stopping: CancellationToken::new(),
            watchers: Quota::new(limits.watchers, Resource::Watchers),
            stream_limits: StreamLimits::new(limits.stall_timeout, limits.stream_bytes),
        }
    }

    pub async fn database(&self) -> Result<&Arc<Database>, Status> {
        Ok(&self.node().await?.database)
    }

    pub async fn node(&self) -> Result<&Node, Status> {
        if let Some(node) = self.node.get() {
            return Ok(node);
        }
        let loaded = Box::pin(tokio::time::timeout(MAX_WAIT, self.node.wait())).await;
        let problem = "the server is still loading its data";
        loaded.map_err(|_| status::failure(Code::Unavailable, "LOADING", status::SHORTLY, problem))
    }

    /// The nodes from which a read's answer has to be merged, unless this one answers from its own points.
    pub async fn peers_for(&self, call: &Call) -> Result<Option<&Peers>, Status> {
        match call.part {
            // Boxed, so that a client's call does not carry a timer around.
            Some(part) => Box::pin(self.admit(part)).await.map(|_| None),
            None if self.is_shard => self.node().await.map(|_| self.peers.get()),
            None => Ok(None),
        }
    }

    /// Checks that this is the node that another takes it for, and waits until it has taken as many
    /// writes. A slow one among them is waited for only by a read of its own collection.
    pub async fn admit(&self, part: Part) -> Result<&Replica, Status> {
        let is_meant =
            |it: &&Replica| part.group != 0 && (it.group(), it.shard()) == (part.group, part.shard);
        let Some(replica) = self.node().await?.replica.as_deref().filter(is_meant) else {
            let problem = "this server is not of that group, or has another range";
            return Err(status::failure(Code::Unavailable, "WRONG_NODE", status::SHORTLY, problem));
        };
        self.reach(replica, None, part.revision).await.map(|()| replica)
    }

    /// For a part of another node's call, waits until a collection is as far here as it is there.
    pub async fn reach_part(&self, call: &Call, collection: &str) -> Result<(), Status> {
        match (call.part, self.replica.get()) {
            (Some(part), Some(replica)) => {
                Box::pin(self.reach(replica, Some(collection), part.revision)).await
            }
            _ => Ok(()),
        }
    }

    /// Waits for [`Database::reach`], but not for long.
    pub async fn reach(
        &self,
        replica: &Replica,
        collection: Option<&str>,
        revision: u64,
    ) -> Result<(), Status> {
        let database = self.database().await?;
        if database.has_reached(collection, revision) {
            return Ok(());
        }
        self.wait_for_stream(replica, MAX_WAIT, database.reach(collection, revision)).await
    }

    /// Waits for something that another node has already applied. It fails early, so that the call can move.
    pub async fn wait_for_stream<T>(
        &self,
        replica: &Replica,
        longest: Duration,
        wait: impl Future<Output = T>,
    ) -> Result<T, Status> {
        let waiting = tokio::time::timeout(longest, replica.while_following(wait));
        let outcome =
            self.stopping.run_until_cancelled(waiting).await.ok_or(database::Error::Stopping)?;
        let behind = || status::behind(Code::Unavailable, "it is behind the group's stream");
        outcome.ok().and_then(Result::ok).ok_or_else(behind)
    }

    /// The longest that another node is waited for, while it applies a write.
    pub async fn longest_write(&self) -> Result<Duration, Status> {
        let limits = self.database().await?.limits();
        Ok(limits.write_time.saturating_add(limits.write_timeout))
    }

    pub fn has_reached(&self, collection: &str, revision: i64) -> bool {
        let snapshot = self.node.get().and_then(|node| node.database.logged(collection).ok());
        snapshot.is_some_and(|snapshot| snapshot.revision as i64 >= revision)
    }

    /// The revision of a collection that a read is to use.
    pub async fn snapshot(
        &self,
        call: &Call,
        collection: &str,
        min_revision: i64,
    ) -> Result<Arc<Snapshot>, Status> {
        let name = call.name("collection", collection)?;
        let wanted = request::min_revision(min_revision)?;
        self.reach_part(call, name).await?;
        let database = self.database().await?;
        let snapshot = match database.snapshot(name).await {
            Ok(snapshot) if snapshot.revision >= wanted => snapshot,
            // Boxed, so that the common case does not carry a timer around.
            _ => Box::pin(self.wait_for(database, name, wanted, call.deadline)).await?,
        };
        if call.part.and_then(|part| part.schema).is_some_and(|schema| schema != snapshot.schema) {
            return Err(database::Error::Recreated(name.into()).into());
        }
        Ok(snapshot)
    }

    /// The points that a read is to see.
    pub async fn view(
        &self,
        call: &Call,
        collection: &str,
        filter: Bytes,
        min_revision: i64,
    ) -> Result<Read, Status> {
        let snapshot = self.snapshot(call, collection, min_revision).await?;
        if filter.is_empty() {
            let inline_budget = Compiled::default().inline_budget();
            return Ok(Read { view: View::new(snapshot), inline_budget });
        }
        // Boxed, so that a call without a filter does not carry this around.
        let filtered = async {
            let compiled = self.compile(call, collection, "filter", filter, &snapshot).await?;
            Ok(Read {
                view: compiled.bind(snapshot).await?,
                inline_budget: compiled.inline_budget(),
            })
        };
        Box::pin(filtered).await
    }

    /// Compiles the filter in a request's `field`, and notes any warnings about it.
    pub async fn compile(
        &self,
        call: &Call,
        collection: &str,
        field: &str,
        filter: Bytes,
        snapshot: &Arc<Snapshot>,
    ) -> Result<Compiled, Status> {
        let limits = self.limits.shapes;
        let compiled = Compiled::new(field, filter.clone(), snapshot.schema, limits).await?;
        if call.part.is_some() || compiled.filter.is_none() {
            return Ok(compiled);
        }
        let mut found = compiled.warnings(snapshot).await?;
        // If the filter gives no warning on this node, it gives none for the whole collection, so the other
        // nodes need not be asked. But one odd time on any node is enough for a warning about times.
        let must_ask = || {
            let compares_times = compiled.filter.as_ref().is_some_and(|it| it.compares_times());
            !found.is_empty() || snapshot.len() == 0 || compares_times
        };
        if let Some(peers) = self.peers.get().filter(|_| must_ask()) {
            found =
                Box::pin(warnings::of_all_ranges(peers, call, collection, filter, snapshot)).await;
        }
        call.warnings.add(found);
        Ok(compiled)
    }

    async fn wait_for(
        &self,
        database: &Database,
        name: &str,
        wanted: u64,
        deadline: Option<Instant>,
    ) -> Result<Arc<Snapshot>, Status> {
        let latest = Instant::now() + MAX_WAIT;
        let deadline = deadline.filter(|&deadline| deadline < latest);
        let waiting = timeout_at(deadline.unwrap_or(latest), database.snapshot_at(name, wanted));
        if let Ok(reached) =
            self.stopping.run_until_cancelled(waiting).await.ok_or(database::Error::Stopping)?
        {
            return Ok(reached?);
        }
        let state = database
            .logged(name)
            .map_or("has not reached this replica".into(), |now| format!("is at {}", now.revision));
        let problem =
            format!("min_revision: {wanted} was not reached in time; the collection {state}");
        let code = if deadline.is_some() { Code::DeadlineExceeded } else { Code::Unavailable };
        Err(status::behind(code, problem))
    }
}
