//! Get, Scan, Count and Grid.

use std::collections::HashMap;
use std::pin::Pin;

use bytes::Bytes;
use futures_util::stream::{BoxStream, Peekable};
use futures_util::{StreamExt, stream};
use prost::Message;
use tonic::Status;

use super::asking::{as_of, call_path, prepare, revision_of};
use crate::collection::Grid;
use crate::replication::Need;
use crate::server::calls::reads::INLINE_SCAN_BYTES;
use crate::server::calls::streaming::{Responses, relay};
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Ask, Peers};
use crate::server::wire::codec::Encoded;
use crate::server::wire::decode::{self, BulkRequest};
use crate::server::wire::encode::{Detail, MESSAGE_BYTES, PointListWriter};
use crate::server::wire::fields::{get_response, scan_response};
use crate::server::wire::{answers, proto};

/// It asks only the ranges that its ids are in.
pub async fn get(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    Encoded(bytes): Encoded,
) -> Result<Encoded, Status> {
    let bulk = BulkRequest::read(&bytes, &decode::GET)?;
    let ids = bulk.ids()?;
    let snapshot = state.snapshot(call, bulk.collection, bulk.min_revision()?).await?;
    let ask = Ask { need: Need::of_ids(ids.iter()), ..as_of(call, &snapshot) };
    let parts = peers.ask_all(&ask, call_path!("Get"), bytes.clone()).await?;
    // It is one message, which tonic copies.
    call.hold_memory(2 * parts.iter().map(|it| it.len()).sum::<usize>())?;
    let mut found = HashMap::new();
    for point in parts.iter().flat_map(|part| answers::items(part, get_response::POINTS)) {
        let point = point?;
        found.insert(answers::id_of(point)?, point);
    }
    let mut writer = PointListWriter::unlimited(Detail::FULL);
    for point in ids.iter().filter_map(|id| found.get(id)) {
        writer.item(get_response::POINTS, point);
    }
    let revisions = parts.iter().map(|part| answers::number(part, get_response::REVISION));
    Ok(writer.with(get_response::REVISION, revisions.min().unwrap_or(snapshot.revision)).finish())
}

/// The parts are read in turns, so that none stalls.
pub async fn scan(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    request: proto::ScanRequest,
) -> Result<Responses, Status> {
    let snapshot =
        prepare(state, call, &request.collection, &request.filter, request.min_revision).await?;
    let ask = as_of(call, &snapshot);
    let mut replies = peers.open(&ask, call_path!("Scan"), request.encode_to_vec().into()).await?;
    let revision = revision_of(&mut replies, scan_response::REVISION).await?;
    let parts = replies.into_iter().map(|reply| {
        Box::pin(stream::try_unfold(reply, async |mut reply| {
            Ok::<_, Status>(reply.message().await?.map(|message| (message, reply)))
        }))
    });
    let mut scan = Scan { messages: stream::select_all(parts).boxed().peekable(), revision };
    // Even an empty answer is one message, for its revision.
    let first = stream::iter([Ok(scan.next_message().await?.0)]);
    let rest = stream::try_unfold(scan, async |mut scan| {
        let (message, has_points) = scan.next_message().await?;
        Ok(has_points.then(|| (vec![message], scan)))
    });
    Ok(Box::pin(first.chain(relay(rest, state.stream_limits.clone()))))
}

struct Scan {
    /// Of all the parts.
    messages: Peekable<BoxStream<'static, Result<Bytes, Status>>>,
    revision: u64,
}

impl Scan {
    /// Joins small messages, so that a short answer comes whole. Also tells whether it has any point.
    async fn next_message(&mut self) -> Result<(Encoded, bool), Status> {
        let mut writer = PointListWriter::unlimited(Detail::FULL);
        while writer.len() < INLINE_SCAN_BYTES {
            let len = writer.len();
            let fits = |next: &Result<Bytes, _>| {
                len == 0 || len + next.as_ref().map_or(0, Bytes::len) <= MESSAGE_BYTES
            };
            let Some(message) = Pin::new(&mut self.messages).next_if(fits).await else { break };
            for point in answers::items(&message?, scan_response::POINTS) {
                writer.item(scan_response::POINTS, point?);
            }
        }
        let has_points = writer.len() > 0;
        Ok((writer.with(scan_response::REVISION, self.revision).finish(), has_points))
    }
}

pub async fn count(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    request: proto::CountRequest,
) -> Result<proto::CountResponse, Status> {
    let snapshot =
        prepare(state, call, &request.collection, &request.filter, request.min_revision).await?;
    let ask = as_of(call, &snapshot);
    let mut all = proto::CountResponse { count: 0, revision: i64::MAX };
    for part in peers.ask_all(&ask, call_path!("Count"), request.encode_to_vec().into()).await? {
        let part: proto::CountResponse = answers::decode(part)?;
        all.count = all.count.saturating_add(part.count);
        all.revision = all.revision.min(part.revision);
    }
    Ok(all)
}

pub async fn grid(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    request: proto::GridRequest,
) -> Result<proto::GridResponse, Status> {
    call.name("collection", &request.collection)?;
    let grid = Grid::new(request.x_edges.clone(), request.y_edges.clone())?;
    call.hold_memory(grid.memory())?;
    let snapshot =
        prepare(state, call, &request.collection, &request.filter, request.min_revision).await?;
    let ask = as_of(call, &snapshot);
    let mut all = proto::GridResponse { counts: Vec::new(), revision: i64::MAX };
    for part in peers.ask_all(&ask, call_path!("Grid"), request.encode_to_vec().into()).await? {
        let part: proto::GridResponse = answers::decode(part)?;
        all.counts.resize(part.counts.len(), 0);
        all.counts
            .iter_mut()
            .zip(part.counts)
            .for_each(|(sum, count)| *sum = sum.saturating_add(count));
        all.revision = all.revision.min(part.revision);
    }
    Ok(all)
}
