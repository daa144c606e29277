//! The way back to the caller of a write.

use tokio::sync::oneshot;

use super::plan::Claim;
use super::{Error, Outcome, Stage, Ticket};
use crate::support::quota::Reservation;

/// Holds the write's place in the queue until it is answered or dropped.
pub struct Reply {
    sender: oneshot::Sender<Outcome>,
    pub ticket: Ticket,
    places: [Reservation; 2],
    /// On a replica, what the write's trial has set aside for it.
    pub(super) claim: Option<Box<Claim>>,
}

impl Reply {
    pub(super) fn new(
        ticket: Ticket,
        places: [Reservation; 2],
    ) -> (Self, oneshot::Receiver<Outcome>) {
        let (sender, outcome) = oneshot::channel();
        (Self { sender, ticket, places, claim: None }, outcome)
    }

    /// Notes that the write has to wait behind others to its collection. It is refused if the queue is
    /// nearly full, so that one slow collection cannot take all the places.
    pub fn wait_behind(&self) -> Result<(), Error> {
        if let Some(place) = self.places.iter().find(|place| place.quota().is_crowded()) {
            return Err(place.quota().refusal(0).into());
        }
        self.ticket.enter(Stage::Behind);
        Ok(())
    }

    /// Frees the place first, so that the caller's next write finds room.
    pub fn send(self, outcome: Outcome) {
        drop((self.places, self.claim));
        let _ = self.sender.send(outcome);
    }
}
