//! The way back to the caller of a write.

use tokio::sync::oneshot;

use super::{Applied, Error};
use crate::quota::Reservation;

pub type Outcome = Result<Applied, Error>;

/// Holds the write's place in the queue until it is answered or dropped.
pub struct Reply {
    sender: oneshot::Sender<Outcome>,
    place: [Reservation; 2],
}

impl Reply {
    pub(super) fn new(place: [Reservation; 2]) -> (Self, oneshot::Receiver<Outcome>) {
        let (sender, outcome) = oneshot::channel();
        (Self { sender, place }, outcome)
    }

    pub fn is_awaited(&self) -> bool {
        !self.sender.is_closed()
    }

    /// Frees the place first, so that the caller's next write finds room.
    pub fn send(self, outcome: Outcome) {
        drop(self.place);
        let _ = self.sender.send(outcome);
    }
}
