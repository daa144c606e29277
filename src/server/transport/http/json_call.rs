//! A call in JSON: its requests become gRPC messages as the handler asks for them.
//!
//! So nothing is read or parsed for a call that the middleware refuses.

use bytes::{BufMut, Bytes, BytesMut};
use futures_util::stream;
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use prost_reflect::MessageDescriptor;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response, StatusCode};
use tonic::{Code, Status};

use super::json_answer;
use super::responses::refusal;
use crate::server::calls::{INLINE_BYTES, inline_unless};
use crate::server::transport::methods::SERVICE_PREFIX;
use crate::server::transport::middleware::Middleware;
use crate::server::wire::json;
use crate::server::wire::memory::{MAX_REQUEST_BYTES, charge_message};
use crate::support::invalid::{Invalid, quoted};
use crate::support::quota::Reservation;

/// A digit and a comma in a list of attributes take this many times as much in the wire form.
const MAX_GROWTH: usize = 6;

pub async fn call(middleware: &Middleware, mut request: Request<Body>) -> Response<Body> {
    let path = request.uri().path();
    let Some(method) = path.strip_prefix(SERVICE_PREFIX).and_then(json::method) else {
        let problem =
            format!("there is no JSON call at {}; /openapi.json lists them", quoted(path));
        return refusal(StatusCode::NOT_FOUND, Code::Unimplemented, problem);
    };
    request.headers_mut().remove("grpc-encoding");
    let request = request.map(|body| {
        let requests = Requests {
            body: Some(body),
            message: method.input(),
            is_by_line: method.is_client_streaming(),
            text: BytesMut::new(),
            searched: 0,
            reservation: None,
        };
        let frames = stream::try_unfold(requests, async |mut requests| {
            Ok::<_, Status>(requests.next().await?.map(|frame| (Frame::data(frame), requests)))
        });
        Body::new(StreamBody::new(frames))
    });
    let Ok(response) = middleware.call_from_http(request).await;
    json_answer::respond(response, &method).await
}

/// The requests in a body: one, or one a line.
struct Requests {
    /// Until it has ended.
    body: Option<Body>,
    message: MessageDescriptor,
    is_by_line: bool,
    text: BytesMut,
    /// How much of `text` is known to have no line feed.
    searched: usize,
    reservation: Option<Reservation>,
}

impl Requests {
    /// The next request, as a gRPC frame.
    async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        let Some(text) = self.next_text().await? else { return Ok(None) };
        let held = (
            self.reservation.take(),
            charge_message((MAX_GROWTH * text.len()).min(MAX_REQUEST_BYTES))?,
        );
        let message = self.message.clone();
        let frame = inline_unless(text.len() > INLINE_BYTES, move || {
            let _held = held;
            let wire = json::to_wire(&text, &message)?;
            drop(text);
            let mut frame = Vec::with_capacity(5 + wire.len());
            frame.put_u8(0);
            frame.put_u32(wire.len() as u32);
            frame.extend(wire);
            Ok(Some(frame.into()))
        });
        frame.await?
    }

    /// Blank lines are skipped, and a blank body is a request with no fields.
    async fn next_text(&mut self) -> Result<Option<Bytes>, Status> {
        loop {
            let line_feed =
                self.is_by_line.then(|| memchr::memchr(b'\n', &self.text[self.searched..]));
            let text = match (line_feed.flatten(), &mut self.body) {
                (Some(at), _) => self.text.split_to(self.searched + at + 1),
                (None, None) => return Ok(None),
                (None, Some(body)) => {
                    self.searched = self.text.len();
                    if let Some(frame) = body.frame().await {
                        self.append(&frame.map_err(broken_off)?.into_data().unwrap_or_default())?;
                        continue;
                    }
                    self.body = None;
                    std::mem::take(&mut self.text)
                }
            };
            self.searched = 0;
            if !text.trim_ascii().is_empty() {
                // What is left must not keep a large request's memory.
                if text.len() > INLINE_BYTES {
                    self.text = self.text[..].into();
                }
                return Ok(Some(text.freeze()));
            } else if !self.is_by_line {
                return Ok(Some(Bytes::from_static(b"{}")));
            }
        }
    }

    fn append(&mut self, data: &[u8]) -> Result<(), Status> {
        let len = self.text.len() + data.len();
        if len > MAX_REQUEST_BYTES {
            let problem = "got over 16 MiB of JSON; split it into smaller ones";
            return Err(Invalid::new("request", problem).into());
        }
        match &mut self.reservation {
            Some(reservation) => reservation.resize(len)?,
            none => *none = charge_message(len)?,
        }
        self.text.extend_from_slice(data);
        Ok(())
    }
}

fn broken_off(error: Status) -> Status {
    Invalid::new("request", format!("its body broke off: {}", error.message())).into()
}
