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
use crate::collection::{Snapshot, View};
use crate::database::{self, Database};
use crate::replication::{Node, Replica};
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::{request, status};
use crate::support::quota::{Quota, Resource};

/// The longest that a call waits for a revision, or for the server to finish loading.
const MAX_WAIT: Duration = Duration::from_secs(5);

/// The limits on connections and calls. `docs/operations.md` explains each.
#[derive(Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    pub streams: usize,
    pub watchers: usize,
    pub polygon_vertices: usize,
    pub message_bytes: usize,
    pub stream_bytes: usize,
    pub stall_timeout: Duration,
    pub idle_timeout: Duration,
    pub connection_age: Option<Duration>,
    pub write_timeout: Duration,
    pub slow_call: Duration,
}

/// What every handler is given. Any task may use it.
pub struct ServerState {
    pub limits: Limits,
    /// Set once the data is loaded. Until then, calls wait for it.
    pub node: SetOnce<Node>,
    /// For its metrics, which matter most while it cannot join and has no node to serve.
    pub replica: OnceLock<Arc<Replica>>,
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
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            node: SetOnce::new(),
            replica: OnceLock::new(),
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
        let database = self.database().await?;
        if let Some(snapshot) =
            database.snapshot(name).await.ok().filter(|snapshot| snapshot.revision >= wanted)
        {
            return Ok(snapshot);
        }
        // Boxed, so that the common case does not carry a timer around.
        Box::pin(self.wait_for(database, name, wanted, call.deadline)).await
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
            let compiled = self.compile(call, "filter", filter, &snapshot).await?;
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
        field: &str,
        filter: Bytes,
        snapshot: &Arc<Snapshot>,
    ) -> Result<Compiled, Status> {
        let max_vertices = self.limits.polygon_vertices;
        let compiled = Compiled::new(field, filter, snapshot.schema, max_vertices).await?;
        compiled.warn(call, snapshot).await?;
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
        Err(status::failure(code, "REVISION_NOT_REACHED", status::SOON, problem))
    }
}
