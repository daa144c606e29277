//! The Knn call.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, stream};
use tonic::Status;

use super::compiled::Compiled;
use super::state::Read;
use super::streaming::{INLINE_BYTES, Responses, produce};
use super::{Call, ServerState};
use crate::collection::{KnnCursor, Snapshot};
use crate::server::wire::codec::Encoded;
use crate::server::wire::encode::{Detail, PointListWriter};
use crate::server::wire::fields::knn_response::{NEIGHBORS, REVISION};
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::{proto, request};
use crate::support::priority::note_short_query;

/// Answers on the runtime if that is quick. Otherwise the rest is found as the client reads.
pub async fn knn(
    state: &ServerState,
    call: &Call,
    mut request: proto::KnnRequest,
) -> Result<Responses, Status> {
    let filter = std::mem::take(&mut request.filter);
    let detail = Detail { ids_only: request.ids_only };
    let Read { view, inline_budget } =
        state.view(call, &request.collection, filter, request.min_revision).await?;
    let query = request::knn(request, view.snapshot().schema)?;
    let mut cursor = KnnCursor::new(view, query);

    let limits = &state.stream_limits;
    let first = cursor.fill(inline_budget).map(|()| Ok(next_message(&mut cursor, limits, detail)));
    if cursor.is_finished() {
        note_short_query();
        return Ok(Box::pin(stream::iter(first)));
    }
    let stop = cursor.view().stop_on_drop();
    let step_limits = limits.clone();
    let mut is_first = first.is_none();
    let rest = std::iter::from_fn(move || {
        cursor.fill_within(|most| step_limits.reserve_step(most))?;
        // Even an empty answer is one message, for its revision.
        let has_message = std::mem::take(&mut is_first) || !cursor.is_finished();
        has_message.then(|| vec![next_message(&mut cursor, &step_limits, detail)])
    });
    Ok(Box::pin(stream::iter(first).chain(produce(rest, Some(stop), limits.clone()))))
}

/// The whole answer from a snapshot, if the request is good, and the answer is small and found at once.
pub fn quick_answer(
    state: &ServerState,
    snapshot: Arc<Snapshot>,
    mut request: proto::KnnRequest,
) -> Option<Encoded> {
    let filter = std::mem::take(&mut request.filter);
    let detail = Detail { ids_only: request.ids_only };
    let query = request::knn(request, snapshot.schema).ok()?;
    let compiled = Compiled::if_light(&filter, snapshot.schema, state.limits.shapes)?;
    let mut cursor = KnnCursor::new(compiled.bind(snapshot).now_or_never()?.ok()?, query);
    cursor.fill(compiled.inline_budget())?;
    note_short_query();
    let answer = next_message(&mut cursor, &state.stream_limits, detail);
    (cursor.is_finished() && answer.0.len() <= INLINE_BYTES).then_some(answer)
}

/// As much of the cursor's page as fits in one message.
fn next_message(cursor: &mut KnnCursor, limits: &StreamLimits, detail: Detail) -> Encoded {
    let mut writer = PointListWriter::within(limits, detail);
    cursor.take_while(|row, distance| writer.neighbor(NEIGHBORS, row, distance));
    writer.with(REVISION, cursor.view().snapshot().revision).finish()
}
