//! The memory of requests on their way in.
//!
//! tonic reserves a message's declared length as soon as it sees the five bytes that declare it.
//! So those are read here first, and the length is charged to a quota.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::Frame;
use tokio::time::{Sleep, sleep};
use tonic::Status;
use tonic::body::Body;

use crate::server::wire::codec::PREFIX_BYTES;
use crate::server::wire::memory::{MAX_REQUEST_BYTES, charge_message};
use crate::server::wire::status;
use crate::support::quota::{Exhausted, Reservation};

/// Which waits for a request count towards the stall timeout.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waiting {
    /// A stream may be silent between its messages for as long as it likes.
    WithinMessages,
    Always,
}

/// A request's body. It reserves memory for each message, and fails one that takes too long to come.
pub struct MeteredBody {
    body: Body,
    /// The bytes of the next message's prefix that have come, as a big-endian number.
    prefix: u64,
    prefix_len: usize,
    /// The bytes of the current message that are still to come.
    awaited: usize,
    reservation: Option<Reservation>,
    stall_timeout: Duration,
    timed: Waiting,
    timer: Option<Pin<Box<Sleep>>>,
}

impl MeteredBody {
    pub fn new(body: Body, stall_timeout: Duration, timed: Waiting) -> Self {
        Self {
            body,
            prefix: 0,
            prefix_len: 0,
            awaited: 0,
            reservation: None,
            stall_timeout,
            timed,
            timer: None,
        }
    }

    fn follow(&mut self, mut data: &[u8]) -> Result<(), Exhausted> {
        loop {
            let skipped = self.awaited.min(data.len());
            data = &data[skipped..];
            self.awaited -= skipped;
            if self.awaited == 0 {
                self.reservation = None;
                self.timer = None;
            }
            let Some(&byte) = data.split_off_first() else { return Ok(()) };
            self.prefix = self.prefix << 8 | u64::from(byte);
            self.prefix_len += 1;
            if self.prefix_len == PREFIX_BYTES {
                self.awaited = std::mem::take(&mut self.prefix) as u32 as usize;
                self.prefix_len = 0;
                // tonic refuses a longer one without reserving anything.
                let reserved = if self.awaited > MAX_REQUEST_BYTES { 0 } else { self.awaited };
                self.reservation = charge_message(reserved)?;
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
            Poll::Pending if self.awaited > 0 || self.timed == Waiting::Always => {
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
