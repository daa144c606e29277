//! Admitting a call, and logging and counting it when it ends.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tonic::body::Body;
use tonic::codegen::http::{HeaderMap, Request};
use tonic::{Code, Status};

use super::TransportState;
use super::methods::{Access, HEALTH_WATCH, METHODS, Method};
use super::usage::{Usage, Using};
use crate::server::calls::Call;
use crate::server::peers::Caller;
use crate::server::wire::part::Part;
use crate::server::wire::{request, status};
use crate::support::quota::Reservation;

/// Lives as long as its call, and reports on it when it is dropped.
pub struct CallRecord {
    pub transport: Arc<TransportState>,
    pub call: Arc<Call>,
    method: usize,
    started: Instant,
    traceparent: Option<String>,
    /// A call that ends without a status was cancelled.
    pub code: Option<Code>,
    _held: Option<(Reservation, Using)>,
}

impl CallRecord {
    /// `method` is an index in [`METHODS`].
    pub fn new(transport: &Arc<TransportState>, method: usize, request: &Request<Body>) -> Self {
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
        let caller =
            if transport.server.is_shard { Caller::of(headers) } else { Caller::default() };
        let is_always_answered = (METHODS[method].access == Access::Write).into();
        Self {
            transport: Arc::clone(transport),
            call: Arc::new(Call {
                deadline,
                part: Part::of(headers),
                caller,
                is_always_answered,
                ..Call::default()
            }),
            method,
            started,
            traceparent: traceparent.map(String::from),
            code: None,
            _held: None,
        }
    }

    /// Checks the key, and takes a place among the open calls.
    pub fn admit(&mut self, request: &Request<Body>, usage: &Arc<Usage>) -> Result<(), Status> {
        let Method { name, access, .. } = METHODS[self.method];
        // Health checks have a quota of their own, so that no other call can crowd out a probe.
        let is_probe = name == "health" && request.uri().path() != HEALTH_WATCH;
        if let Some(refusal) = usage.refusal.filter(|_| !is_probe) {
            return Err(refusal.into());
        }
        self.transport.keys.check(access, request.headers())?;
        let quota = match access {
            _ if is_probe => &self.transport.health_checks,
            Access::Nothing => &self.transport.health_watches,
            Access::Read | Access::Write => &self.transport.calls,
        };
        self._held = Some((quota.reserve(1)?, usage.start_call()));
        Ok(())
    }

    /// Whether its answer starts before any request has been read.
    pub fn answers_at_once(&self) -> bool {
        METHODS[self.method].name == "Nearest"
    }

    pub fn note_status(&mut self, headers: &HeaderMap) {
        self.code = headers.get(Status::GRPC_STATUS).map(|code| Code::from_bytes(code.as_bytes()));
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
        if let Some(metrics) = &self.transport.metrics {
            metrics.record_call(self.method, code, elapsed);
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
            _ if !method.is_lasting && elapsed >= self.transport.server.limits.slow_call => {
                log!(warn, "slow call")
            }
            Code::Ok if method.access == Access::Write && method.name.ends_with("Collection") => {
                log!(info, "call")
            }
            _ => log!(debug, "call"),
        }
    }
}
