//! KnnBatch. Every range answers every query, and the answers are merged a query at a time.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;
use futures_util::stream;
use prost::Message;
use prost::encoding::decode_varint;
use tonic::Status;

use super::asking::{as_of, call_path, prepare, revision_of};
use crate::server::calls::streaming::{INLINE_BYTES, Responses, inline_unless, relay};
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Peers, Reply};
use crate::server::wire::answers::{self, malformed};
use crate::server::wire::batch::{ColumnWriter, Naming};
use crate::server::wire::codec::Encoded;
use crate::server::wire::fields::knn_batch_response::{COUNTS, DISTANCES, IDS, POINTS, REVISION};
use crate::server::wire::memory::{StreamLimits, charge_message, holding};
use crate::server::wire::proto::KnnBatchRequest;
use crate::support::protobuf::{Field, Fields, doubles};

pub async fn knn_batch(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    encoded: Encoded,
) -> Result<Responses, Status> {
    let is_long = encoded.0.len() > INLINE_BYTES;
    let decode = || {
        let mut request: KnnBatchRequest = encoded.decode()?;
        let naming = Naming::of(&request);
        // An id that is no number is at fault only if it is among the nearest of all ranges.
        request.numeric_ids &= naming.is_err();
        let for_parts = Bytes::from(request.encode_to_vec());
        let filter = request.filter.to_vec().into();
        Ok::<_, Status>((
            KnnBatchRequest { queries: Vec::new(), filter, ..request },
            naming,
            for_parts,
        ))
    };
    let (request, naming, mut for_parts) = inline_unless(is_long, decode).await??;
    if let Some(reservation) = charge_message(for_parts.len())? {
        for_parts = holding(for_parts, reservation);
    }
    let snapshot =
        prepare(state, call, &request.collection, &request.filter, request.min_revision).await?;
    let ask = as_of(call, &snapshot);
    let mut replies = peers.open(&ask, call_path!("KnnBatch"), for_parts).await?;
    // The parts have refused a bad request, for the cause that any server names first.
    let naming = naming?;
    let merge = Merge {
        revision: revision_of(&mut replies, REVISION).await?,
        parts: replies.into_iter().map(Columns::new).collect(),
        k: if request.k > 0 { request.k as usize } else { usize::MAX },
        may_split_query: naming == Naming::Points || request.k == 0,
        written: 0,
        writer: ColumnWriter::new(naming),
        limits: state.stream_limits.clone(),
    };
    let steps = stream::try_unfold(Some(merge), async |merge| {
        let Some(mut merge) = merge else { return Ok(None) };
        let has_more = merge.fill().await?;
        let message = merge.writer.finish(merge.revision);
        Ok(Some((vec![message], has_more.then_some(merge))))
    });
    Ok(relay(steps, state.stream_limits.clone()))
}

struct Merge {
    parts: Vec<Columns>,
    k: usize,
    may_split_query: bool,
    /// The neighbors of the present query so far.
    written: usize,
    writer: ColumnWriter,
    limits: StreamLimits,
    revision: u64,
}

impl Merge {
    /// Writes until the message is full. False if the answer has ended instead.
    async fn fill(&mut self) -> Result<bool, Status> {
        self.writer.keep_within(&self.limits);
        loop {
            for part in &mut self.parts {
                if self.written == self.k {
                    part.skip_rest_of_query();
                }
                while !part.is_at_end_of_query() && part.next == part.neighbors.len() {
                    if !part.refill().await? {
                        // A part ends well only after its last query.
                        return if self.written == 0 { Ok(false) } else { Err(malformed()) };
                    }
                    if self.written == self.k {
                        part.skip_rest_of_query();
                    }
                }
            }
            if self.writer.is_full() && (self.written == 0 || self.may_split_query) {
                return Ok(true);
            }
            let unfinished = self.parts.iter_mut().filter(|part| !part.is_at_end_of_query());
            match unfinished.min_by(|a, b| answers::compare(a.head(), b.head())) {
                Some(part) => {
                    let Entry { distance, id, point } = part.neighbors[part.next].clone();
                    self.writer.push_encoded(&part.message[id], &part.message[point], distance)?;
                    self.written += 1;
                    part.next += 1;
                    part.taken += 1;
                }
                None => {
                    self.writer.end_query(std::mem::take(&mut self.written));
                    self.parts.iter_mut().for_each(Columns::start_next_query);
                }
            }
        }
    }
}

/// One neighbor, by its places in a message.
#[derive(Clone)]
struct Entry {
    distance: f64,
    id: Range<usize>,
    point: Range<usize>,
}

/// One part's answer, a message at a time.
///
/// A query's count comes before any neighbor of the next. So until it has come, all neighbors are that query's.
struct Columns {
    reply: Reply,
    message: Bytes,
    neighbors: Vec<Entry>,
    next: usize,
    /// From the present query's on.
    counts: VecDeque<usize>,
    /// The neighbors of the present query that have been passed.
    taken: usize,
}

impl Columns {
    fn new(reply: Reply) -> Self {
        Self {
            reply,
            message: Bytes::new(),
            neighbors: Vec::new(),
            next: 0,
            counts: VecDeque::new(),
            taken: 0,
        }
    }

    #[inline]
    fn is_at_end_of_query(&self) -> bool {
        self.counts.front().is_some_and(|&count| count <= self.taken)
    }

    #[inline]
    fn head(&self) -> (f64, &[u8]) {
        let entry = &self.neighbors[self.next];
        (entry.distance, &self.message[entry.id.clone()])
    }

    /// As far as this message goes.
    fn skip_rest_of_query(&mut self) {
        let rest = self.counts.front().map_or(usize::MAX, |count| count.saturating_sub(self.taken));
        let skipped = rest.min(self.neighbors.len() - self.next);
        self.next += skipped;
        self.taken += skipped;
    }

    fn start_next_query(&mut self) {
        self.counts.pop_front();
        self.taken = 0;
    }

    /// False at the part's end.
    async fn refill(&mut self) -> Result<bool, Status> {
        let Some(message) = self.reply.message().await? else { return Ok(false) };
        let place = |item: &[u8]| {
            let start = item.as_ptr().addr().saturating_sub(message.as_ptr().addr());
            if item.is_empty() { 0..0 } else { start..start + item.len() }
        };
        let mut distances = &[][..];
        self.neighbors.clear();
        for field in Fields(&message) {
            match field.map_err(|_| malformed())? {
                (IDS, Field::Bytes(id)) => {
                    self.neighbors.push(Entry { distance: 0.0, id: place(id), point: 0..0 });
                }
                (POINTS, Field::Bytes(point)) => {
                    let id = place(answers::id_of(point)?);
                    self.neighbors.push(Entry { distance: 0.0, id, point: place(point) });
                }
                (DISTANCES, Field::Bytes(packed)) => distances = packed,
                (COUNTS, Field::Bytes(mut packed)) => {
                    while !packed.is_empty() {
                        self.counts.push_back(
                            decode_varint(&mut packed).map_err(|_| malformed())? as usize
                        );
                    }
                }
                _ => {}
            }
        }
        if distances.len() != size_of::<f64>() * self.neighbors.len() {
            return Err(malformed());
        }
        self.neighbors
            .iter_mut()
            .zip(doubles(distances))
            .for_each(|(it, distance)| it.distance = distance);
        self.next = 0;
        self.message = message;
        Ok(true)
    }
}
