//! The KnnBatch call.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tonic::Status;

use super::streaming::{INLINE_BYTES, Responses, inline_unless, produce};
use super::{Call, ServerState};
use crate::collection::{Answers, Knn, NeighborRun, View};
use crate::kdtree::{Neighbor, Query};
use crate::server::wire::batch::{IdRun, PointAnswers, id_messages};
use crate::server::wire::codec::Encoded;
use crate::server::wire::memory::{StreamLimits, charge_message};
use crate::server::wire::{proto, request};
use crate::support::priority::background_cores;

/// Queries run in rounds of about this long. A longer round finds more in the cache, and a shorter
/// one notices sooner that the client has gone.
const ROUND: Duration = Duration::from_millis(60);
/// In seconds of work.
const WORTH_A_THREAD: f64 = 200e-6;
/// Bounds the memory of a round's answers.
const ROUND_BYTES: usize = 8 << 20;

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
    if let Some(reservation) = charge_message(len)? {
        let _ = call.memory.set(reservation);
    }
    let filter = std::mem::take(&mut request.filter);
    let view = state.view(call, &request.collection, filter, request.min_revision).await?.view;
    let schema = view.snapshot().schema;
    let whole_points = request.whole_points;
    let queries = inline_unless(is_long, move || request::knn_batch(request, schema)).await??;
    let stop = Some(view.stop_on_drop());
    let limits = state.stream_limits.clone();
    let batch = Batch::new(view, queries, limits.clone());
    Ok(if whole_points {
        produce(batch.into_points(), stop, limits)
    } else {
        produce(batch.into_ids(), stop, limits)
    })
}

/// A batch that is being answered, a round of queries at a time.
struct Batch {
    view: View,
    queries: Knn,
    limits: StreamLimits,
    /// The coordinates already answered, once there has been a round.
    done: Option<usize>,
    round_len: usize,
    /// The processor time of one query, going by the last round.
    query_seconds: f64,
    /// What the answer to one query took in memory, in the last round.
    query_bytes: usize,
}

impl Batch {
    fn new(view: View, queries: Knn, limits: StreamLimits) -> Self {
        Self { view, queries, limits, done: None, round_len: 4, query_seconds: 0.0, query_bytes: 0 }
    }

    /// Each step is a round.
    fn into_ids(mut self) -> impl Iterator<Item = Vec<Encoded>> + Send {
        let snapshot = Arc::clone(self.view.snapshot());
        std::iter::from_fn(move || {
            let answers = self.round(|run: &mut IdRun, found| run.push(&snapshot, found))?;
            let messages = id_messages(&answers, snapshot.revision);
            let bytes: usize = messages.iter().map(|message| message.0.len()).sum();
            self.query_bytes = bytes / answers.len().max(1);
            Some(messages)
        })
    }

    /// Each step is a message.
    fn into_points(mut self) -> impl Iterator<Item = Vec<Encoded>> + Send {
        // Rounds wait in memory that is not charged, so they are kept to a sixteenth of the size.
        self.query_bytes = 16 * size_of::<Neighbor>() * self.queries.k;
        let mut answers: Option<PointAnswers> = None;
        std::iter::from_fn(move || {
            if answers.as_ref().is_none_or(PointAnswers::is_finished) {
                answers = Some(PointAnswers::new(self.round(NeighborRun::push)?));
            }
            Some(vec![answers.as_mut()?.next_message(self.view.snapshot())])
        })
    }

    /// Answers the next queries. Even an empty batch has one round, to tell its revision.
    fn round<T: Default + Send>(
        &mut self,
        record: impl Fn(&mut T, &[Neighbor]) + Sync,
    ) -> Option<Answers<T>> {
        let Knn { ref coordinates, k, max_distance, .. } = self.queries;
        if self.done == Some(coordinates.len()) {
            return None;
        }
        let started = Instant::now();
        let dimensions = self.view.snapshot().schema.dimensions();
        let cores = background_cores();
        let done = self.done.unwrap_or(0);
        // Queries that found nothing must not lead to a round too large for those that do.
        let most = self.limits.step_bytes(ROUND_BYTES) / self.query_bytes.max(8 * k);
        let count = self.round_len.min(most.max(1)).min((coordinates.len() - done) / dimensions);
        let coordinates = &coordinates[done..][..count * dimensions];
        let threads = ((count as f64 * self.query_seconds / WORTH_A_THREAD) as usize)
            .min(count)
            .clamp(1, cores);
        let queries = Query { coordinates, k, max_distance, after: None };
        let answers = self.view.knn_batch(queries, threads, record);

        let growth = ROUND.div_duration_f64(started.elapsed()).min(32.0);
        let step = cores * self.view.queries_in_step().max(4);
        self.round_len = ((count as f64 * growth) as usize).max(1).next_multiple_of(step);
        self.query_seconds = started.elapsed().as_secs_f64() * threads as f64 / count as f64;
        self.done = Some(done + coordinates.len());
        (!self.view.is_stopped()).then_some(answers)
    }
}
