//! A gRPC response, as JSON.

use bytes::{Buf, Bytes, BytesMut};
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use prost_reflect::{MessageDescriptor, MethodDescriptor};
use tonic::body::Body;
use tonic::codegen::http::{HeaderMap, Response};
use tonic::{Code, Status};

use super::responses::{self, JSON};
use crate::server::calls::{INLINE_BYTES, inline_unless};
use crate::server::transport::response_body::ResponseBody;
use crate::server::wire::codec::PREFIX_BYTES;
use crate::server::wire::json::{error_json, http_code, to_json};
use crate::server::wire::{status, warnings};

/// Waits for the first message, so that a call which fails before it has the HTTP status of its failure.
pub async fn respond(
    response: Response<ResponseBody>,
    method: &MethodDescriptor,
) -> Response<Body> {
    let (mut head, body) = response.into_parts();
    let mut lines = Lines { body, message: method.output(), unread: BytesMut::new() };
    let first = match outcome(&head.headers) {
        Ok(()) => lines.next().await,
        Err(failure) => Err(failure),
    };
    lines.body.move_warnings_to(&mut head.headers);
    let mut response = match first {
        Err(failure) => responses::failure(&failure),
        Ok(first) if method.is_server_streaming() => streamed(first, lines),
        Ok(first) => match lines.next().await {
            Ok(_) => responses::whole(JSON, first.unwrap_or_default()),
            Err(failure) => responses::failure(&failure),
        },
    };
    for warning in head.headers.get_all(warnings::HEADER) {
        response.headers_mut().append(warnings::HEADER, warning.clone());
    }
    response
}

fn streamed(first: Option<Bytes>, lines: Lines) -> Response<Body> {
    let rest = stream::unfold(first.is_some().then_some(lines), async |lines| {
        let mut lines = lines?;
        match lines.next().await {
            Ok(line) => Some((line?, Some(lines))),
            Err(failure) => Some((error_json(&failure, http_code(failure.code())).into(), None)),
        }
    });
    let frames = stream::iter(first).chain(rest).map(|line| Ok::<_, Status>(Frame::data(line)));
    let mut response = responses::typed("application/x-ndjson", Body::new(StreamBody::new(frames)));
    responses::forbid_buffering(&mut response);
    response
}

/// The failure that some headers or trailers tell of, if any.
fn outcome(headers: &HeaderMap) -> Result<(), Status> {
    Status::from_header_map(headers).filter(|status| status.code() != Code::Ok).map_or(Ok(()), Err)
}

/// The messages of an answer, each as a line of JSON.
struct Lines {
    body: ResponseBody,
    message: MessageDescriptor,
    unread: BytesMut,
}

impl Lines {
    async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        let Some(wire) = self.next_message().await? else { return Ok(None) };
        let message = self.message.clone();
        let line =
            inline_unless(wire.len() > INLINE_BYTES, move || to_json(&wire, &message)).await?;
        let line =
            line.map_err(|error| status::plain(Code::Internal, format!("an answer is {error}")))?;
        self.body.charge(line.into()).map(Some)
    }

    async fn next_message(&mut self) -> Result<Option<Bytes>, Status> {
        loop {
            let declared = self.unread.get(1..PREFIX_BYTES).map(|mut len| len.get_u32() as usize);
            if let Some(len) = declared.filter(|len| PREFIX_BYTES + len <= self.unread.len()) {
                let message =
                    self.unread.split_to(PREFIX_BYTES + len).freeze().slice(PREFIX_BYTES..);
                // What is left must not keep a large message's memory.
                if len > INLINE_BYTES {
                    self.unread = self.unread[..].into();
                }
                return Ok(Some(message));
            }
            let Some(frame) = self.body.frame().await else { return Ok(None) };
            match frame?.into_data() {
                Ok(data) => self.unread.extend_from_slice(&data),
                Err(frame) => return frame.trailers_ref().map_or(Ok(()), outcome).map(|()| None),
            }
        }
    }
}
