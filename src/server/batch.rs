//! The answer of KnnBatch.

use std::ops::Range;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};

use super::codec::Encoded;
use super::encode::MESSAGE_BYTES;
use super::streams::{Responses, off_runtime};
use crate::collection::{Answers, Knn, Query, View};
use crate::priority::give_way;
use crate::protobuf::{put_bytes, put_varint};

/// Queries run in rounds of about this long. A longer round finds more in the cache, and a shorter
/// one notices sooner that the client has gone.
const ROUND: Duration = Duration::from_millis(60);
/// Bounds the memory of a round.
const ROUND_NEIGHBORS: usize = 1 << 20;

pub fn knn_batch(view: View, queries: Knn) -> Responses {
    // Each round starts as soon as the one before is handed over, and runs while that is sent.
    let start = |mut batch: Batch| tokio::spawn(off_runtime(move || (batch.round(), batch)));
    let first = start(Batch { view, queries, done: 0, round_len: 64 });
    let rounds = stream::try_unfold(Some(first), move |running| async move {
        let Some(running) = running else { return Ok(None) };
        let (messages, batch) =
            running.await.map_err(|error| tonic::Status::from_error(error.into()))??;
        let next = (batch.done < batch.queries.coordinates.len()).then(|| start(batch));
        Ok::<_, tonic::Status>(Some((stream::iter(messages).map(Ok), next)))
    });
    Box::pin(rounds.try_flatten())
}

struct Batch {
    view: View,
    queries: Knn,
    /// The coordinates already answered.
    done: usize,
    round_len: usize,
}

impl Batch {
    fn round(&mut self) -> Vec<Encoded> {
        let (snapshot, started) = (self.view.snapshot(), Instant::now());
        let Knn { ref coordinates, k, max_distance, .. } = self.queries;
        let left = &coordinates[self.done..];
        let coordinates = &left[..left.len().min(self.round_len * snapshot.schema.dimensions())];
        let queries = Query { coordinates, k, max_distance, after: None };
        let answers = self.view.knn_batch(queries, |run: &mut Run, found| {
            for (row, distance) in found {
                put_bytes(&mut run.ids, 2, row.id());
                run.distances.extend_from_slice(&distance.to_le_bytes());
            }
            run.ends.push((run.ids.len(), run.distances.len()));
        });

        let growth = ROUND.div_duration_f64(started.elapsed()).min(16.0);
        let (least, most) = (rayon::current_num_threads(), ROUND_NEIGHBORS / k);
        self.round_len = ((self.round_len as f64 * growth) as usize).max(least).min(most);
        self.done += coordinates.len();
        messages(&answers, snapshot.revision)
    }
}

/// The encoded answers to some queries.
#[derive(Default)]
struct Run {
    ids: Vec<u8>,
    distances: Vec<u8>,
    /// Where each query's part of both ends.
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
    let (mut messages, mut answers) = (Vec::new(), answers.iter().peekable());
    let (mut counts, mut distances) = (Vec::new(), Vec::new());
    while messages.is_empty() || answers.peek().is_some() {
        let mut out = Vec::new();
        while let Some(&(run, at)) = answers.peek() {
            let (its_ids, its_distances) = run.ranges(at);
            let len = out.len() + counts.len() + distances.len();
            if len + 2 + its_ids.len() + its_distances.len() > MESSAGE_BYTES {
                break;
            }
            prost::encoding::encode_varint(its_distances.len() as u64 / 8, &mut counts);
            out.extend_from_slice(&run.ids[its_ids]);
            distances.extend_from_slice(&run.distances[its_distances]);
            answers.next();
            if counts.len() % 512 == 0 {
                give_way();
            }
        }
        for (number, packed) in [(1, &mut counts), (3, &mut distances)] {
            put_bytes(&mut out, number, packed);
            packed.clear();
        }
        put_varint(&mut out, 4, revision);
        messages.push(out.into());
    }
    messages
}
