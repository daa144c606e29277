//! What the merged reads have in common.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::select_all;
use tonic::Status;

use crate::collection::Snapshot;
use crate::database;
use crate::replication::Need;
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Ask, Peers, Reply};
use crate::server::wire::answers;

/// How often a lasting call looks whether the nodes of its parts still apply writes.
pub const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// The path of one of the service's calls.
macro_rules! call_path {
    ($method:literal) => {
        concat!("/nigh.v1.SpatialIndexService/", $method)
    };
}
pub(super) use call_path;

/// For a read of a collection that this node has as `snapshot`.
pub fn as_of<'a>(call: &'a Call, snapshot: &Snapshot) -> Ask<'a> {
    Ask {
        caller: &call.caller,
        need: Need::ALL,
        revision: snapshot.revision,
        schema: Some(snapshot.schema),
    }
}

/// Waits for a read's `min_revision`, checks its filter and notes any warnings about that.
pub async fn prepare(
    state: &ServerState,
    call: &Call,
    collection: &str,
    filter: &Bytes,
    min_revision: i64,
) -> Result<Arc<Snapshot>, Status> {
    let snapshot = state.snapshot(call, collection, min_revision).await?;
    if !filter.is_empty() {
        Box::pin(state.compile(call, collection, "filter", filter.clone(), &snapshot)).await?;
    }
    Ok(snapshot)
}

/// The lowest revision of some parts, which have it in the field `number`.
pub async fn revision_of(replies: &mut [Reply], number: u64) -> Result<u64, Status> {
    let mut lowest = u64::MAX;
    for reply in replies {
        lowest = lowest.min(answers::number(reply.peek().await?, number));
    }
    Ok(lowest)
}

/// The next message of whichever of some lasting parts has one first, with that part's index.
pub async fn next_of_any(replies: Vec<(usize, &mut Reply)>) -> Result<(usize, Bytes), Status> {
    let mut reads = Vec::new();
    for (at, reply) in replies {
        reads.push(Box::pin(async move { Ok((at, reply.expect_message().await?)) }));
    }
    if reads.is_empty() {
        return Err(answers::malformed());
    }
    select_all(reads).await.0
}

/// For the calls that outlive their handler.
pub fn peers_of(state: &Arc<ServerState>) -> Result<&Peers, Status> {
    Ok(state
        .peers
        .get()
        .filter(|_| !state.stopping.is_cancelled())
        .ok_or(database::Error::Stopping)?)
}
