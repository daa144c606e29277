//! Noticing that NATS does not permit something.
//!
//! NATS tells of that apart from the request, which itself only times out.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::{Error, Refusal};
use crate::support::mutex::lock;

/// A failure that comes this soon after a violation is put down to it.
const BLAMED_FOR: Duration = Duration::from_secs(15);

/// The last violation on any of a process's connections to NATS. Any thread may use it.
#[derive(Default)]
pub struct Violations(Mutex<Option<(Instant, String)>>);

impl Violations {
    /// Takes an error that a NATS server has sent. Returns it as a refusal, if it is the first violation
    /// in a while.
    pub(super) fn note(&self, message: &str) -> Option<Error> {
        if !message.to_ascii_lowercase().contains("permissions violation") {
            return None;
        }
        let earlier = lock(&self.0).replace((Instant::now(), message.into()));
        if earlier.is_some_and(|(at, _)| at.elapsed() < BLAMED_FOR) {
            return None;
        }
        Some(Refusal::Forbidden(message.into()).into())
    }

    /// Puts a recent violation in the place of a failure that it can explain.
    pub(super) fn blame(&self, error: Error) -> Error {
        match self.check() {
            Err(refusal) if error.is_transient() => refusal,
            _ => error,
        }
    }

    /// Fails if there has been a violation lately.
    pub(super) fn check(&self) -> Result<(), Error> {
        match &*lock(&self.0) {
            Some((at, message)) if at.elapsed() < BLAMED_FOR => {
                Err(Refusal::Forbidden(message.clone()).into())
            }
            _ => Ok(()),
        }
    }
}
