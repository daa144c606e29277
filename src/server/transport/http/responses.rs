//! Responses that are whole at once.

use bytes::Bytes;
use http_body_util::Full;
use tonic::body::Body;
use tonic::codegen::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use tonic::codegen::http::{HeaderValue, Response, StatusCode};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::server::wire::json::{error_json, http_code};
use crate::server::wire::status;

pub const JSON: &str = "application/json";

pub fn typed(content_type: &'static str, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// Asks nginx to pass on each message of a stream at once, which it would otherwise hold back.
pub fn forbid_buffering(response: &mut Response<Body>) {
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
}

pub fn whole(content_type: &'static str, content: impl Into<Bytes>) -> Response<Body> {
    typed(content_type, Body::new(Full::new(content.into())))
}

fn error(failure: &Status, code: StatusCode) -> Response<Body> {
    let mut response = whole(JSON, error_json(failure, code));
    *response.status_mut() = code;
    response
}

/// For a call that has failed.
pub fn failure(failure: &Status) -> Response<Body> {
    let mut response = error(failure, http_code(failure.code()));
    let headers = response.headers_mut();
    if let Some(delay) = failure.get_details_retry_info().and_then(|info| info.retry_delay) {
        headers.insert(RETRY_AFTER, (delay.as_secs_f64().ceil() as u64).into());
    }
    if failure.code() == Code::Unauthenticated {
        headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

/// For a request that never became a call.
pub fn refusal(http_code: StatusCode, code: Code, problem: String) -> Response<Body> {
    error(&status::plain(code, problem), http_code)
}
