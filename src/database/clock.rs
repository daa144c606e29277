//! The time by which points expire.
//!
//! A standalone server has only its own clock. A replica also reads NATS's, and where the two
//! disagree, a point expires only once both say so. So one wrong clock delays expiry, and never
//! brings it forward.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;

use crate::collection::Time;

/// Clocks that are this close count as agreeing, and the machine's own is used.
const TOLERANCE: Duration = Duration::from_millis(500);

/// What another machine's clock said, at some moment between two of this machine's instants.
#[derive(Clone, Copy)]
pub struct Reading {
    pub time: Time,
    pub asked: Instant,
    pub answered: Instant,
}

/// Any thread may read it.
#[derive(Default)]
pub struct Clock {
    /// It is carried forward by the monotonic clock, which no one sets.
    other: ArcSwapOption<Reading>,
}

fn after(time: Time, duration: Duration) -> Time {
    Time(time.0 + duration.as_nanos() as i128)
}

impl Clock {
    pub(super) fn compare_with(&self, reading: Reading) {
        self.other.store(Some(Arc::new(reading)));
    }

    /// This machine's time, and the other clock's if that is clearly different.
    fn read(&self) -> (Time, Option<Time>) {
        let own = Time::now();
        let other = self.other.load().as_ref().and_then(|reading| {
            let least = after(reading.time, reading.answered.elapsed());
            let most = after(reading.time, reading.asked.elapsed());
            if own > after(most, TOLERANCE) {
                Some(least)
            } else {
                (after(own, TOLERANCE) < least).then_some(most)
            }
        });
        (own, other)
    }

    /// A time that has come by every clock. What expires by then is gone.
    pub fn earliest(&self) -> Time {
        let (own, other) = self.read();
        other.map_or(own, |other| own.min(other))
    }

    /// The time by the clock that is furthest ahead. A `ttl` counts from this.
    pub fn latest(&self) -> Time {
        let (own, other) = self.read();
        other.map_or(own, |other| own.max(other))
    }

    /// How many seconds this machine's clock is ahead of the other, or 0 if they agree.
    pub fn seconds_ahead(&self) -> f64 {
        let (own, other) = self.read();
        other.map_or(0.0, |other| (own.0 - other.0) as f64 / 1e9)
    }
}
