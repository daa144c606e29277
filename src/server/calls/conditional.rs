//! Update and DeleteWhere, the writes that depend on the points as they are.

use std::sync::Arc;

use bytes::Bytes;
use tonic::Status;

use super::streaming::{INLINE_BYTES, inline_unless};
use super::writes::prepare_and_commit;
use super::{Call, ServerState};
use crate::collection::{Snapshot, attributes};
use crate::database::{Applied, Command, Conditional, Operation, Selection, Update};
use crate::server::wire::codec::Encoded;
use crate::server::wire::decode::{self, BulkRequest};
use crate::server::wire::filter::check_all_known;
use crate::server::wire::proto;
use crate::support::invalid::Invalid;

/// The most that the index of a skipped point takes in an answer, which is in JSON.
const SKIP_BYTES: usize = 8;

pub async fn update(
    state: &ServerState,
    call: Arc<Call>,
    Encoded(bytes): Encoded,
) -> Result<proto::UpdateResponse, Status> {
    let prepare = |bytes| prepare_update(state, &call, bytes);
    let Applied { revision, skipped, .. } =
        prepare_and_commit(state, &call, bytes, prepare).await?;
    call.warnings.add(skipped.oversized.map(|at| {
        let most = attributes::MAX_BYTES;
        format!("points[{at}] was skipped, since its attributes would take over {most} bytes")
    }));
    let skipped = skipped.indexes.into_iter().map(|at| at as i32).collect();
    Ok(proto::UpdateResponse { revision: revision as i64, skipped })
}

/// A checked update, whose filter is still to be compiled.
struct ReadUpdate {
    collection: String,
    snapshot: Arc<Snapshot>,
    update: Update,
    only_if: Bytes,
}

async fn prepare_update(
    state: &ServerState,
    call: &Arc<Call>,
    bytes: Bytes,
) -> Result<Command, Status> {
    let database = state.database().await?;
    let is_long = bytes.len() > INLINE_BYTES;
    let read = {
        let call = Arc::clone(call);
        let database = Arc::clone(database);
        move || {
            let bulk = BulkRequest::read(&bytes, &decode::UPDATE)?;
            let collection = call.name("collection", bulk.collection)?.to_owned();
            let snapshot = database.logged(&collection)?;
            let (update, only_if) = bulk.update(snapshot.schema, database.clock().latest())?;
            let only_if = bytes.slice_ref(only_if);
            Ok::<_, Status>(ReadUpdate { collection, snapshot, update, only_if })
        }
    };
    let ReadUpdate { collection, snapshot, mut update, only_if } =
        inline_unless(is_long, read).await??;
    // The answer cannot be refused once the update has taken effect, so its memory is reserved now.
    call.hold_memory(SKIP_BYTES * update.patches.ids.len())?;
    update.only_if = select(state, call, &collection, "only_if", only_if, &snapshot).await?;
    let time = database.clock().earliest();
    let operation = Operation::Update(Box::new(update));
    Ok(Conditional { collection, time, schema: snapshot.schema, operation }.into())
}

pub async fn delete_where(
    state: &ServerState,
    call: &Call,
    request: proto::DeleteWhereRequest,
) -> Result<proto::DeleteWhereResponse, Status> {
    let prepare = |request| prepare_deletion(state, call, request);
    let Applied { revision, deleted, .. } =
        prepare_and_commit(state, call, request, prepare).await?;
    Ok(proto::DeleteWhereResponse { revision: revision as i64, deleted_count: deleted as i64 })
}

async fn prepare_deletion(
    state: &ServerState,
    call: &Call,
    proto::DeleteWhereRequest { collection, filter }: proto::DeleteWhereRequest,
) -> Result<Command, Status> {
    let database = state.database().await?;
    let snapshot = database.logged(call.name("collection", &collection)?)?;
    let Some(selection) = select(state, call, &collection, "filter", filter, &snapshot).await?
    else {
        let problem = "got none, expected an expression or a region; TRUE passes every point";
        return Err(Invalid::new("filter", problem).into());
    };
    let time = database.clock().earliest();
    let operation = Operation::DeleteWhere(selection);
    Ok(Conditional { collection, time, schema: snapshot.schema, operation }.into())
}

/// The filter in a write's `field`, unless it is blank.
async fn select(
    state: &ServerState,
    call: &Call,
    collection: &str,
    field: &str,
    source: Bytes,
    snapshot: &Arc<Snapshot>,
) -> Result<Option<Selection>, Status> {
    if source.is_empty() {
        return Ok(None);
    }
    check_all_known(&source).map_err(|invalid| invalid.within(field))?;
    // Boxed, so that an update without a filter does not carry this around.
    let compiled =
        Box::pin(state.compile(call, collection, field, source.clone(), snapshot)).await?;
    Ok(compiled.filter.map(|filter| Selection { filter, source: source[..].into() }))
}
