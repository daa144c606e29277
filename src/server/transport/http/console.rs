//! The files of the console, which the build takes from `console/page`.

use tonic::body::Body;
use tonic::codegen::http::header::{
    CACHE_CONTROL, CONTENT_ENCODING, CONTENT_SECURITY_POLICY, REFERRER_POLICY,
};
use tonic::codegen::http::{HeaderValue, Response};

use super::responses::{JSON, whole};

/// By name.
const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/server/console.rs"));

/// The page runs only its own files, makes no markup from text, and calls only this server.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
    img-src 'self'";

/// A server of map tiles, which the browser then asks for its background.
#[derive(Clone)]
pub struct MapTiles {
    template: String,
    origin: String,
    /// Shown on the map.
    pub credit: String,
}

impl MapTiles {
    pub fn parse(template: &str) -> Result<Self, String> {
        let expected = "expected a URL with {z}, {x} and {y} after its host, such as https://tiles.example/{z}/{x}/{y}.png";
        let (scheme, rest) = template.split_once("://").ok_or(expected)?;
        let (host, path) = rest.split_once('/').ok_or(expected)?;
        // The host goes into the page's policy, where any other character could change it.
        let is_host = |letter: char| letter.is_ascii_alphanumeric() || ".-:".contains(letter);
        let is_valid = ["http", "https"].contains(&scheme)
            && !host.is_empty()
            && host.chars().all(is_host)
            && ["{z}", "{x}", "{y}"].iter().all(|part| path.contains(part));
        let origin = format!("{scheme}://{host}");
        is_valid
            .then(|| Self { template: template.into(), origin, credit: host.into() })
            .ok_or(expected.into())
    }
}

pub fn file(path: &str, tiles: Option<&MapTiles>) -> Option<Response<Body>> {
    let name = if path == "/" { "index.html" } else { path.strip_prefix("/console/")? };
    let mut response = if name == "settings.json" {
        let tiles =
            tiles.map(|tiles| serde_json::json!({"url": tiles.template, "credit": tiles.credit}));
        whole(JSON, serde_json::json!({"tiles": tiles}).to_string())
    } else {
        let &(_, content) = FILES.iter().find(|(its_name, _)| *its_name == name)?;
        let content_type = match name.trim_end_matches(".gz").rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => JSON,
        };
        whole(content_type, content)
    };
    let headers = response.headers_mut();
    if name.ends_with(".gz") {
        headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    let policy = format!("{POLICY} {}", tiles.map_or("", |tiles| &tiles.origin));
    headers.insert(CONTENT_SECURITY_POLICY, policy.trim_end().try_into().ok()?);
    // Tile servers ask which site wants their tiles.
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("strict-origin"));
    // After an upgrade, no old file may be mixed with the new ones.
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    Some(response)
}
