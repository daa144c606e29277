//! Counts, sizes and times, as flags spell them.
//!
//! These are parsed here because the usual crates refuse spellings that nigh has released, such as
//! `.5s` and `+5MB`, or read them otherwise: to humantime, `5M` is five months.

use std::time::Duration;

use anyhow::{Context, Result};

pub fn count(text: &str) -> Result<usize> {
    text.parse().ok().filter(|&count| count > 0).context("expected a whole number of at least 1")
}

fn amount(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    Some(number.trim().parse::<f64>().ok()? * scale).filter(|amount| *amount >= 0.0)
}

pub fn size(text: &str) -> Result<usize> {
    let binary = |power| 1024f64.powi(power);
    let units = [
        ("", 1.0),
        ("B", 1.0),
        ("KB", 1e3),
        ("MB", 1e6),
        ("GB", 1e9),
        ("TB", 1e12),
        ("KiB", binary(1)),
        ("MiB", binary(2)),
        ("GiB", binary(3)),
        ("TiB", binary(4)),
    ];
    Ok(amount(text, &units).context("expected a size such as 512MiB or 8GB")? as usize)
}

pub fn time(text: &str) -> Result<Duration> {
    let seconds =
        amount(text, &[("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)]);
    let seconds = seconds.filter(|seconds| (1e-3..=86_400e3).contains(seconds));
    Ok(Duration::from_secs_f64(
        seconds.context("expected a time from 1ms to 1000d, such as 500ms, 30s, 5m or 2h")?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn released_spellings_keep_their_meaning() {
        for (text, millis) in
            [("30S", 30_000), ("5M", 300_000), (".5s", 500), ("+1.5 h", 5_400_000)]
        {
            assert_eq!(time(text).unwrap().as_millis(), millis, "{text}");
        }
        for (text, bytes) in [("512", 512), ("1.5", 1), ("+5MB", 5_000_000), (".5 kib", 512)] {
            assert_eq!(size(text).unwrap(), bytes, "{text}");
        }
    }
}
