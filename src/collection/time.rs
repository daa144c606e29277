//! Instants, over the whole range of a protobuf timestamp.

use std::time::{SystemTime, UNIX_EPOCH};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const DATE_BYTES: usize = "2026-01-01".len();
const LOCAL_BYTES: usize = "2026-01-01T08:30:00".len();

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

    /// Reads a date, a time of day and an offset, to the nanosecond. It takes RFC 3339, such as
    /// `2026-01-01T08:30:00Z`, and the offsets that databases write: `+00`, `+0530`, `+00:19:32` and ` UTC`.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        // Every stored text comes through here, and few get past this.
        if text.len() <= LOCAL_BYTES || text[4] != b'-' {
            return None;
        }
        let (local, offset) = text.split_at(start_of_offset(text));
        if offset.is_empty() {
            return None;
        }
        if let Some(time) = Self::parse_rfc_3339(text) {
            return Some(time);
        }
        let seconds_east = parse_offset(offset)?;
        let Self(as_if_utc) = Self::parse_rfc_3339(&[local, b"Z"].concat())?;
        Some(Self(as_if_utc - seconds_east * NANOS_PER_SECOND))
    }

    fn parse_rfc_3339(text: &[u8]) -> Option<Self> {
        let time = chrono::DateTime::parse_from_rfc3339(str::from_utf8(text).ok()?).ok()?;
        Some(Self::from_parts(time.timestamp(), time.timestamp_subsec_nanos() as i32))
    }

    /// Seconds, and the nanoseconds after them.
    pub fn to_parts(self) -> (i64, i32) {
        (self.0.div_euclid(NANOS_PER_SECOND) as i64, self.0.rem_euclid(NANOS_PER_SECOND) as i32)
    }
}

/// Whether a text is a date, or a date and then a time of day, valid or not.
#[inline]
pub fn looks_like_time(text: &[u8]) -> bool {
    let Some((date, rest)) = text.split_at_checked(DATE_BYTES) else { return false };
    let fits =
        |(byte, &model): (&u8, &u8)| *byte == model || model == b'0' && byte.is_ascii_digit();
    date.iter().zip(b"0000-00-00").all(fits)
        && matches!(rest, [] | [b'T' | b't' | b' ', b'0'..=b'9', ..])
}

/// Whether a text looks like a date with a time of day.
pub fn has_time_of_day(text: &[u8]) -> bool {
    text.len() > DATE_BYTES && looks_like_time(text)
}

/// A hash of how a valid time is written: its length, its separator and its offset. Times of one
/// spelling have the same order as texts and as instants.
pub fn spelling_of(time: &[u8]) -> u32 {
    let bytes = [time[DATE_BYTES]].into_iter().chain(time[start_of_offset(time)..].iter().copied());
    bytes.fold(time.len() as u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// Where the seconds and their fraction end.
fn start_of_offset(text: &[u8]) -> usize {
    let fraction = text[LOCAL_BYTES..].iter().take_while(|&&it| it == b'.' || it.is_ascii_digit());
    LOCAL_BYTES + fraction.count()
}

/// In seconds east of Greenwich.
fn parse_offset(text: &[u8]) -> Option<i128> {
    let (sign, digits) = match text.strip_prefix(b" ").unwrap_or(text) {
        b"UTC" | b"Z" => return Some(0),
        [b'+', digits @ ..] => (1, digits),
        [b'-', digits @ ..] => (-1, digits),
        _ => return None,
    };
    let pairs = match *digits {
        [a, b] => [[a, b], *b"00", *b"00"],
        [a, b, c, d] | [a, b, b':', c, d] => [[a, b], [c, d], *b"00"],
        [a, b, b':', c, d, b':', e, f] => [[a, b], [c, d], [e, f]],
        _ => return None,
    };
    let mut seconds = 0;
    for ([tens, ones], limit) in pairs.into_iter().zip([24, 60, 60]) {
        let value = char::from(tens).to_digit(10)? * 10 + char::from(ones).to_digit(10)?;
        if value >= limit {
            return None;
        }
        seconds = 60 * seconds + i128::from(value);
    }
    Some(sign * seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_is_read_as_databases_write_it() {
        let noon = Time::parse(b"2026-03-01T12:00:00.5Z");
        assert!(noon.is_some());
        for same in [
            "2026-03-01 12:00:00.5+00",
            "2026-03-01 12:00:00.500+0000",
            "2026-03-01 07:00:00.5-05",
            "2026-03-01T17:30:00.5+0530",
            "2026-03-01 08:30:00.5 -0330",
            "2026-03-01 12:19:32.5+00:19:32",
            "2026-03-01 12:00:00.5 UTC",
        ] {
            assert_eq!(Time::parse(same.as_bytes()), noon, "{same}");
        }
        for end in ["", ".5", "+0", "+000", "+24", "+0060", "+00 BC", " CET", "+é", ".+00"] {
            let text = format!("2026-03-01 12:00:00{end}");
            assert_eq!(Time::parse(text.as_bytes()), None, "{text}");
            assert!(looks_like_time(text.as_bytes()));
        }
        assert!(!looks_like_time(b"2026-03-01-report") && !looks_like_time(b"555-123-4567"));
    }
}
