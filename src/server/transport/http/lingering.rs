//! A request's body that is read to its end, even if the answer came first.
//!
//! Otherwise HTTP/2 resets the stream, as it may, and curl reports that in place of the refusal.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::{BodyExt, Limited};
use tokio::runtime::Handle;
use tonic::Status;
use tonic::body::Body;

/// A rest that takes longer, or is larger, gets the reset.
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_REST_BYTES: usize = 1 << 20;

pub struct Lingering(pub Body);

impl http_body::Body for Lingering {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        Pin::new(&mut self.0).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let (false, Ok(runtime)) = (self.0.is_end_stream(), Handle::try_current()) {
            let mut rest = Limited::new(std::mem::take(&mut self.0), MAX_REST_BYTES);
            let discard = async move { while let Some(Ok(_)) = rest.frame().await {} };
            runtime.spawn(tokio::time::timeout(PATIENCE, discard));
        }
    }
}
