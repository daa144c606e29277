//! What can be read with GET.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use tonic::Code;
use tonic::body::Body;
use tonic::codegen::http::{Method, Request, Response, StatusCode, Uri};

use super::console::{self, MapTiles};
use super::responses::{self, JSON, refusal, whole};
use crate::server::transport::middleware::Middleware;
use crate::server::wire::json;
use crate::support::invalid::quoted;

pub async fn get(
    middleware: &Middleware,
    tiles: Option<&MapTiles>,
    request: Request<Body>,
) -> Response<Body> {
    let path = request.uri().path();
    let answer = match path {
        "/healthz" => return probe(middleware).await,
        // It tells what reflection does, and so needs the same key.
        "/openapi.json" => {
            middleware.admit_as("reflection", &request).map(|()| Some(whole(JSON, json::openapi())))
        }
        _ => middleware.admit_as("console", &request).map(|()| console::file(path, tiles)),
    };
    match answer {
        Ok(Some(response)) => response,
        Ok(None) => refusal(
            StatusCode::NOT_FOUND,
            Code::NotFound,
            format!("there is nothing at {}", quoted(path)),
        ),
        Err(failure) => responses::failure(&failure),
    }
}

/// Makes gRPC's own health check.
async fn probe(middleware: &Middleware) -> Response<Body> {
    /// The frames of a request with no fields, and of an answer whose status is SERVING.
    const REQUEST: &[u8] = &[0; 5];
    const SERVING: &[u8] = &[0, 0, 0, 0, 2, 8, 1];

    let mut check = Request::new(Body::new(Full::new(Bytes::from_static(REQUEST))));
    *check.method_mut() = Method::POST;
    *check.uri_mut() = Uri::from_static("/grpc.health.v1.Health/Check");
    let Ok(answer) = middleware.call(check).await;
    if answer.into_body().collect().await.is_ok_and(|body| body.to_bytes() == SERVING) {
        return whole("text/plain", "SERVING\n");
    }
    let mut response = whole("text/plain", "NOT_SERVING\n");
    *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
    response
}
