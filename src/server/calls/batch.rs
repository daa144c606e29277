//! The KnnBatch call.

use std::ops::Range;
use std::time::{Duration, Instant};

use tonic::Status;

use super::streaming::{INLINE_BYTES, Responses, inline_unless, produce};
use super::{Call, ServerState};
use crate::collection::{Answers, Knn, View};
use crate::kdtree::Query;
use crate::server::wire::codec::Encoded;
use crate::server::wire::fields::knn_batch_response::{COUNTS, DISTANCES, IDS, REVISION};
use crate::server::wire::memory::{StreamLimits, charge_message};
use crate::server::wire::{proto, request};
use crate::support::priority::background_cores;
use crate::support::protobuf::{put_bytes, put_varint};

/// Queries run in rounds of about this long. A longer round finds more in the cache, and a shorter
/// one notices sooner that the client has gone.
const ROUND: Duration = Duration::from_millis(60);
/// In seconds of work.
const WORTH_A_THREAD: f64 = 200e-6;
/// The size to aim for in a message. Copying one blocks the runtime for only tens of microseconds.
/// A single query's answer may be longer, but stays under 300 KB.
const MESSAGE_BYTES: usize = 128 << 10;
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
    let queries = inline_unless(is_long, move || request::knn_batch(request, schema)).await??;
    Ok(answer(view, queries, &state.stream_limits))
}

fn answer(view: View, queries: Knn, limits: &StreamLimits) -> Responses {
    let stop = view.stop_on_drop();
    let mut is_first = true;
    let mut batch =
        Batch { view, queries, limits: limits.clone(), done: 0, round_len: 4, query_seconds: 0.0 };
    let rounds = std::iter::from_fn(move || {
        // Even an empty batch gets one message, for its revision.
        let has_round =
            std::mem::take(&mut is_first) || batch.done < batch.queries.coordinates.len();
        if has_round { batch.round() } else { None }
    });
    produce(rounds, Some(stop), limits.clone())
}

/// A batch that is being answered, a round of queries at a time.
struct Batch {
    view: View,
    queries: Knn,
    limits: StreamLimits,
    /// The coordinates already answered.
    done: usize,
    round_len: usize,
    /// The processor time of one query, going by the last round.
    query_seconds: f64,
}

impl Batch {
    fn round(&mut self) -> Option<Vec<Encoded>> {
        let snapshot = self.view.snapshot();
        let started = Instant::now();
        let Knn { ref coordinates, k, max_distance, .. } = self.queries;
        let left = &coordinates[self.done..];
        let coordinates = &left[..left.len().min(self.round_len * snapshot.schema.dimensions())];
        let queries = Query { coordinates, k, max_distance, after: None };
        let count = coordinates.len() / snapshot.schema.dimensions();
        let cores = background_cores();
        let threads = ((count as f64 * self.query_seconds / WORTH_A_THREAD) as usize)
            .min(count)
            .clamp(1, cores);
        let answers = self.view.knn_batch(queries, threads, |run: &mut Run, found| {
            for neighbor in found {
                put_bytes(&mut run.ids, IDS, snapshot.row(neighbor.address).id());
                run.distances.extend_from_slice(&neighbor.distance.to_le_bytes());
            }
            run.ends.push((run.ids.len(), run.distances.len()));
        });

        if self.view.is_stopped() {
            return None;
        }
        let messages = messages(&answers, snapshot.revision);

        let bytes = messages.iter().map(|message| message.0.len()).sum::<usize>();
        let round_bytes = self.limits.step_bytes(ROUND_BYTES);
        let growth = ROUND
            .div_duration_f64(started.elapsed())
            .min(round_bytes as f64 / bytes as f64)
            .min(32.0);
        // So that queries which found nothing do not lead to a round too large for those that do.
        let least = 4 * cores;
        let most = round_bytes / 8 / k;
        self.round_len = ((self.round_len as f64 * growth) as usize).max(least).min(most);
        self.query_seconds = started.elapsed().as_secs_f64() * threads as f64 / count as f64;
        self.done += coordinates.len();
        Some(messages)
    }
}

/// The encoded answers to some queries.
#[derive(Default)]
struct Run {
    ids: Vec<u8>,
    distances: Vec<u8>,
    /// For each query, where its ids end and where its distances end.
    ends: Vec<(usize, usize)>,
}

impl Run {
    fn ranges(&self, at: usize) -> (Range<usize>, Range<usize>) {
        let start = at.checked_sub(1).map_or((0, 0), |before| self.ends[before]);
        (start.0..self.ends[at].0, start.1..self.ends[at].1)
    }
}

/// At least one message, each with whole queries.
fn messages(answers: &Answers<Run>, revision: u64) -> Vec<Encoded> {
    let mut messages = Vec::new();
    let mut answers = answers.iter().peekable();
    let mut counts = Vec::new();
    let mut distances = Vec::new();
    while messages.is_empty() || answers.peek().is_some() {
        let mut out = Vec::new();
        while let Some(&(run, at)) = answers.peek() {
            let (its_ids, its_distances) = run.ranges(at);
            let len = out.len() + counts.len() + distances.len();
            if len > 0 && len + its_ids.len() + its_distances.len() > MESSAGE_BYTES {
                break;
            }
            prost::encoding::encode_varint(its_distances.len() as u64 / 8, &mut counts);
            out.extend_from_slice(&run.ids[its_ids]);
            distances.extend_from_slice(&run.distances[its_distances]);
            answers.next();
        }
        for (number, packed) in [(COUNTS, &mut counts), (DISTANCES, &mut distances)] {
            put_bytes(&mut out, number, packed);
            packed.clear();
        }
        put_varint(&mut out, REVISION, revision);
        messages.push(out.into());
    }
    messages
}
