//! The client on whose behalf a node calls others.

use tonic::codegen::http::{HeaderMap, HeaderName};

const FORWARDED: [&str; 2] = ["authorization", "traceparent"];

/// The headers of a client's call that its parts carry too. A node has no key of its own.
#[derive(Clone, Default)]
pub struct Caller(pub(super) HeaderMap);

impl Caller {
    pub fn of(headers: &HeaderMap) -> Self {
        let forwarded = FORWARDED.into_iter().filter_map(|name| {
            let mut value = headers.get(name)?.clone();
            value.set_sensitive(true);
            Some((HeaderName::from_static(name), value))
        });
        Self(forwarded.collect())
    }
}
