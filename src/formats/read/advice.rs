//! A refusal that flags would settle.

use std::fmt::{self, Display};

/// An error together with the flags that get past it, so that a command can print itself with them.
#[derive(Debug)]
pub struct Advice {
    problem: String,
    pub flags: Vec<String>,
}

impl Advice {
    pub fn error(problem: impl Display, flags: &[&str]) -> anyhow::Error {
        let flags = flags.iter().map(|&flag| flag.into()).collect();
        Self { problem: problem.to_string(), flags }.into()
    }
}

impl Display for Advice {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.problem)
    }
}

impl std::error::Error for Advice {}
