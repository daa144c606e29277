//! The reads that measure no distance: Get, Scan, Count and Grid.

use std::sync::Arc;

use futures_util::stream;
use tonic::Status;

use super::state::Read;
use super::streaming::{Responses, inline_unless, off_runtime, produce};
use super::{Call, ServerState};
use crate::collection::{Grid, Row, ScanCursor, View};
use crate::server::wire::codec::Encoded;
use crate::server::wire::decode::{self, BulkRequest};
use crate::server::wire::encode::{Detail, PointListWriter};
use crate::server::wire::fields::{get_response, scan_response};
use crate::server::wire::proto;
use crate::support::invalid::Invalid;
use crate::support::priority::note_short_query;

/// A Get of up to this many ids is answered on the runtime.
const INLINE_IDS: usize = 16;
/// A Scan is answered on the runtime only if its points take at most this much.
pub const INLINE_SCAN_BYTES: usize = 64 << 10;

pub async fn get(
    state: &ServerState,
    call: Arc<Call>,
    Encoded(bytes): Encoded,
) -> Result<Encoded, Status> {
    let bulk = BulkRequest::read(&bytes, &decode::GET)?;
    let ids = bulk.ids()?;
    let snapshot = state.snapshot(&call, bulk.collection, bulk.min_revision()?).await?;
    let is_long = ids.len() > INLINE_IDS;
    if !is_long {
        note_short_query();
    }
    let answer = inline_unless(is_long, move || {
        let found = ids.iter().filter_map(|id| snapshot.find(id));
        let rows: Vec<_> = found.map(|address| snapshot.row(address)).collect();
        let bytes: usize = rows.iter().map(|row| row.encoded_bytes()).sum();
        // It is one message, which tonic copies.
        call.hold_memory(2 * bytes)?;
        let mut writer = PointListWriter::unlimited(Detail::FULL);
        for row in rows {
            writer.point(get_response::POINTS, row);
        }
        Ok(writer.with(get_response::REVISION, snapshot.revision).finish())
    });
    answer.await?
}

pub async fn scan(
    state: &ServerState,
    call: &Call,
    request: proto::ScanRequest,
) -> Result<Responses, Status> {
    let Read { view, inline_budget } =
        state.view(call, &request.collection, request.filter, request.min_revision).await?;
    let detail = Detail { ids_only: request.ids_only };
    if let Some(whole) = short_scan(&view, detail, inline_budget) {
        note_short_query();
        return Ok(Box::pin(stream::iter([Ok(whole)])));
    }
    let stop = view.stop_on_drop();
    let limits = state.stream_limits.clone();
    let mut cursor = ScanCursor::default();
    let mut is_first = true;
    let messages = std::iter::from_fn(move || {
        // Even an empty answer is one message, for its revision.
        if !std::mem::take(&mut is_first) && view.peek(&mut cursor).is_none() {
            return None;
        }
        let snapshot = view.snapshot();
        let mut writer = PointListWriter::within(&limits, detail);
        while let Some(address) = view.peek(&mut cursor)
            && writer.point(scan_response::POINTS, snapshot.row(address))
        {
            cursor.advance();
        }
        Some(vec![writer.with(scan_response::REVISION, snapshot.revision).finish()])
    });
    Ok(produce(messages, Some(stop), state.stream_limits.clone()))
}

/// The whole answer, if it is small and soon found.
fn short_scan(view: &View, detail: Detail, budget: usize) -> Option<Encoded> {
    let addresses = view.all_within(budget)?;
    let rows = addresses.iter().map(|&address| view.snapshot().row(address));
    let bytes = |row: Row| if detail.ids_only { row.id().len() } else { row.encoded_bytes() };
    if rows.clone().map(bytes).sum::<usize>() > INLINE_SCAN_BYTES {
        return None;
    }
    let mut writer = PointListWriter::unlimited(detail);
    for row in rows {
        writer.point(scan_response::POINTS, row);
    }
    Some(writer.with(scan_response::REVISION, view.snapshot().revision).finish())
}

pub async fn count(
    state: &ServerState,
    call: &Call,
    request: proto::CountRequest,
) -> Result<proto::CountResponse, Status> {
    let Read { view, inline_budget } =
        state.view(call, &request.collection, request.filter, request.min_revision).await?;
    let revision = view.snapshot().revision as i64;
    let count = if let Some(count) = view.count_within(inline_budget) {
        note_short_query();
        count
    } else {
        let _stop = view.stop_on_drop();
        off_runtime(move || view.count()).await?
    };
    Ok(proto::CountResponse { count: count as i64, revision })
}

pub async fn grid(
    state: &ServerState,
    call: &Call,
    request: proto::GridRequest,
) -> Result<proto::GridResponse, Status> {
    let proto::GridRequest { collection, filter, x_edges, y_edges, min_revision } = request;
    call.name("collection", &collection)?;
    let grid = Grid::new(x_edges, y_edges)?;
    // A small request can ask for many cells.
    call.hold_memory(grid.memory())?;
    let view = state.view(call, &collection, filter, min_revision).await?.view;
    if view.snapshot().schema.dimensions() < 2 {
        return Err(Invalid::new("collection", "it has 1 dimension, expected 2 or more").into());
    }
    let revision = view.snapshot().revision as i64;
    let _stop = view.stop_on_drop();
    let counts = off_runtime(move || grid.count(&view)).await?;
    Ok(proto::GridResponse { counts, revision })
}
