//! The memory that messages may hold: requests on their way in, and answers that are not yet read.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;

use crate::support::quota::{Exhausted, Quota, Reservation, Resource};

pub const MAX_REQUEST_BYTES: usize = 16 << 20;
/// Smaller messages are bounded by the limit on streams alone.
pub const UNCHARGED_BYTES: usize = 16 << 10;

/// A static, because tonic makes its codecs without any context.
static MESSAGE_MEMORY: OnceLock<Arc<Quota>> = OnceLock::new();

/// Sets the limit on messages in flight. Only the first call in a process counts.
pub fn limit_messages(bytes: usize) {
    MESSAGE_MEMORY.get_or_init(|| Quota::new(bytes, Resource::MessageMemory));
}

/// Reserves the memory of a message, unless it is small.
pub fn charge_message(bytes: usize) -> Result<Option<Reservation>, Exhausted> {
    let quota = MESSAGE_MEMORY.get().filter(|_| bytes > UNCHARGED_BYTES);
    quota.map(|quota| quota.reserve(bytes)).transpose()
}

/// Reserves memory for what can do without it. Half of the memory is left to requests.
pub fn charge_if_plentiful(bytes: usize) -> Option<Reservation> {
    let quota = MESSAGE_MEMORY.get().filter(|quota| quota.free() > quota.used())?;
    quota.reserve(bytes).ok()
}

/// Messages of about this size are not charged, so a stream goes on however short memory is. A message
/// always takes at least one point, even if that is larger.
const MIN_STEP_BYTES: usize = UNCHARGED_BYTES / 4 * 3;
/// Small messages that are ready together leave in one frame, of up to this size.
const UNCHARGED_FRAME_BYTES: usize = 3 * UNCHARGED_BYTES + 1024;

/// The limits on time and on memory that all streamed answers share.
#[derive(Clone)]
pub struct StreamLimits {
    pub stall_timeout: Duration,
    pub memory: Arc<Quota>,
}

impl StreamLimits {
    pub fn new(stall_timeout: Duration, bytes: usize) -> Self {
        Self { stall_timeout, memory: Quota::new(bytes, Resource::StreamMemory) }
    }

    /// How much of an answer to make at a time, up to `most`. It is less as memory runs short, so
    /// that many streams can share it. The last quarter is left to what cannot be made smaller.
    pub fn step_bytes(&self, most: usize) -> usize {
        let spare = self.memory.free().saturating_sub(self.memory.limit() / 4);
        (spare / 32).clamp(MIN_STEP_BYTES, most)
    }

    /// Reserves [`Self::step_bytes`], so that steps which run at once do not all count on the same memory.
    pub fn reserve_step(&self, most: usize) -> Reservation {
        self.memory.force_reserve(self.step_bytes(most))
    }

    /// [`Self::charge`], for a frame that may have several messages.
    pub fn charge_frame(&self, frame: Bytes) -> Result<Bytes, Exhausted> {
        if frame.len() <= UNCHARGED_FRAME_BYTES { Ok(frame) } else { self.charge(frame) }
    }

    /// Counts a part of an answer until it has been sent or dropped.
    pub fn charge(&self, bytes: Bytes) -> Result<Bytes, Exhausted> {
        if bytes.len() <= UNCHARGED_BYTES {
            return Ok(bytes);
        }
        let reservation = self.memory.reserve(bytes.len())?;
        Ok(holding(bytes, reservation))
    }
}

/// The same bytes, which keep the reservation for as long as any part of them is held.
pub fn holding(bytes: Bytes, reservation: impl Send + 'static) -> Bytes {
    struct Charged<R> {
        bytes: Bytes,
        _reservation: R,
    }
    impl<R> AsRef<[u8]> for Charged<R> {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }
    Bytes::from_owner(Charged { bytes, _reservation: reservation })
}
