//! The KnnBatch call.

mod long_answers;
mod rounds;

use std::sync::Arc;

use tonic::Status;

use self::long_answers::LongAnswers;
use self::rounds::Rounds;
use super::streaming::{INLINE_BYTES, Responses, inline_unless, try_produce};
use super::{Call, ServerState};
use crate::server::wire::batch::{IdRun, Naming, id_messages};
use crate::server::wire::codec::Encoded;
use crate::server::wire::{proto, request};

pub async fn knn_batch(
    state: &ServerState,
    call: &Call,
    encoded: Encoded,
) -> Result<Responses, Status> {
    let len = encoded.0.len();
    let is_long = len > INLINE_BYTES;
    let decode = || {
        let request: proto::KnnBatchRequest = encoded.decode()?;
        // A slice of the message would keep all of it, and its charge.
        let filter = request.filter.to_vec().into();
        Ok::<_, Status>(proto::KnnBatchRequest { filter, ..request })
    };
    let mut request = inline_unless(is_long, decode).await??;
    // The queries are held until the last is answered.
    call.hold_memory(len)?;
    let filter = std::mem::take(&mut request.filter);
    let view = state.view(call, &request.collection, filter, request.min_revision).await?.view;
    let schema = view.snapshot().schema;
    let naming = Naming::of(&request)?;
    let queries = inline_unless(is_long, move || request::knn_batch(request, schema)).await??;
    let stop = Some(view.stop_on_drop());
    let limits = state.stream_limits.clone();
    let may_be_long = naming == Naming::Points || queries.k == usize::MAX;
    let rounds = Rounds::new(view, queries, limits.clone());
    Ok(if may_be_long {
        try_produce(LongAnswers::new(rounds, naming), stop, limits)
    } else {
        try_produce(short_answers(rounds, naming), stop, limits)
    })
}

/// Each step is a round. Its ids are encoded by the threads that find them.
fn short_answers(
    mut rounds: Rounds,
    naming: Naming,
) -> impl Iterator<Item = Result<Vec<Encoded>, Status>> + Send {
    let snapshot = Arc::clone(rounds.view.snapshot());
    let mut query_bytes = 0;
    std::iter::from_fn(move || {
        let record = |run: &mut IdRun, found: &[_]| run.push(&snapshot, naming, found);
        let answers = rounds.next(rounds.queries.k, query_bytes, record)?;
        let messages = id_messages(&answers, &snapshot, naming);
        rounds.release();
        let bytes: usize = messages.iter().flatten().map(|message| message.0.len()).sum();
        query_bytes = bytes / answers.len().max(1);
        Some(messages)
    })
}
