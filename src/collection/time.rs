//! Instants, over the whole range of a protobuf timestamp.

use std::time::{SystemTime, UNIX_EPOCH};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i128);

impl Time {
    /// The expiry of a point that has none.
    pub const NEVER: Self = Self(i128::MAX);

    pub fn now() -> Self {
        Self(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i128)
    }

    pub fn from_parts(seconds: i64, nanos: i32) -> Self {
        Self(i128::from(seconds) * NANOS_PER_SECOND + i128::from(nanos))
    }

    /// Reads RFC 3339 text, such as `2026-01-01T08:30:00Z`, to the nanosecond.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        // Every stored text comes through here, and few get past this.
        if text.len() < "2026-01-01T08:30:00Z".len() || text[4] != b'-' {
            return None;
        }
        let time = chrono::DateTime::parse_from_rfc3339(str::from_utf8(text).ok()?).ok()?;
        Some(Self::from_parts(time.timestamp(), time.timestamp_subsec_nanos() as i32))
    }

    /// Seconds, and the nanoseconds after them.
    pub fn to_parts(self) -> (i64, i32) {
        (self.0.div_euclid(NANOS_PER_SECOND) as i64, self.0.rem_euclid(NANOS_PER_SECOND) as i32)
    }
}
