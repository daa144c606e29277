//! Passing on the server's warnings about filters.

use std::fmt;
use std::sync::Arc;

use percent_encoding::percent_decode;
use tonic::metadata::MetadataMap;

type Callback = dyn Fn(&str) + Send + Sync;

/// Who is told of each warning, if anyone is.
#[derive(Clone, Default)]
pub struct Listener(pub Option<Arc<Callback>>);

impl Listener {
    /// Reports the warnings in a response's headers or trailers.
    pub fn hear(&self, metadata: &MetadataMap) {
        let Some(callback) = &self.0 else { return };
        for value in metadata.get_all("nigh-warning") {
            callback(&percent_decode(value.as_bytes()).decode_utf8_lossy());
        }
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Listener").finish_non_exhaustive()
    }
}
