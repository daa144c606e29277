//! What every call passes through: the key, the limits, the deadline, the log and the metrics.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::Frame;
use tokio::time::{Instant, Sleep, sleep_until};
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic::codegen::http::{HeaderMap, Request, Response};
use tonic::service::Routes;
use tonic::transport::server::TlsConnectInfo;
use tonic::{Code, Status};

use super::access::Need;
use super::connections::{Usage, Using};
use super::intake::Intake;
use super::methods::{self, METHODS, SERVICE_PREFIX};
use super::proto::spatial_index_service_server::SpatialIndexServiceServer;
use super::service::Service;
use super::shared::Shared;
use super::{request, status};
use crate::quota::Share;

/// One call, as its handler sees it.
pub struct Call {
    /// Just before the client's, at which tonic would answer CANCELLED in our place.
    pub deadline: Option<Instant>,
    /// The first that it names, for the log.
    pub collection: OnceLock<String>,
    /// The memory that it holds until it ends.
    pub memory: OnceLock<Share>,
}

#[derive(Clone)]
pub struct Gate {
    pub shared: Arc<Shared>,
    pub service: SpatialIndexServiceServer<Service>,
    /// Health and reflection. The service's own calls are spared the router.
    pub others: Routes,
}

impl tonic::codegen::Service<Request<Body>> for Gate {
    type Response = Response<Answer>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let mut record = Record::new(&self.shared, &request);
        if let Err(refusal) = record.admit(&mut request) {
            return Box::pin(std::future::ready(Ok(record.answer(refusal.into_http()))));
        }
        request.extensions_mut().insert(Arc::clone(&record.call));
        let request = request.map(|body| Intake::new(body, self.shared.limits.stall_timeout));
        if request.uri().path().starts_with(SERVICE_PREFIX) {
            let handling = self.service.call(request);
            Box::pin(async move { handling.await.map(|response| record.answer(response)) })
        } else {
            let handling = self.others.call(request);
            Box::pin(async move { handling.await.map(|response| record.answer(response)) })
        }
    }
}

/// Lives as long as its call, and reports on it when it is dropped.
struct Record {
    shared: Arc<Shared>,
    call: Arc<Call>,
    method: usize,
    started: Instant,
    traceparent: Option<String>,
    /// A call that ends without a status was cancelled.
    code: Option<Code>,
    _held: Option<(Share, Option<Using>)>,
}

impl Record {
    fn new(shared: &Arc<Shared>, request: &Request<Body>) -> Self {
        let (started, headers) = (Instant::now(), request.headers());
        let timeout = request::timeout(headers)
            .map(|timeout| timeout - (timeout / 10).min(Duration::from_millis(2)));
        let deadline = timeout.and_then(|timeout| started.checked_add(timeout));
        let is_well_formed = |text: &&str| {
            text.len() == 55 && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
        };
        let traceparent =
            headers.get("traceparent").and_then(|value| value.to_str().ok()).filter(is_well_formed);
        Self {
            shared: Arc::clone(shared),
            call: Arc::new(Call { deadline, collection: OnceLock::new(), memory: OnceLock::new() }),
            method: methods::find(request.uri().path()),
            started,
            traceparent: traceparent.map(String::from),
            code: None,
            _held: None,
        }
    }

    fn admit(&mut self, request: &mut Request<Body>) -> Result<(), Status> {
        let extensions = request.extensions_mut();
        let usage = extensions.remove::<Arc<Usage>>();
        let usage = usage
            .or_else(|| Some(extensions.get::<TlsConnectInfo<Arc<Usage>>>()?.get_ref().clone()));
        if let Some(refusal) = usage.as_ref().and_then(|usage| usage.refusal.clone()) {
            return Err(refusal.into());
        }
        let need = METHODS[self.method].need;
        self.shared.keys.check(need, request.headers())?;
        // Health has a quota of its own, so that neither kind of call can crowd out the other.
        let quota =
            if need == Need::Nothing { &self.shared.health_streams } else { &self.shared.streams };
        self._held = Some((quota.take(1)?, usage.map(Using::new)));
        Ok(())
    }

    fn note_status(&mut self, headers: &HeaderMap) {
        self.code = headers.get(Status::GRPC_STATUS).map(|code| Code::from_bytes(code.as_bytes()));
    }

    fn answer(mut self, response: Response<Body>) -> Response<Answer> {
        let response = status::correct_response(response);
        self.note_status(response.headers());
        response.map(|body| Answer { body, record: self, timer: None })
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let (method, elapsed) = (&METHODS[self.method], self.started.elapsed());
        let is_late =
            || self.call.deadline.is_some_and(|deadline| self.started + elapsed >= deadline);
        let code = self
            .code
            .unwrap_or_else(|| if is_late() { Code::DeadlineExceeded } else { Code::Cancelled });
        if let Some(calls) = &self.shared.call_metrics {
            calls.observe(self.method, code, elapsed);
        }
        macro_rules! log {
            ($level:ident, $message:literal) => {
                tracing::$level!(
                    method = method.name,
                    collection = self.call.collection.get().map(String::as_str),
                    traceparent = self.traceparent.as_deref(),
                    status = status::name(code),
                    milliseconds = elapsed.as_micros() as f64 / 1e3,
                    $message
                )
            };
        }
        match code {
            Code::Internal | Code::Unknown | Code::DataLoss => log!(warn, "failed call"),
            _ if !method.is_lasting && elapsed >= self.shared.limits.slow_call => {
                log!(warn, "slow call")
            }
            Code::Ok if method.need == Need::Write && method.name.ends_with("Collection") => {
                log!(info, "call")
            }
            _ => log!(debug, "call"),
        }
    }
}

/// A response body that ends at the client's deadline, which tonic applies only to the handler.
pub struct Answer {
    body: Body,
    record: Record,
    timer: Option<Pin<Box<Sleep>>>,
}

impl http_body::Body for Answer {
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
        if let Poll::Ready(Some(Ok(frame))) = &frame
            && let Some(trailers) = frame.trailers_ref()
        {
            self.record.note_status(trailers);
        }
        let (Poll::Pending, Some(deadline)) = (&frame, deadline) else { return frame };
        ready!(
            self.timer
                .get_or_insert_with(|| Box::pin(sleep_until(deadline)))
                .as_mut()
                .poll(context)
        );
        let mut trailers = HeaderMap::new();
        Status::deadline_exceeded("the deadline passed").add_header(&mut trailers)?;
        (self.body, self.record.code) = (Body::empty(), Some(Code::DeadlineExceeded));
        Poll::Ready(Some(Ok(Frame::trailers(trailers))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
