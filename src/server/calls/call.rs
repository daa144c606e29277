//! What the middleware and a handler share about one call.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use tokio::time::Instant;
use tonic::{Code, Request, Status};

use crate::server::peers::Caller;
use crate::server::wire::memory::charge_message;
use crate::server::wire::part::Part;
use crate::server::wire::warnings::Warnings;
use crate::server::wire::{request, status};
use crate::support::invalid::Invalid;
use crate::support::quota::{Exhausted, Reservation};

/// One call, as its handler sees it.
#[derive(Default)]
pub struct Call {
    /// Slightly before the client's own, so that it sees DEADLINE_EXCEEDED and not tonic's CANCELLED.
    pub deadline: Option<Instant>,
    /// The first that it names, for the log.
    pub collection: OnceLock<String>,
    /// The memory that it holds until it ends.
    pub memory: OnceLock<Reservation>,
    pub warnings: Warnings,
    /// Set if another node asks for this one's part of an answer.
    pub part: Option<Part>,
    /// Kept only on a shard.
    pub caller: Caller,
    /// See [`Self::always_answer`].
    pub is_always_answered: AtomicBool,
}

impl Call {
    /// Exempts its answer from the limit on stream memory. The answer tells of a write that has taken
    /// effect, so a refusal would be false.
    pub fn always_answer(&self) {
        self.is_always_answered.store(true, Relaxed);
    }

    /// Reserves memory for a message until the call ends, unless the message is small.
    pub fn hold_memory(&self, bytes: usize) -> Result<(), Exhausted> {
        if let Some(reservation) = charge_message(bytes)? {
            let _ = self.memory.set(reservation);
        }
        Ok(())
    }

    /// Checks a collection's name, and notes it for the log.
    pub fn name<'a>(&self, field: &str, name: &'a str) -> Result<&'a str, Invalid> {
        let name = request::name(field, name)?;
        self.collection.get_or_init(|| name.into());
        Ok(name)
    }
}

/// The call that the middleware made for a request, and the request's message.
pub fn open<T>(request: Request<T>) -> Result<(Arc<Call>, T), Status> {
    let (_, mut extensions, message) = request.into_parts();
    let missing = || status::plain(Code::Internal, "the call did not pass the middleware");
    Ok((extensions.remove().ok_or_else(missing)?, message))
}
