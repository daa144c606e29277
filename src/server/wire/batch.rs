//! Writing the answers of a KnnBatch as columns.

use std::ops::Range;

use prost::encoding::encode_varint;
use tonic::{Code, Status};

use super::codec::Encoded;
use super::encode::{Detail, PointListWriter};
use super::fields::knn_batch_response::{COUNTS, DISTANCES, IDS, NUMERIC_IDS, POINTS, REVISION};
use super::memory::StreamLimits;
use super::{numeric_id, proto, status};
use crate::collection::{Answers, Row, Snapshot};
use crate::kdtree::{Neighbor, RowAddress};
use crate::support::invalid::{Invalid, quoted};
use crate::support::protobuf::put_bytes;

/// The size to aim for in a message. Copying one blocks the runtime for only tens of microseconds.
/// A single query's ids may take more, but stay under 300 KB.
const MESSAGE_BYTES: usize = 128 << 10;

/// The column in which an answer names its neighbors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Ids,
    NumericIds,
    Points,
}

impl Naming {
    pub fn of(request: &proto::KnnBatchRequest) -> Result<Self, Invalid> {
        match (request.numeric_ids, request.whole_points) {
            (false, false) => Ok(Self::Ids),
            (true, false) => Ok(Self::NumericIds),
            (false, true) => Ok(Self::Points),
            (true, true) => Err(Invalid::new(
                "numeric_ids",
                "got both this and whole_points, expected only one",
            )),
        }
    }

    /// Appends an id as a field of its own, or to a packed column. False if it is not the number that
    /// it has to be.
    #[inline]
    fn put_id(self, out: &mut Vec<u8>, id: &[u8]) -> bool {
        if self != Self::NumericIds {
            put_bytes(out, IDS, id);
            return true;
        }
        numeric_id::parse(id).map(|number| out.extend_from_slice(&number.to_le_bytes())).is_some()
    }
}

fn not_numeric(id: &[u8]) -> Status {
    let problem = format!(
        "numeric_ids: a neighbor has the id {}, which is not the plain decimal digits of a number \
         from 0 to {}; ask for ids as text",
        quoted(id),
        i64::MAX
    );
    status::failure(Code::FailedPrecondition, "ID_NOT_NUMERIC", status::NEVER, problem)
}

/// One message that is being written.
pub struct ColumnWriter {
    naming: Naming,
    points: PointListWriter,
    ids: Vec<u8>,
    counts: Vec<u8>,
    distances: Vec<u8>,
    /// The size at which it is full.
    limit: usize,
}

impl ColumnWriter {
    pub fn new(naming: Naming) -> Self {
        let points = PointListWriter::unlimited(Detail::FULL);
        Self {
            naming,
            points,
            ids: Vec::new(),
            counts: Vec::new(),
            distances: Vec::new(),
            limit: MESSAGE_BYTES,
        }
    }

    /// Makes the next message smaller, if memory is short.
    pub fn keep_within(&mut self, limits: &StreamLimits) {
        self.limit = limits.step_bytes(MESSAGE_BYTES);
    }

    pub fn len(&self) -> usize {
        self.points.len() + self.ids.len() + self.counts.len() + self.distances.len()
    }

    pub fn is_full(&self) -> bool {
        self.len() >= self.limit
    }

    pub fn push(&mut self, row: Row, distance: f64) -> Result<(), Status> {
        if self.naming == Naming::Points {
            self.points.point(POINTS, row);
        } else if !self.naming.put_id(&mut self.ids, row.id()) {
            return Err(not_numeric(row.id()));
        }
        self.distances.extend_from_slice(&distance.to_le_bytes());
        Ok(())
    }

    /// As [`Self::push`], for another node's neighbor. `point` is read only if points are wanted.
    #[inline]
    pub fn push_encoded(&mut self, id: &[u8], point: &[u8], distance: f64) -> Result<(), Status> {
        if self.naming == Naming::Points {
            self.points.item(POINTS, point);
        } else if !self.naming.put_id(&mut self.ids, id) {
            return Err(not_numeric(id));
        }
        self.distances.extend_from_slice(&distance.to_le_bytes());
        Ok(())
    }

    /// Says that a query has `count` neighbors, here and in earlier messages.
    pub fn end_query(&mut self, count: usize) {
        encode_varint(count as u64, &mut self.counts);
    }

    /// Gives the message, and starts the next.
    pub fn finish(&mut self, revision: u64) -> Encoded {
        let len = self.len();
        let mut out = std::mem::replace(&mut self.points, PointListWriter::unlimited(Detail::FULL));
        out.reserve(len + 32);
        let out = match self.naming {
            Naming::NumericIds => out.with_bytes(NUMERIC_IDS, &self.ids),
            Naming::Ids | Naming::Points => out.with_fields(&self.ids),
        };
        let out = out.with_bytes(COUNTS, &self.counts).with_bytes(DISTANCES, &self.distances);
        for column in [&mut self.ids, &mut self.counts, &mut self.distances] {
            column.clear();
            column.shrink_to(self.limit);
        }
        out.with(REVISION, revision).finish()
    }
}

/// The encoded ids and distances that answer some queries.
#[derive(Default)]
pub struct IdRun {
    ids: Vec<u8>,
    distances: Vec<u8>,
    /// For each query, where its ids end and where its distances end.
    ends: Vec<(usize, usize)>,
    /// The neighbors that have no numeric id, each after the index of its query.
    refused: Vec<(usize, RowAddress)>,
}

impl IdRun {
    #[inline]
    pub fn push(&mut self, snapshot: &Snapshot, naming: Naming, answer: &[Neighbor]) {
        for &Neighbor { distance, address } in answer {
            if !naming.put_id(&mut self.ids, snapshot.row(address).id()) {
                self.refused.push((self.ends.len(), address));
                break;
            }
            self.distances.extend_from_slice(&distance.to_le_bytes());
        }
        self.ends.push((self.ids.len(), self.distances.len()));
    }

    fn ranges(&self, at: usize) -> (Range<usize>, Range<usize>) {
        let start = at.checked_sub(1).map_or((0, 0), |before| self.ends[before]);
        (start.0..self.ends[at].0, start.1..self.ends[at].1)
    }
}

/// At least one message, each with whole queries.
pub fn id_messages(
    answers: &Answers<IdRun>,
    snapshot: &Snapshot,
    naming: Naming,
) -> Result<Vec<Encoded>, Status> {
    let mut messages = Vec::new();
    let mut writer = ColumnWriter::new(naming);
    for (run, at) in answers.iter() {
        if let Some(&(_, address)) = run.refused.iter().find(|(query, _)| *query == at) {
            return Err(not_numeric(snapshot.row(address).id()));
        }
        let (ids, distances) = run.ranges(at);
        if writer.len() > 0 && writer.len() + ids.len() + distances.len() > MESSAGE_BYTES {
            messages.push(writer.finish(snapshot.revision));
        }
        writer.end_query(distances.len() / 8);
        writer.ids.extend_from_slice(&run.ids[ids]);
        writer.distances.extend_from_slice(&run.distances[distances]);
    }
    messages.push(writer.finish(snapshot.revision));
    Ok(messages)
}
