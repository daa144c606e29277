//! Asking before a deletion.

use std::io::{IsTerminal, stdin};

use anyhow::{Result, ensure};
use clap::Args;

use crate::support::terminal::tell;

/// Whether to ask.
#[derive(Args)]
pub struct Confirm {
    /// Do not ask first; it asks only at a terminal
    #[arg(long, short)]
    yes: bool,
}

impl Confirm {
    pub fn is_needed(&self) -> bool {
        !self.yes && stdin().is_terminal()
    }

    /// Fails unless the user agrees to delete `what`.
    pub fn deletion(what: &str) -> Result<()> {
        tell(format_args!("delete {what}? [y/N]"));
        let answer = stdin().lines().next().transpose()?.unwrap_or_default();
        ensure!(answer.trim_start().starts_with(['y', 'Y']), "nothing was deleted");
        Ok(())
    }
}
