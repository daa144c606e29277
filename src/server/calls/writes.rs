//! Upsert, UpsertBatch and Delete, and the commit that every write waits for.

use std::sync::Arc;

use bytes::Bytes;
use tonic::{Code, Status};

use super::streaming::{INLINE_BYTES, inline_unless};
use super::{Call, ServerState, outcome};
use crate::database::{Action, Applied, Change, Command, Database};
use crate::replication::Need;
use crate::server::wire::codec::Encoded;
use crate::server::wire::decode::{self, BulkRequest, Layout};
use crate::server::wire::{columns, proto};

pub async fn upsert(
    state: &ServerState,
    call: Arc<Call>,
    request: Encoded,
) -> Result<proto::UpsertResponse, Status> {
    let applied = write_bulk(state, call, request, &decode::UPSERT, |bulk, database| {
        let schema = database.logged(bulk.collection)?.schema;
        Ok(Action::Upsert(bulk.points(schema, database.clock().latest())?))
    });
    Ok(proto::UpsertResponse { revision: applied.await?.revision as i64 })
}

pub async fn upsert_batch(
    state: &ServerState,
    call: Arc<Call>,
    request: Encoded,
) -> Result<proto::UpsertBatchResponse, Status> {
    let applied = write_bulk(state, call, request, &decode::UPSERT_BATCH, |bulk, database| {
        let schema = database.logged(bulk.collection)?.schema;
        Ok(Action::Upsert(columns::points(bulk, schema, database.clock().latest())?))
    });
    Ok(proto::UpsertBatchResponse { revision: applied.await?.revision as i64 })
}

pub async fn delete(
    state: &ServerState,
    call: Arc<Call>,
    request: Encoded,
) -> Result<proto::DeleteResponse, Status> {
    let applied = write_bulk(state, call, request, &decode::DELETE, |bulk, _| {
        Ok(Action::Delete(bulk.ids()?))
    });
    let Applied { revision, deleted, .. } = applied.await?;
    Ok(proto::DeleteResponse { revision: revision as i64, deleted_count: deleted as i64 })
}

/// Decodes a write, off the runtime if it is large, and commits it.
pub async fn write_bulk(
    state: &ServerState,
    call: Arc<Call>,
    Encoded(bytes): Encoded,
    layout: &'static Layout,
    to_action: impl Fn(&BulkRequest, &Database) -> Result<Action, Status>
    + Clone
    + Send
    + Sync
    + 'static,
) -> Result<Applied, Status> {
    let database = state.database().await?;
    let prepare = |bytes: Bytes| {
        let call = Arc::clone(&call);
        let database = Arc::clone(database);
        let to_action = to_action.clone();
        let change = inline_unless(bytes.len() > INLINE_BYTES, move || {
            let bulk = BulkRequest::read(&bytes, layout)?;
            let collection = call.name("collection", bulk.collection)?.into();
            let time = database.clock().earliest();
            Ok(Change { collection, time, action: to_action(&bulk, &database)? }.into())
        });
        async { change.await? }
    };
    prepare_and_commit(state, &call, bytes, prepare).await
}

/// Commits the command that `prepare` makes of a request.
pub async fn prepare_and_commit<R: Clone, F: Future<Output = Result<Command, Status>>>(
    state: &ServerState,
    call: &Call,
    request: R,
    prepare: impl Fn(R) -> F,
) -> Result<Applied, Status> {
    let kept = state.node().await?.replica.as_ref().map(|replica| (replica, request.clone()));
    let command = match (prepare(request).await, kept) {
        // Another replica may just have created the collection, or created it anew.
        (Err(refusal), Some((replica, request))) => match Box::pin(replica.take_latest()).await {
            Ok(()) => {
                // Its creation may be waiting behind a slow write to the one that had its name.
                if let Some(name) =
                    call.collection.get().filter(|_| refusal.code() == Code::NotFound)
                {
                    Box::pin(replica.catch_up(name)).await?;
                }
                prepare(request).await?
            }
            Err(error) if refusal.code() == Code::NotFound => return Err(error.into()),
            Err(_) => return Err(refusal),
        },
        (prepared, _) => prepared?,
    };
    match state.peers.get().filter(|_| command.has_outcome_by_shard()) {
        Some(peers) => {
            let need = command.ids().map_or(Need::ALL, |ids| Need::of_ids(ids.iter()));
            Box::pin(outcome::of_all_ranges(peers, call, need, || commit(state, command))).await
        }
        None => commit(state, command).await,
    }
}

/// Returns once the change is durable and visible.
pub async fn commit(state: &ServerState, command: impl Into<Command>) -> Result<Applied, Status> {
    Ok(state.node().await?.write(command).await?)
}
