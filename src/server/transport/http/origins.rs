//! Keeping other sites' pages away from the data.
//!
//! Any page can make its visitor's browser send requests to a server on loopback, which often has no
//! key. The page can also point its own name at 127.0.0.1, and so make those requests same-origin.

use std::net::IpAddr;

use tonic::body::Body;
use tonic::codegen::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS, HOST,
    ORIGIN, VARY, X_CONTENT_TYPE_OPTIONS,
};
use tonic::codegen::http::uri::Authority;
use tonic::codegen::http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};

use crate::support::invalid::quoted;

const EXPOSED: &str =
    "grpc-status, grpc-message, grpc-status-details-bin, nigh-warning, retry-after";

/// Which pages may call.
pub struct Origins<'a> {
    pub listed: &'a [String],
    pub is_tls: bool,
    pub needs_loopback_host: bool,
}

/// Checks a value of `--cors-origin`, and spells it as a browser would.
pub fn check_origin(text: &str) -> Result<String, String> {
    let origin = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let is_host = |host: &str| !host.contains(['*', '@']) && host.parse::<Authority>().is_ok();
    let without_port = match origin.split_once("://") {
        Some(("http", host)) if is_host(host) => origin.trim_end_matches(":80"),
        Some(("https", host)) if is_host(host) => origin.trim_end_matches(":443"),
        _ => {
            return Err(
                "expected one origin, such as https://app.example or http://localhost:3000".into(),
            );
        }
    };
    Ok(without_port.into())
}

fn is_loopback_name(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_end_matches('.').to_ascii_lowercase();
    match name.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback(),
        Err(_) => name == "localhost" || name.ends_with(".localhost"),
    }
}

/// Whether a page's host and port are those that its request was sent to.
///
/// A proxy often passes the name on without the port. The name alone then decides, unless the browser
/// says that the page is of another origin. Such a page could not call even if its browser said nothing:
/// it has to ask first, and the answer names no origin that is not listed.
fn is_same_host(of_page: &str, host: &str, headers: &HeaderMap) -> bool {
    if of_page.eq_ignore_ascii_case(host) {
        return true;
    }
    let Some((name, port)) = of_page.rsplit_once(':') else { return false };
    let is_foreign = headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin");
    name.eq_ignore_ascii_case(host) && port.parse::<u16>().is_ok() && !is_foreign
}

impl Origins<'_> {
    /// Gives the request's origin if that is listed, and so has to be named in the response.
    pub fn check(&self, request: &Request<Body>) -> Result<Option<HeaderValue>, String> {
        let host = match (request.uri().authority(), request.headers().get(HOST)) {
            (Some(authority), _) => authority.as_str().into(),
            (None, header) => String::from_utf8_lossy(header.map_or(&[], HeaderValue::as_bytes)),
        };
        // A probe may send any name or none, and learns nothing of the data.
        if self.needs_loopback_host
            && !is_loopback_name(&host)
            && request.uri().path() != "/healthz"
        {
            return Err(format!(
                "Host: got {}, expected localhost or a loopback address; to be called by another name, the server needs --api-key-file",
                quoted(&*host)
            ));
        }
        let Some(origin) = request.headers().get(ORIGIN) else { return Ok(None) };
        let text = String::from_utf8_lossy(origin.as_bytes());
        if self.listed.iter().any(|listed| listed.eq_ignore_ascii_case(&text)) {
            return Ok(Some(origin.clone()));
        }
        // A browser names the origin when it loads the console's scripts. They hold no data, and only once
        // they run can the console say why its calls are refused.
        if request.method() == Method::GET && request.uri().path().ends_with(".js") {
            return Ok(None);
        }
        // Without TLS here, a proxy in front may still have it.
        let its_host =
            text.strip_prefix("https://").or(text.strip_prefix("http://").filter(|_| !self.is_tls));
        if its_host.is_some_and(|its_host| is_same_host(its_host, &host, request.headers())) {
            return Ok(None);
        }
        Err(format!(
            "Origin: {} is another site than the Host, {}; to let its pages call, give --cors-origin, or have a proxy in front pass Host on",
            quoted(&*text),
            quoted(&*host)
        ))
    }
}

/// The answer to a browser that asks what it may send. Only the headers of [`add_headers`] make it a yes.
pub fn preflight(request: &Request<Body>) -> Response<Body> {
    let mut response = Response::new(Body::empty());
    *response.status_mut() = StatusCode::NO_CONTENT;
    let headers = response.headers_mut();
    headers.insert(ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST"));
    headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
    if let Some(wanted) = request.headers().get(ACCESS_CONTROL_REQUEST_HEADERS) {
        headers.insert(ACCESS_CONTROL_ALLOW_HEADERS, wanted.clone());
    }
    response
}

pub fn add_headers(headers: &mut HeaderMap, listed_origin: Option<HeaderValue>) {
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.append(VARY, HeaderValue::from_static("origin"));
    if let Some(origin) = listed_origin {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED));
    }
}
