//! The client on whose behalf a node calls others.

use tonic::codegen::http::header::AUTHORIZATION;
use tonic::codegen::http::{HeaderMap, HeaderName, HeaderValue};

const FORWARDED: [&str; 2] = ["authorization", "traceparent"];

/// The headers of a client's call that its parts carry too. A node has no key of its own.
#[derive(Clone, Default)]
pub struct Caller(pub(super) HeaderMap);

impl Caller {
    pub(super) fn key(&self) -> Option<&HeaderValue> {
        self.0.get(AUTHORIZATION)
    }

    /// For a call that serves every client with this one's key.
    pub(super) fn with_only_key(&self) -> Self {
        Self(self.key().map(|key| (AUTHORIZATION, key.clone())).into_iter().collect())
    }

    pub fn of(headers: &HeaderMap) -> Self {
        let forwarded = FORWARDED.into_iter().filter_map(|name| {
            let mut value = headers.get(name)?.clone();
            value.set_sensitive(true);
            Some((HeaderName::from_static(name), value))
        });
        Self(forwarded.collect())
    }
}
