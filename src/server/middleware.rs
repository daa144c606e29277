//! What every call passes through: the key, the limits, the deadline, the log and the metrics.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::Frame;
use hyper::body::Incoming;
use tokio::time::{Instant, Sleep, sleep_until, timeout_at};
use tonic::body::Body;
use tonic::codegen::http::{HeaderMap, Request, Response};
use tonic::codegen::{BoxFuture, Service as _};
use tonic::service::Routes;
use tonic::{Code, Status};

use super::access::Access;
use super::intake::MeteredBody;
use super::methods::{self, HEALTH_WATCH, METHODS, SERVICE_PREFIX};
use super::proto::spatial_index_service_server::SpatialIndexServiceServer;
use super::service::Service;
use super::state::ServerState;
use super::usage::{Usage, Using};
use super::{request, status};
use crate::quota::Reservation;

/// One call, as its handler sees it.
pub struct Call {
    /// Just before the client's, at which a tonic client would report CANCELLED by itself.
    pub deadline: Option<Instant>,
    /// The first that it names, for the log.
    pub collection: OnceLock<String>,
    /// The memory that it holds until it ends.
    pub memory: OnceLock<Reservation>,
}

/// The service of one connection.
#[derive(Clone)]
pub struct Middleware {
    pub state: Arc<ServerState>,
    pub service: SpatialIndexServiceServer<Service>,
    /// Health and reflection. The service's own calls are spared the router.
    pub others: Routes,
    pub usage: Arc<Usage>,
}

impl hyper::service::Service<Request<Incoming>> for Middleware {
    type Response = Response<ResponseBody>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn call(&self, mut request: Request<Incoming>) -> Self::Future {
        let mut record = CallRecord::new(&self.state, &request);
        if let Err(refusal) = record.admit(&request, &self.usage) {
            return Box::pin(std::future::ready(Ok(record.answer(refusal.into_http()))));
        }
        request.extensions_mut().insert(Arc::clone(&record.call));
        let stall_timeout = self.state.limits.stall_timeout;
        let request = request.map(|body| MeteredBody::new(Body::new(body), stall_timeout));
        if request.uri().path().starts_with(SERVICE_PREFIX) {
            record.handle(self.service.clone().call(request))
        } else {
            record.handle(self.others.clone().call(request))
        }
    }
}

fn deadline_passed() -> Status {
    status::plain(Code::DeadlineExceeded, "the deadline passed")
}

/// Lives as long as its call, and reports on it when it is dropped.
struct CallRecord {
    state: Arc<ServerState>,
    call: Arc<Call>,
    method: usize,
    started: Instant,
    traceparent: Option<String>,
    /// A call that ends without a status was cancelled.
    code: Option<Code>,
    _held: Option<(Reservation, Using)>,
}

impl CallRecord {
    fn new(state: &Arc<ServerState>, request: &Request<Incoming>) -> Self {
        let started = Instant::now();
        let headers = request.headers();
        let timeout = request::timeout(headers)
            .map(|timeout| timeout - (timeout / 10).min(Duration::from_millis(2)));
        let deadline = timeout.and_then(|timeout| started.checked_add(timeout));
        let is_well_formed = |text: &&str| {
            text.len() == 55 && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
        };
        let traceparent =
            headers.get("traceparent").and_then(|value| value.to_str().ok()).filter(is_well_formed);
        Self {
            state: Arc::clone(state),
            call: Arc::new(Call { deadline, collection: OnceLock::new(), memory: OnceLock::new() }),
            method: methods::find(request.uri().path()),
            started,
            traceparent: traceparent.map(String::from),
            code: None,
            _held: None,
        }
    }

    fn admit(&mut self, request: &Request<Incoming>, usage: &Arc<Usage>) -> Result<(), Status> {
        let access = METHODS[self.method].access;
        // Health checks have a quota of their own, so that no other call can crowd out a probe.
        let is_probe = access == Access::Nothing && request.uri().path() != HEALTH_WATCH;
        if let Some(refusal) = usage.refusal.as_ref().filter(|_| !is_probe) {
            return Err(refusal.clone().into());
        }
        self.state.keys.check(access, request.headers())?;
        let quota = match access {
            _ if is_probe => &self.state.health_checks,
            Access::Nothing => &self.state.health_watches,
            Access::Read | Access::Write => &self.state.streams,
        };
        self._held = Some((quota.take(1)?, usage.start_call()));
        Ok(())
    }

    /// Waits for the handler's response, at most until the deadline.
    fn handle(
        self,
        handling: impl Future<Output = Result<Response<Body>, Infallible>> + Send + 'static,
    ) -> BoxFuture<Response<ResponseBody>, Infallible> {
        let Some(deadline) = self.call.deadline else {
            return Box::pin(async move { Ok(self.answer(handling.await?)) });
        };
        Box::pin(async move {
            let in_time = timeout_at(deadline, handling).await;
            Ok(self.answer(in_time.unwrap_or_else(|_| Ok(deadline_passed().into_http()))?))
        })
    }

    fn note_status(&mut self, headers: &HeaderMap) {
        self.code = headers.get(Status::GRPC_STATUS).map(|code| Code::from_bytes(code.as_bytes()));
    }

    fn answer(mut self, response: Response<Body>) -> Response<ResponseBody> {
        let response = status::correct_response(response);
        self.note_status(response.headers());
        response.map(|body| ResponseBody { body, record: self, timer: None })
    }
}

impl Drop for CallRecord {
    fn drop(&mut self) {
        let method = &METHODS[self.method];
        let elapsed = self.started.elapsed();
        let is_late =
            || self.call.deadline.is_some_and(|deadline| self.started + elapsed >= deadline);
        let code = self
            .code
            .unwrap_or_else(|| if is_late() { Code::DeadlineExceeded } else { Code::Cancelled });
        if let Some(calls) = &self.state.call_metrics {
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
            _ if !method.is_lasting && elapsed >= self.state.limits.slow_call => {
                log!(warn, "slow call")
            }
            Code::Ok if method.access == Access::Write && method.name.ends_with("Collection") => {
                log!(info, "call")
            }
            _ => log!(debug, "call"),
        }
    }
}

/// A response body that ends at the client's deadline, or when there is no memory to hold it.
pub struct ResponseBody {
    body: Body,
    record: CallRecord,
    timer: Option<Pin<Box<Sleep>>>,
}

impl ResponseBody {
    /// Data is charged until h2 has written it, which waits for the client.
    fn pass_on(&mut self, frame: Frame<Bytes>) -> Result<Frame<Bytes>, Status> {
        match frame.into_data().map(|data| self.record.state.stream_limits.charge(data)) {
            Ok(Ok(data)) => Ok(Frame::data(data)),
            Ok(Err(refusal)) => self.end_with(refusal.into()),
            Err(frame) => {
                frame.trailers_ref().inspect(|trailers| self.record.note_status(trailers));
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
        Poll::Ready(Some(self.end_with(deadline_passed())))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
