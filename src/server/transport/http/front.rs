//! Telling the kinds of request apart.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http_body_util::Either;
use hyper::body::Incoming;
use tonic::Code;
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic::codegen::http::header::{ALLOW, CONTENT_ENCODING, CONTENT_TYPE};
use tonic::codegen::http::{HeaderValue, Method, Request, Response, StatusCode, Version};

use super::console::MapTiles;
use super::lingering::Lingering;
use super::origins::Origins;
use super::responses::refusal;
use super::{grpc_web, json_call, origins, pages};
use crate::server::transport::methods::SERVICE_PREFIX;
use crate::server::transport::middleware::Middleware;
use crate::server::transport::response_body::ResponseBody;
use crate::support::invalid::quoted;

/// How long the rest of an answered request is waited for, over HTTP/2.
const HTTP2_PATIENCE: Duration = Duration::from_secs(2);

/// How the server answers what is not plain gRPC.
pub struct HttpSettings {
    /// The other sites whose pages may call it.
    pub cors_origins: Vec<String>,
    /// Whether it listens only on loopback.
    pub is_loopback: bool,
    pub is_tls: bool,
    pub map_tiles: Option<MapTiles>,
}

/// The service of one connection.
#[derive(Clone)]
pub struct Front {
    pub middleware: Middleware,
    /// Without these, every request is taken for gRPC.
    pub http: Option<Arc<HttpSettings>>,
}

/// A page cannot make such a request: a browser speaks HTTP/2 only over TLS, which defeats a forged
/// name, and asks before it sends this content type to another site.
fn is_plain_grpc<B>(request: &Request<B>) -> bool {
    let content_type = request.headers().get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let rest = content_type.and_then(|name| name.strip_prefix(b"application/grpc"));
    request.version() == Version::HTTP_2 && matches!(rest, Some([] | [b'+' | b';', ..]))
}

impl hyper::service::Service<Request<Incoming>> for Front {
    type Response = Response<Either<ResponseBody, Body>>;
    type Error = Infallible;
    type Future = futures_util::future::Either<
        futures_util::future::Map<BoxFuture<Response<ResponseBody>, Infallible>, Widen>,
        BoxFuture<Self::Response, Infallible>,
    >;

    fn call(&self, request: Request<Incoming>) -> Self::Future {
        let request = request.map(Body::new);
        let Some(settings) = self.http.as_ref().filter(|_| !is_plain_grpc(&request)) else {
            let widen: Widen = |response| Ok(response?.map(Either::Left));
            return self.middleware.call(request).map(widen).left_future();
        };
        // One connection of HTTP/2 can have any number of such bodies, so they get less time.
        let patience = match request.version() {
            Version::HTTP_2 => HTTP2_PATIENCE,
            _ => self.middleware.transport.server.limits.stall_timeout,
        };
        let request = request.map(|body| Body::new(Lingering { body, patience }));
        let answering = answer(self.middleware.clone(), Arc::clone(settings), request);
        futures_util::future::Either::Right(Box::pin(async {
            Ok(answering.await.map(Either::Right))
        }))
    }
}

/// Gives plain gRPC's response the type of all responses, without a further allocation.
type Widen = fn(
    Result<Response<ResponseBody>, Infallible>,
) -> Result<Response<Either<ResponseBody, Body>>, Infallible>;

async fn answer(
    middleware: Middleware,
    settings: Arc<HttpSettings>,
    request: Request<Body>,
) -> Response<Body> {
    let origins = Origins {
        listed: &settings.cors_origins,
        is_tls: settings.is_tls,
        needs_loopback_host: settings.is_loopback && !middleware.transport.keys.are_required(),
    };
    let (mut response, allowed_origin) = match origins.check(&request) {
        Err(problem) => {
            tracing::debug!(problem, "refused an HTTP request");
            (refusal(StatusCode::FORBIDDEN, Code::PermissionDenied, problem), None)
        }
        Ok(origin) if request.method() == Method::OPTIONS => (origins::preflight(&request), origin),
        Ok(origin) => (route(middleware, &settings, request).await, origin),
    };
    origins::add_headers(response.headers_mut(), allowed_origin);
    response
}

async fn route(
    middleware: Middleware,
    settings: &HttpSettings,
    request: Request<Body>,
) -> Response<Body> {
    let path = request.uri().path();
    let is_call = path.starts_with(SERVICE_PREFIX) || path.starts_with("/grpc.");
    let is_allowed = match *request.method() {
        Method::POST => is_call,
        Method::GET | Method::HEAD => !is_call,
        _ => false,
    };
    if !is_allowed {
        let (allowed, problem) = if is_call {
            ("POST", "a call needs the method POST".into())
        } else {
            (
                "GET, HEAD",
                format!("{} is not a call; those are at {SERVICE_PREFIX}METHOD", quoted(path)),
            )
        };
        let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED, Code::Unimplemented, problem);
        response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
        return response;
    }
    if !is_call {
        return pages::get(&middleware, settings.map_tiles.as_ref(), request).await;
    }

    let [content_type, encoding] = [CONTENT_TYPE, CONTENT_ENCODING].map(|name| {
        let value = request.headers().get(name).map_or(&[][..], HeaderValue::as_bytes);
        String::from_utf8_lossy(value).into_owned()
    });
    let problem = match content_type
        .to_ascii_lowercase()
        .split(';')
        .next()
        .unwrap_or_default()
        .trim()
    {
        _ if !matches!(&*encoding, "" | "identity") => {
            "Content-Encoding: the body must not be compressed".into()
        }
        "application/json" => return json_call::call(&middleware, request).await,
        _ if grpc_web::is_its_type(&content_type) => {
            return grpc_web::call(middleware, request).await;
        }
        "application/grpc" => "plain gRPC needs HTTP/2, and this request came over HTTP/1".into(),
        other => {
            format!("Content-Type: got {}, expected application/json or gRPC-Web's", quoted(other))
        }
    };
    refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, Code::InvalidArgument, problem)
}
