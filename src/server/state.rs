//! What all calls share: the limits, the database, and waiting for it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::SetOnce;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status};

use super::access::Keys;
use super::exporter::CallMetrics;
use super::middleware::Call;
use super::stream_limits::StreamLimits;
use super::{request, status};
use crate::collection::{Invalid, Snapshot};
use crate::database::{self, Database};
use crate::quota::{Limit, Quota};
use crate::replication::{Node, Replica};

/// The longest that a call waits for a revision, or for the server to finish loading.
const MAX_WAIT: Duration = Duration::from_secs(5);

/// Checks are answered at once, so only a client that withholds its requests has this many open.
const MAX_HEALTH_CHECKS: usize = 10_000;

const CONNECTIONS: Limit = Limit {
    reason: "MAX_CONNECTIONS",
    what: "connections",
    remedy: "share one, or raise --max-connections",
    is_transient: true,
};
const STREAMS: Limit = Limit {
    reason: "MAX_STREAMS",
    what: "open calls",
    remedy: "raise --max-streams",
    is_transient: true,
};
const HEALTH_WATCHES: Limit =
    Limit { what: "open health watches", remedy: "raise --max-connections", ..CONNECTIONS };
const HEALTH_CHECKS: Limit =
    Limit { what: "open health checks", remedy: "send each request whole", ..STREAMS };
const WATCHERS: Limit = Limit {
    reason: "MAX_WATCHERS",
    what: "watchers",
    remedy: "raise --max-watchers",
    is_transient: true,
};

/// `docs/operations.md` explains each.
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

pub struct ServerState {
    pub limits: Limits,
    pub keys: Keys,
    pub node: SetOnce<Node>,
    /// For its metrics, which matter most while it cannot join and has no node to serve.
    pub replica: OnceLock<Arc<Replica>>,
    pub stopping: CancellationToken,
    pub call_metrics: Option<CallMetrics>,
    pub connections: Arc<Quota>,
    pub streams: Arc<Quota>,
    pub health_watches: Arc<Quota>,
    pub health_checks: Arc<Quota>,
    pub watchers: Arc<Quota>,
    pub stream_limits: StreamLimits,
}

impl Call {
    /// Checks a collection's name, and notes it for the log.
    pub fn name<'a>(&self, field: &str, name: &'a str) -> Result<&'a str, Invalid> {
        request::name(field, name).inspect(|&name| _ = self.collection.get_or_init(|| name.into()))
    }
}

impl ServerState {
    pub fn new(limits: Limits, keys: Keys, call_metrics: Option<CallMetrics>) -> Self {
        Self {
            limits,
            keys,
            node: SetOnce::new(),
            replica: OnceLock::new(),
            stopping: CancellationToken::new(),
            call_metrics,
            connections: Quota::new(limits.connections, CONNECTIONS),
            streams: Quota::new(limits.streams, STREAMS),
            health_watches: Quota::new(limits.connections, HEALTH_WATCHES),
            health_checks: Quota::new(MAX_HEALTH_CHECKS, HEALTH_CHECKS),
            watchers: Quota::new(limits.watchers, WATCHERS),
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
