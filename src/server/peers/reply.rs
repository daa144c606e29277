//! One call to one node, and its answer.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use tonic::body::Body;
use tonic::codegen::http::header::{CONTENT_TYPE, TE};
use tonic::codegen::http::{HeaderValue, Method, Request, Uri};
use tonic::{Code, Status, Streaming};
use tower::ServiceExt;

use super::caller::Caller;
use super::peer::Peer;
use crate::replication::Member;
use crate::server::wire::codec::{Codec, Encoded, Received};
use crate::server::wire::memory::{StreamLimits, UNCHARGED_BYTES};
use crate::server::wire::part::{self, Part};
use crate::server::wire::{answers, status};

/// Whether another node with the same range might not have failed so.
pub fn can_move(status: &Status) -> bool {
    matches!(status.code(), Code::Unavailable | Code::ResourceExhausted)
}

pub(super) fn range_unavailable(problem: String) -> Status {
    status::failure(Code::Unavailable, "RANGE_UNAVAILABLE", status::SHORTLY, problem)
}

/// A node that has been chosen to answer for its range.
pub struct Target {
    pub(super) member: Member,
    pub(super) peer: Arc<Peer>,
    pub(super) part: Part,
    pub(super) caller: Caller,
    pub(super) limits: StreamLimits,
}

impl Target {
    /// Any kind of call is sent as a stream, which is the same on the wire. Dropping the reply cancels it.
    pub async fn call(
        self,
        path: &'static str,
        requests: impl Stream<Item = Bytes> + Send + 'static,
    ) -> Result<Reply, Status> {
        let Self { member, peer, part, caller, limits } = self;
        let mut request = Request::new(Body::new(StreamBody::new(requests.flat_map(frames))));
        *request.method_mut() = Method::POST;
        *request.uri_mut() = Uri::from_static(path);
        let headers = request.headers_mut();
        *headers = caller.0;
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
        headers.insert(TE, HeaderValue::from_static("trailers"));
        headers
            .insert(part::HEADER, part.to_string().try_into().map_err(|_| answers::malformed())?);

        let failed = |status| blame(&member, &peer, &status);
        let response = peer.link.clone().oneshot(request).await.map_err(failed)?;
        if let Some(refusal) = Status::from_header_map(response.headers()) {
            return Err(failed(refusal));
        }
        let codec = Codec::<Encoded, Received>::default();
        let code = response.status();
        let messages =
            Streaming::new_response(codec, response.into_body(), code, None, Some(usize::MAX));
        Ok(Reply { member, peer, messages, limits, peeked: None })
    }
}

/// One gRPC message. A long one is not copied, as tonic's client would for each node.
fn frames(message: Bytes) -> impl Stream<Item = Result<Frame<Bytes>, Status>> {
    let prefix = [&[0][..], &(message.len() as u32).to_be_bytes()].concat();
    let pieces = if message.len() <= UNCHARGED_BYTES {
        vec![[&prefix[..], &message].concat().into()]
    } else {
        vec![prefix.into(), message]
    };
    stream::iter(pieces.into_iter().map(Frame::data).map(Ok))
}

/// What the client is told of a part that has failed.
fn blame(member: &Member, peer: &Peer, status: &Status) -> Status {
    let Member { shard, said, .. } = member;
    // Every status of nigh's own has details. Any other comes from the connection.
    if status.details().is_empty() || status.code() == Code::Unavailable {
        peer.note_failure();
        let cause = status.message();
        let address = &said.address;
        let problem = format!("the node of the range {shard} at {address} failed: {cause}");
        return if status::is_behind(status) {
            status::behind(Code::Unavailable, problem)
        } else {
            range_unavailable(problem)
        };
    }
    let message = match status.code() {
        Code::Unauthenticated | Code::PermissionDenied | Code::ResourceExhausted
            if !member.is_own =>
        {
            format!("the node of the range {shard} at {} says: {}", said.address, status.message())
        }
        _ => status.message().into(),
    };
    Status::with_details(status.code(), message, Bytes::copy_from_slice(status.details()))
}

/// One node's part of an answer. The node makes it only as fast as it is read.
pub struct Reply {
    pub member: Member,
    peer: Arc<Peer>,
    messages: Streaming<Received>,
    limits: StreamLimits,
    peeked: Option<Bytes>,
}

impl Reply {
    /// The next message, or `None` once the part is whole. Dropping the future loses nothing.
    pub async fn message(&mut self) -> Result<Option<Bytes>, Status> {
        if let Some(message) = self.peeked.take() {
            return Ok(Some(message));
        }
        let message = self.messages.message().await;
        let message = message.map_err(|status| blame(&self.member, &self.peer, &status))?;
        Ok(message.map(|Received(bytes)| self.limits.charge(bytes)).transpose()?)
    }

    /// As [`Self::message`], where the part cannot end.
    pub async fn expect_message(&mut self) -> Result<Bytes, Status> {
        self.message().await?.ok_or_else(answers::malformed)
    }

    /// Waits for the next message, and leaves it to be read.
    pub async fn peek(&mut self) -> Result<&Bytes, Status> {
        let message = self.expect_message().await?;
        Ok(self.peeked.insert(message))
    }
}
