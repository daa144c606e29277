//! Calls in gRPC-Web.

use http_body_util::BodyExt;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use tonic_web::GrpcWebLayer;
use tower::{Layer, ServiceExt, service_fn};

use super::responses::forbid_buffering;
use crate::server::transport::middleware::Middleware;
use crate::support::invalid::Invalid;

pub fn is_its_type(content_type: &str) -> bool {
    let rest = content_type.strip_prefix("application/grpc-web");
    matches!(rest, Some("" | "+proto" | "-text" | "-text+proto"))
}

pub async fn call(middleware: Middleware, request: Request<Body>) -> Response<Body> {
    // tonic-web reports a body that breaks off, or is bad base64, as the server's own fault.
    let blame_client = |error: Status| Status::from(Invalid::new("request", error.message()));
    let as_grpc = service_fn(move |request: Request<Body>| {
        middleware.call_from_http(request.map(|body| Body::new(body.map_err(blame_client))))
    });
    let Ok(mut response) = GrpcWebLayer::new().layer(as_grpc).oneshot(request).await;
    forbid_buffering(&mut response);
    response
}
