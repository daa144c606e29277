//! The way back to the caller of a write.

use tokio::sync::oneshot;

use super::Error;
use crate::collection::Skipped;
use crate::support::quota::Reservation;

/// What a write did.
#[derive(Clone, Debug, PartialEq)]
pub struct Applied {
    pub revision: u64,
    pub deleted: usize,
    pub skipped: Skipped,
}

pub type Outcome = Result<Applied, Error>;

/// Holds the write's place in the queue until it is answered or dropped.
pub struct Reply {
    sender: oneshot::Sender<Outcome>,
    reservations: [Reservation; 2],
}

impl Reply {
    pub(super) fn new(reservations: [Reservation; 2]) -> (Self, oneshot::Receiver<Outcome>) {
        let (sender, outcome) = oneshot::channel();
        (Self { sender, reservations }, outcome)
    }

    pub fn is_awaited(&self) -> bool {
        !self.sender.is_closed()
    }

    /// Frees the place first, so that the caller's next write finds room.
    pub fn send(self, outcome: Outcome) {
        drop(self.reservations);
        let _ = self.sender.send(outcome);
    }
}
