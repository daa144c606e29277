//! UpsertZones, DeleteZones and ListZones.

use std::sync::{Arc, Mutex};

use tonic::Status;

use super::compiled::Permits;
use super::streaming::{INLINE_BYTES, Responses, inline_unless, produce};
use super::writes::write_bulk;
use super::{Call, ServerState};
use crate::collection::{Blobs, Snapshot, Zone, ZoneBatch, Zones};
use crate::database::{Action, Applied, Database};
use crate::kdtree::compare_ids;
use crate::server::wire::codec::Encoded;
use crate::server::wire::decode::{self, BulkRequest};
use crate::server::wire::encode::MESSAGE_BYTES;
use crate::server::wire::fields::list_zones_request::WITHOUT_SHAPES;
use crate::server::wire::fields::list_zones_response::{REVISION, ZONES};
use crate::server::wire::{proto, zones};
use crate::support::invalid::quoted;
use crate::support::mutex::lock;
use crate::support::protobuf::{Field, delimited_len, put_bytes, put_varint};

/// The zones of one request whose shapes are warned of.
const MAX_WARNED_ZONES: usize = 4;

/// A request's zones take far longer to prepare than a filter of its size, so the two share no permits.
static PERMITS: Permits = Permits::new();

pub async fn upsert(
    state: &ServerState,
    call: Arc<Call>,
    request: Encoded,
) -> Result<proto::UpsertZonesResponse, Status> {
    let len = request.0.len();
    let permit = if len > INLINE_BYTES { PERMITS.for_len(len).acquire().await.ok() } else { None };
    // It is given back once the zones are prepared, since the write may then wait behind a slow one.
    let permit = Arc::new(Mutex::new(permit));
    let limits = state.limits.shapes;
    let warned = Arc::clone(&call);
    let to_action = move |bulk: &BulkRequest, database: &Database| {
        let schema = database.logged(bulk.collection)?.schema;
        let _permit = lock(&permit).take();
        let mut memory = database.count_preparation();
        let batch =
            zones::read(bulk, schema, limits, |bytes| memory.grow_to(bytes).map_err(Status::from))?;
        batch.count_with(memory.into_reservation());
        warned.warnings.add(warnings_of(&batch, &*database.logged(bulk.collection)?));
        Ok(Action::UpsertZones(batch))
    };
    let applied = write_bulk(state, call, request, &decode::UPSERT_ZONES, to_action).await?;
    Ok(proto::UpsertZonesResponse { revision: applied.revision as i64 })
}

/// Tells of the first doubtful zones, and counts them all.
fn warnings_of(batch: &ZoneBatch, snapshot: &Snapshot) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut doubtful = 0;
    for zone in batch.zones() {
        let of_system = snapshot.warning_of_system(&zone.shape);
        let mut its = zone.shape.warnings.iter().chain(&of_system).peekable();
        if its.peek().is_none() {
            continue;
        }
        doubtful += 1;
        if doubtful <= MAX_WARNED_ZONES {
            warnings.extend(its.map(|warning| format!("zone {}: {warning}", quoted(&zone.id))));
        }
    }
    // The count comes first, since the last warnings are dropped if the headers grow too long.
    if doubtful > 1 {
        warnings.insert(0, format!("{doubtful} zones of this write have doubtful shapes"));
    }
    warnings
}

pub async fn delete(
    state: &ServerState,
    call: Arc<Call>,
    request: Encoded,
) -> Result<proto::DeleteZonesResponse, Status> {
    let applied = write_bulk(state, call, request, &decode::DELETE_ZONES, |bulk, _| {
        Ok(Action::DeleteZones(bulk.ids()?))
    });
    let Applied { revision, deleted, .. } = applied.await?;
    Ok(proto::DeleteZonesResponse { revision: revision as i64, deleted_count: deleted as i64 })
}

pub async fn list(
    state: &ServerState,
    call: &Call,
    Encoded(bytes): Encoded,
) -> Result<Responses, Status> {
    let bulk = BulkRequest::read(&bytes, &decode::LIST_ZONES)?;
    let ids = bulk.ids()?;
    let has_shapes = !matches!(bulk.last_of(&[WITHOUT_SHAPES]), Some((_, Field::Varint(1..))));
    let snapshot = state.snapshot(call, bulk.collection, bulk.min_revision()?).await?;
    let revision = snapshot.revision;
    let all = snapshot.zones.clone();
    let listed = inline_unless(bytes.len() > INLINE_BYTES, move || in_order(all, &ids)).await?;
    let mut encoded = listed.map(move |zone| zones::encode(&zone, has_shapes)).peekable();
    let limits = state.stream_limits.clone();
    let mut is_first = true;
    let messages = std::iter::from_fn(move || {
        let most = limits.step_bytes(MESSAGE_BYTES);
        let mut out = Vec::new();
        while let Some(zone) =
            encoded.next_if(|zone| out.is_empty() || out.len() + delimited_len(zone.len()) <= most)
        {
            put_bytes(&mut out, ZONES, &zone);
        }
        // Even an empty answer is one message, for its revision.
        let has_message = std::mem::take(&mut is_first) || !out.is_empty();
        put_varint(&mut out, REVISION, revision);
        has_message.then(|| vec![out.into()])
    });
    Ok(produce(messages, None, state.stream_limits.clone()))
}

/// Those with these ids, or all if there are none.
fn in_order(all: Zones, ids: &Blobs) -> Box<dyn Iterator<Item = Arc<Zone>> + Send> {
    if ids.len() == 0 {
        return Box::new(all.into_sorted());
    }
    let mut found: Vec<_> = ids.iter().filter_map(|id| all.get(id)).cloned().collect();
    found.sort_by(|a, b| compare_ids(&a.id, &b.id));
    found.dedup_by(|a, b| a.id == b.id);
    Box::new(found.into_iter())
}
