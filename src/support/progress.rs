//! Progress bars, drawn only if standard error is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub fn start(activity: &'static str) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{spinner} {msg:9} {wide_bar} {percent:>3}% {elapsed}");
    ProgressBar::no_length()
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(activity)
        .with_finish(ProgressFinish::AndClear)
}
