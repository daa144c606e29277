//! Writing the answers of a KnnBatch as columns.

use std::ops::Range;

use super::codec::Encoded;
use super::encode::{Detail, PointListWriter};
use super::fields::knn_batch_response::{COUNTS, DISTANCES, IDS, POINTS, REVISION};
use crate::collection::{Answers, NeighborRun, Snapshot};
use crate::kdtree::Neighbor;
use crate::support::protobuf::{put_bytes, put_varint};

/// The size to aim for in a message. Copying one blocks the runtime for only tens of microseconds.
/// A single query's ids may take more, but stay under 300 KB.
const MESSAGE_BYTES: usize = 128 << 10;

/// The encoded ids and distances that answer some queries.
#[derive(Default)]
pub struct IdRun {
    ids: Vec<u8>,
    distances: Vec<u8>,
    /// For each query, where its ids end and where its distances end.
    ends: Vec<(usize, usize)>,
}

impl IdRun {
    #[inline]
    pub fn push(&mut self, snapshot: &Snapshot, answer: &[Neighbor]) {
        for neighbor in answer {
            put_bytes(&mut self.ids, IDS, snapshot.row(neighbor.address).id());
            self.distances.extend_from_slice(&neighbor.distance.to_le_bytes());
        }
        self.ends.push((self.ids.len(), self.distances.len()));
    }

    fn ranges(&self, at: usize) -> (Range<usize>, Range<usize>) {
        let start = at.checked_sub(1).map_or((0, 0), |before| self.ends[before]);
        (start.0..self.ends[at].0, start.1..self.ends[at].1)
    }
}

/// At least one message, each with whole queries.
pub fn id_messages(answers: &Answers<IdRun>, revision: u64) -> Vec<Encoded> {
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

/// Answers that are being written as whole points. Those can be large, so each message is made only
/// when it is wanted.
pub struct PointAnswers {
    answers: Answers<NeighborRun>,
    /// The first query that is not all written.
    query: usize,
    /// How many of its neighbors are written, once its count is.
    written: Option<usize>,
}

impl PointAnswers {
    pub fn new(answers: Answers<NeighborRun>) -> Self {
        Self { answers, query: 0, written: None }
    }

    pub fn is_finished(&self) -> bool {
        self.answers.get(self.query).is_none()
    }

    pub fn next_message(&mut self, snapshot: &Snapshot) -> Encoded {
        let mut writer = PointListWriter::unlimited(Detail::FULL);
        let mut counts = Vec::new();
        let mut distances = Vec::new();
        while writer.len() + counts.len() + distances.len() < MESSAGE_BYTES
            && let Some(neighbors) = self.answers.neighbors(self.query)
        {
            let written = self.written.get_or_insert_with(|| {
                prost::encoding::encode_varint(neighbors.len() as u64, &mut counts);
                0
            });
            if let Some(neighbor) = neighbors.get(*written) {
                writer.point(POINTS, snapshot.row(neighbor.address));
                distances.extend_from_slice(&neighbor.distance.to_le_bytes());
                *written += 1;
            }
            if *written == neighbors.len() {
                self.query += 1;
                self.written = None;
            }
        }
        let writer = writer.with_bytes(COUNTS, &counts).with_bytes(DISTANCES, &distances);
        writer.with(REVISION, snapshot.revision).finish()
    }
}
