//! Applying a call's deadline and the limit on memory to its answer.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::Frame;
use tokio::time::{Instant, Sleep, sleep_until};
use tonic::body::Body;
use tonic::codegen::http::{HeaderMap, Response};
use tonic::{Code, Status};

use super::call_record::CallRecord;
use crate::server::wire::memory::holding;
use crate::server::wire::status;
use crate::support::quota::Exhausted;

/// A response body that ends at the client's deadline, or when there is no memory to hold it.
pub struct ResponseBody {
    body: Body,
    record: CallRecord,
    timer: Option<Pin<Box<Sleep>>>,
}

impl ResponseBody {
    /// Takes over a call's record, which then lasts until the response has been sent.
    pub fn wrap(response: Response<Body>, mut record: CallRecord) -> Response<Self> {
        // One part's refusal cancels the others, often before their requests are whole. tonic takes that
        // for an internal error.
        let response =
            match record.call.part.and_then(|_| Status::from_header_map(response.headers())) {
                Some(it) if it.code() == Code::Internal && it.details().is_empty() => {
                    Status::cancelled(it.message()).into_http()
                }
                _ => response,
            };
        let mut response = status::correct_response(response);
        if !record.answers_at_once() {
            record.call.warnings.move_to(response.headers_mut());
        }
        record.note_status(response.headers());
        response.map(|body| Self { body, record, timer: None })
    }

    /// Moves the warnings so far, also those that would wait for the trailers.
    pub fn move_warnings_to(&self, headers: &mut HeaderMap) {
        self.record.call.warnings.move_to(headers);
    }

    /// Charges what is sent in place of its data. If there is no room, the call has failed.
    pub fn charge(&mut self, data: Bytes) -> Result<Bytes, Status> {
        self.hold(data)
            .map_err(Status::from)
            .inspect_err(|refusal| self.record.code = Some(refusal.code()))
    }

    fn hold(&self, data: Bytes) -> Result<Bytes, Exhausted> {
        let call = &self.record.call;
        if !call.is_always_answered.load(Relaxed) {
            return self.record.transport.server.stream_limits.charge_frame(data);
        }
        // A write reserves the memory of its answer before it takes effect.
        Ok(if call.memory.get().is_some() { holding(data, Arc::clone(call)) } else { data })
    }

    /// Data is charged until h2 has written it, which waits for the client.
    fn pass_on(&mut self, frame: Frame<Bytes>) -> Result<Frame<Bytes>, Status> {
        match frame.into_data().map(|data| self.hold(data)) {
            Ok(Ok(data)) => Ok(Frame::data(data)),
            Ok(Err(refusal)) => self.end_with(refusal.into()),
            Err(mut frame) => {
                if let Some(trailers) = frame.trailers_mut() {
                    self.record.call.warnings.move_to(trailers);
                    self.record.note_status(trailers);
                }
                Ok(frame)
            }
        }
    }

    /// Drops the rest of the answer, and with it the work that makes it.
    fn end_with(&mut self, status: Status) -> Result<Frame<Bytes>, Status> {
        self.body = Body::empty();
        self.record.code = Some(status.code());
        let mut trailers = HeaderMap::new();
        status.add_header(&mut trailers)?;
        self.record.call.warnings.move_to(&mut trailers);
        Ok(Frame::trailers(trailers))
    }
}

impl http_body::Body for ResponseBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let deadline = self.record.call.deadline.filter(|_| self.record.code.is_none());
        let frame = match deadline {
            Some(deadline) if Instant::now() >= deadline => Poll::Pending,
            _ => Pin::new(&mut self.body).poll_frame(context),
        };
        if let Poll::Ready(Some(Ok(frame))) = frame {
            return Poll::Ready(Some(self.pass_on(frame)));
        }
        let (Poll::Pending, Some(deadline)) = (&frame, deadline) else { return frame };
        ready!(
            self.timer
                .get_or_insert_with(|| Box::pin(sleep_until(deadline)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Some(self.end_with(status::deadline_passed())))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
