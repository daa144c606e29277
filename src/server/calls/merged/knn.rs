//! Knn and Nearest.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::OptionFuture;
use futures_util::{StreamExt, stream};
use prost::Message;
use tonic::Status;

use super::asking::{as_of, call_path, prepare};
use crate::collection::Snapshot;
use crate::server::calls::knn::quick_answer;
use crate::server::calls::streaming::{INLINE_BYTES, Responses, relay};
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Ask, Peers, Reply, can_move};
use crate::server::wire::answers::{self, Found};
use crate::server::wire::codec::Encoded;
use crate::server::wire::encode::{Detail, PointListWriter};
use crate::server::wire::fields::{knn_response, nearest_response};
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::peer_proto::QuickKnnRequest;
use crate::server::wire::proto::{KnnRequest, NearestRequest};

const QUICK_KNN: &str = "/nigh.peer.v1.PeerService/QuickKnn";

pub async fn knn(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    request: KnnRequest,
) -> Result<Responses, Status> {
    let snapshot =
        prepare(state, call, &request.collection, &request.filter, request.min_revision).await?;
    let ask = as_of(call, &snapshot);
    let wanted = if request.k > 0 { request.k as usize } else { usize::MAX };
    let encoded = Bytes::from(request.encode_to_vec());
    let mut merge = Merge {
        parts: Vec::new(),
        wanted,
        revision: u64::MAX,
        limits: state.stream_limits.clone(),
    };
    match quick_parts(state, peers, &ask, snapshot, request, &encoded).await {
        Some(answers) => answers.iter().try_for_each(|whole| merge.add(None, whole))?,
        None => {
            for mut reply in Box::pin(peers.open(&ask, call_path!("Knn"), encoded)).await? {
                let first = reply.expect_message().await?;
                merge.add(Some(reply), &first)?;
            }
        }
    }
    let first = stream::iter([Ok(merge.next_message().await?)]);
    if merge.is_finished() {
        return Ok(Box::pin(first));
    }
    let rest = stream::try_unfold(merge, async |mut merge| {
        if merge.is_finished() {
            return Ok(None);
        }
        Ok(Some((vec![merge.next_message().await?], merge)))
    });
    Ok(Box::pin(first.chain(relay(rest, state.stream_limits.clone()))))
}

/// Every range's whole answer, if all find it at once. The others are asked only if this node does.
async fn quick_parts(
    state: &ServerState,
    peers: &Peers,
    ask: &Ask<'_>,
    snapshot: Arc<Snapshot>,
    request: KnnRequest,
    encoded: &Bytes,
) -> Option<Vec<Bytes>> {
    let quick = QuickKnnRequest {
        knn: encoded.clone(),
        revision: snapshot.revision,
        dimensions: snapshot.schema.dimensions() as u32,
        metric: snapshot.schema.metric().code().into(),
    };
    let own = quick_answer(state, snapshot, request).filter(|_| encoded.len() <= INLINE_BYTES)?;
    let mut answers =
        peers.ask_others_quickly(ask, QUICK_KNN, quick.encode_to_vec().into()).await?;
    answers.push(own.0);
    answers.iter().all(|answer| !answer.is_empty()).then_some(answers)
}

/// The parts of one Knn, each read only as far as the merge has come.
struct Merge {
    /// The next neighbors of those that have not ended, and where any more come from.
    parts: Vec<(Option<Reply>, Neighbors)>,
    wanted: usize,
    revision: u64,
    limits: StreamLimits,
}

impl Merge {
    fn add(&mut self, rest: Option<Reply>, first: &Bytes) -> Result<(), Status> {
        self.revision = self.revision.min(answers::number(first, knn_response::REVISION));
        self.parts.push((rest, Neighbors::of(first.clone())?));
        Ok(())
    }

    fn is_finished(&self) -> bool {
        self.wanted == 0 || self.parts.is_empty()
    }

    async fn next_message(&mut self) -> Result<Encoded, Status> {
        let mut writer = PointListWriter::within(&self.limits, Detail::FULL);
        while self.wanted > 0 {
            if let Some(at) = self.parts.iter().position(|(_, next)| next.first.is_none()) {
                // What is ready should not wait for a part's next page.
                if writer.len() > INLINE_BYTES {
                    break;
                }
                self.refill(at).await?;
                continue;
            }
            let heads = self.parts.iter().enumerate();
            let heads = heads.filter_map(|(at, (_, next))| Some((at, next.first.as_ref()?)));
            let Some((at, nearest)) = heads.min_by(|(_, a), (_, b)| a.compare(b)) else { break };
            if !writer.item(knn_response::NEIGHBORS, &nearest.encoded) {
                break;
            }
            self.parts[at].1.advance()?;
            self.wanted -= 1;
        }
        Ok(writer.with(knn_response::REVISION, self.revision).finish())
    }

    async fn refill(&mut self, at: usize) -> Result<(), Status> {
        let (rest, next) = &mut self.parts[at];
        match OptionFuture::from(rest.as_mut().map(Reply::message)).await.transpose()?.flatten() {
            Some(message) => *next = Neighbors::of(message)?,
            None => drop(self.parts.swap_remove(at)),
        }
        Ok(())
    }
}

/// What is left of one message. Its neighbors are read one at a time, so they take no further memory.
struct Neighbors {
    first: Option<Found>,
    /// The fields after that one.
    rest: Bytes,
}

impl Neighbors {
    fn of(message: Bytes) -> Result<Self, Status> {
        let mut neighbors = Self { first: None, rest: message };
        neighbors.advance()?;
        Ok(neighbors)
    }

    fn advance(&mut self) -> Result<(), Status> {
        self.first = Found::all_in(&self.rest, knn_response::NEIGHBORS).next().transpose()?;
        self.rest = match &self.first {
            Some(first) => {
                let start = first.encoded.as_ptr().addr().checked_sub(self.rest.as_ptr().addr());
                let end = start.map(|start| start + first.encoded.len());
                self.rest.slice(
                    end.filter(|&end| end <= self.rest.len()).ok_or_else(answers::malformed)?..,
                )
            }
            None => Bytes::new(),
        };
        Ok(())
    }
}

/// Adds to `out` the answers to some requests about one collection, up to the first that is bad.
/// `checked` is the last collection and filter that were looked at for warnings.
pub async fn nearest(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    group: Vec<NearestRequest>,
    checked: &mut (String, Bytes),
    out: &mut Vec<Encoded>,
) -> Result<(), Status> {
    let NearestRequest { collection, min_revision, .. } = &group[0];
    let snapshot = state.snapshot(call, collection, *min_revision).await?;
    for NearestRequest { filter, .. } in group.iter().filter(|it| !it.filter.is_empty()) {
        if (&checked.0, &checked.1) != (collection, filter) {
            *checked = (collection.clone(), filter.to_vec().into());
            // The parts refuse a bad filter when its turn comes.
            let _ = state.compile(call, collection, "filter", filter.clone(), &snapshot).await;
        }
    }
    let requests: Vec<Bytes> = group.iter().map(|it| it.encode_to_vec().into()).collect();
    let ask = as_of(call, &snapshot);
    let parts = peers.gather(&ask, |target| {
        let calling = target.call(call_path!("Nearest"), stream::iter(requests.clone()));
        async { read_all(calling.await?).await }
    });
    let parts = parts.await?;
    for at in 0..group.len() {
        let mut nearest = Vec::new();
        let mut revision = u64::MAX;
        for (answers, ending) in &parts {
            let answer =
                answers.get(at).ok_or_else(|| ending.clone().unwrap_or_else(answers::malformed))?;
            nearest.extend(Found::all_in(answer, nearest_response::NEIGHBOR).next().transpose()?);
            revision = revision.min(answers::number(answer, nearest_response::REVISION));
        }
        let mut writer = PointListWriter::unlimited(Detail::FULL);
        if let Some(found) = nearest.into_iter().min_by(Found::compare) {
            writer.item(nearest_response::NEIGHBOR, &found.encoded);
        }
        out.push(writer.with(nearest_response::REVISION, revision).finish());
    }
    Ok(())
}

/// A part's answers, and the refusal that ended them, if one did.
async fn read_all(mut reply: Reply) -> Result<(Vec<Bytes>, Option<Status>), Status> {
    let mut answers = Vec::new();
    loop {
        match reply.message().await {
            Ok(Some(answer)) => answers.push(answer),
            Err(status) if can_move(&status) => return Err(status),
            ending => return Ok((answers, ending.err())),
        }
    }
}
