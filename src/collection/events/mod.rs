//! Events: each time that a point enters, leaves or crosses a zone.
//!
//! They depend only on the writes and their times, so every replica derives the same ones.

mod block;
mod derive;
mod position;

#[cfg(test)]
pub use block::{Cause, Kind};
pub use block::{Event, EventBlock, EventPoint};
pub use derive::{Deriver, MAX_BYTES, MAX_PAIRS, TooManyEvents};
pub use position::Position;
