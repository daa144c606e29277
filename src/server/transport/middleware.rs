//! What every call passes through: the key, the limits, the deadline, the log and the metrics.

use std::convert::Infallible;
use std::sync::Arc;

use futures_util::TryFutureExt;
use tokio::time::timeout_at;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use tonic::codegen::{BoxFuture, Service as _};
use tonic::service::Routes;
use tonic::{Code, Status};

use super::TransportState;
use super::call_record::CallRecord;
use super::metered_body::{MeteredBody, Waiting};
use super::methods::{self, SERVICE_PREFIX};
use super::response_body::ResponseBody;
use super::usage::Usage;
use crate::server::calls::Service;
use crate::server::peers::NODE_HEADER;
use crate::server::wire::proto::spatial_index_service_server::SpatialIndexServiceServer;
use crate::server::wire::{part, status};

/// One connection's way to the handlers. No request reaches a handler except through it.
#[derive(Clone)]
pub struct Middleware {
    pub transport: Arc<TransportState>,
    pub service: SpatialIndexServiceServer<Service>,
    /// Health, reflection and the calls between nodes. The service's own calls are spared the router.
    pub others: Routes,
    pub usage: Arc<Usage>,
}

type Answer = BoxFuture<Response<ResponseBody>, Infallible>;

impl Middleware {
    pub fn call(&self, request: Request<Body>) -> Answer {
        self.start(request, Waiting::WithinMessages)
    }

    /// For a call that came as JSON or gRPC-Web, where no ping may tell whether its client is still there.
    pub fn call_from_http(&self, request: Request<Body>) -> Answer {
        self.start(request, Waiting::Always)
    }

    /// Checks and counts a request that is answered at once, as a call of the method with this name.
    pub fn admit_as(&self, method: &str, request: &Request<Body>) -> Result<(), Status> {
        let mut record = CallRecord::new(&self.transport, methods::named(method), request);
        let outcome = record.admit(request, &self.usage);
        record.code = Some(outcome.as_ref().err().map_or(Code::Ok, Status::code));
        outcome
    }

    fn start(&self, mut request: Request<Body>, timed: Waiting) -> Answer {
        let method =
            methods::find(request.uri().path(), request.headers().contains_key(part::HEADER));
        let mut record = CallRecord::new(&self.transport, method, &request);
        if let Err(refusal) = record.admit(&request, &self.usage) {
            let response = ResponseBody::wrap(refusal.into_http(), record);
            return Box::pin(std::future::ready(Ok(response)));
        }
        request.extensions_mut().insert(Arc::clone(&record.call));
        let stall_timeout = self.transport.server.limits.stall_timeout;
        let request = request.map(|body| MeteredBody::new(body, stall_timeout, timed));
        if request.uri().path().starts_with(SERVICE_PREFIX) {
            respond(record, self.service.clone().call(request))
        } else if request.headers().contains_key(NODE_HEADER) {
            let id = self.transport.server.replica.get().map_or(0, |replica| replica.id());
            let naming = self.others.clone().call(request).map_ok(move |mut response| {
                response.headers_mut().insert(NODE_HEADER, id.into());
                response
            });
            respond(record, naming)
        } else {
            respond(record, self.others.clone().call(request))
        }
    }
}

/// Waits for the handler's response, at most until the deadline.
fn respond(
    record: CallRecord,
    handling: impl Future<Output = Result<Response<Body>, Infallible>> + Send + 'static,
) -> Answer {
    let Some(deadline) = record.call.deadline else {
        return Box::pin(async move { Ok(ResponseBody::wrap(handling.await?, record)) });
    };
    Box::pin(async move {
        let response = match timeout_at(deadline, handling).await {
            Ok(response) => response?,
            Err(_) => status::deadline_passed().into_http(),
        };
        Ok(ResponseBody::wrap(response, record))
    })
}
