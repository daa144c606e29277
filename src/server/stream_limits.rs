//! What an answer may hold while its client is not reading.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::intake::UNCHARGED_BYTES;
use crate::quota::{Exhausted, Limit, Quota, Reservation};

const STREAM_MEMORY: Limit = Limit {
    reason: "MAX_STREAM_MEMORY",
    what: "bytes of unread answers and watched ids",
    remedy: "raise --max-stream-memory",
    is_transient: true,
};

/// Holds any one point, and any one query's part of a batch is let through.
const MIN_STEP_BYTES: usize = 128 << 10;

/// The limits on time and on memory that all streamed answers share.
#[derive(Clone)]
pub struct StreamLimits {
    pub stall_timeout: Duration,
    pub memory: Arc<Quota>,
}

impl StreamLimits {
    pub fn new(stall_timeout: Duration, bytes: usize) -> Self {
        Self { stall_timeout, memory: Quota::new(bytes, STREAM_MEMORY) }
    }

    /// How much of an answer to make at a time, up to `most`. It is less as memory runs short, so
    /// that many streams can share it.
    pub fn step_bytes(&self, most: usize) -> usize {
        (self.memory.free() / 32).clamp(MIN_STEP_BYTES, most)
    }

    /// Counts a part of an answer until it has been sent or dropped.
    pub fn charge(&self, bytes: Bytes) -> Result<Bytes, Exhausted> {
        if bytes.len() <= UNCHARGED_BYTES {
            return Ok(bytes);
        }
        let reservation = self.memory.take(bytes.len())?;
        Ok(holding(bytes, reservation))
    }
}

/// The same bytes, which keep the share for as long as any part of them is held.
pub fn holding(bytes: Bytes, reservation: Reservation) -> Bytes {
    struct Charged {
        bytes: Bytes,
        _reservation: Reservation,
    }
    impl AsRef<[u8]> for Charged {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }
    Bytes::from_owner(Charged { bytes, _reservation: reservation })
}
