//! Messages, and text that is safe to show.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::Write;
use std::panic::Location;
use std::sync::Mutex;

/// Whether a terminal would act on it. That includes reordering the text around it.
pub fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// With control characters spelled out.
pub fn escaped(text: &str) -> Cow<'_, str> {
    if !text.contains(is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| if is_control(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

/// Writes a line to standard error, even if that is closed.
pub fn tell(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{}", escaped(&message.to_string()));
}

/// Tells only the first message that comes from this line of the source.
#[track_caller]
pub fn tell_once(message: impl Display) {
    static TOLD: Mutex<Vec<&Location>> = Mutex::new(Vec::new());
    if let Ok(mut told) = TOLD.lock()
        && !told.contains(&Location::caller())
    {
        told.push(Location::caller());
        tell(message);
    }
}

/// Such as `1 point` or `12,000 points`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}
