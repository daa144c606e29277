//! Printing the command again, with the flags that would make it work.

use anyhow::anyhow;

use crate::formats::read::Advice;

/// Adds the whole command to an error that flags would settle.
pub fn with_command(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref::<Advice>() {
        Some(advice) => anyhow!("{error:#}. Try: {}", command(&advice.flags)),
        None => error,
    }
}

/// An API key is not repeated, since messages end up in logs.
pub fn command(flags: &[impl AsRef<str>]) -> String {
    let mut words = vec!["nigh".to_owned()];
    for word in std::env::args_os().skip(1) {
        let word = word.to_string_lossy();
        words.push(match words.last() {
            Some(last) if last == "--api-key" => "KEY".into(),
            _ if word.starts_with("--api-key=") => "--api-key=KEY".into(),
            _ => word.into(),
        });
    }
    let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.splice(end..end, flags.iter().map(|flag| flag.as_ref().to_owned()));
    shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default()
}
