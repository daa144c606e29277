//! A request's body that is read to its end, even if the answer came first.
//!
//! Otherwise HTTP/2 resets the stream and HTTP/1 closes the connection. Clients and proxies that are
//! still sending then report that in place of the refusal.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::{BodyExt, Limited};
use tokio::runtime::Handle;
use tonic::Status;
use tonic::body::Body;

/// A rest that is larger gets the reset. This is four times the largest request.
const MAX_REST_BYTES: usize = 64 << 20;

/// The rest is thrown away as it comes, so it takes no memory.
pub struct Lingering {
    pub body: Body,
    /// A rest that takes longer gets the reset.
    pub patience: Duration,
}

impl http_body::Body for Lingering {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let (false, Ok(runtime)) = (self.body.is_end_stream(), Handle::try_current()) {
            let mut rest = Limited::new(std::mem::take(&mut self.body), MAX_REST_BYTES);
            let discard = async move { while let Some(Ok(_)) = rest.frame().await {} };
            runtime.spawn(tokio::time::timeout(self.patience, discard));
        }
    }
}
