//! The memory of requests on their way in.
//!
//! tonic reserves a message's declared length as soon as it sees the five bytes that declare it.
//! So those are read here first, and the length is charged to a quota.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::Frame;
use tokio::time::{Sleep, sleep};
use tonic::Status;
use tonic::body::Body;

use super::status;
use crate::quota::{Exhausted, Limit, Quota, Reservation};

pub const MAX_REQUEST_BYTES: usize = 16 << 20;
/// Smaller messages are bounded by the limit on streams alone.
pub const UNCHARGED_BYTES: usize = 16 << 10;

pub const LIMIT: Limit = Limit {
    reason: "MAX_MESSAGE_MEMORY",
    what: "bytes of messages in flight",
    remedy: "send less at a time, or raise --max-message-memory",
    is_transient: true,
};

/// A static, because tonic makes its codecs without any context.
pub static MESSAGE_MEMORY: OnceLock<Arc<Quota>> = OnceLock::new();

pub fn charge(bytes: usize) -> Result<Option<Reservation>, Exhausted> {
    MESSAGE_MEMORY
        .get()
        .filter(|_| bytes > UNCHARGED_BYTES)
        .map(|quota| quota.take(bytes))
        .transpose()
}

pub struct MeteredBody {
    body: Body,
    /// The part of the next message's prefix that has come, and how many bytes that is.
    prefix: (u64, u8),
    /// The bytes of the current message that are still to come.
    awaited: usize,
    reservation: Option<Reservation>,
    stall_timeout: Duration,
    timer: Option<Pin<Box<Sleep>>>,
}

impl MeteredBody {
    pub fn new(body: Body, stall_timeout: Duration) -> Self {
        Self { body, prefix: (0, 0), awaited: 0, reservation: None, stall_timeout, timer: None }
    }

    fn follow(&mut self, mut data: &[u8]) -> Result<(), Exhausted> {
        loop {
            let skipped = self.awaited.min(data.len());
            data = &data[skipped..];
            self.awaited = self.awaited - skipped;
            if self.awaited == 0 {
                self.reservation = None;
                self.timer = None;
            }
            let Some(&byte) = data.split_off_first() else { return Ok(()) };
            self.prefix = (self.prefix.0 << 8 | u64::from(byte), self.prefix.1 + 1);
            if self.prefix.1 == 5 {
                self.awaited = std::mem::take(&mut self.prefix).0 as u32 as usize;
                // tonic refuses a longer one without reserving anything.
                self.reservation =
                    charge(if self.awaited > MAX_REQUEST_BYTES { 0 } else { self.awaited })?;
            }
        }
    }
}

impl http_body::Body for MeteredBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let frame = Pin::new(&mut self.body).poll_frame(context);
        match &frame {
            Poll::Ready(Some(Ok(frame))) => {
                frame.data_ref().map_or(Ok(()), |data| self.follow(data))?
            }
            Poll::Pending if self.awaited > 0 => {
                let timeout = self.stall_timeout;
                ready!(
                    self.timer
                        .get_or_insert_with(|| Box::pin(sleep(timeout)))
                        .as_mut()
                        .poll(context)
                );
                let late = status::stalled("a request did not arrive within", timeout);
                return Poll::Ready(Some(Err(late)));
            }
            _ => {}
        }
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
