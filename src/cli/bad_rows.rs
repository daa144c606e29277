//! Reporting the rows of a file that cannot be used, for points, zones and queries alike.

use anyhow::{Result, bail};

use crate::formats::read::{Advice, Numbering, Problem};
use crate::support::terminal::{counted, tell};

/// Without `--skip-invalid`, only this many bad rows are listed.
pub const LISTED: u64 = 10;

/// Counts the rows of one pass over a file, and tells of the bad ones as they come.
pub struct RowCounts {
    numbering: Numbering,
    skips_invalid: bool,
    pub good: u64,
    pub bad: u64,
    /// The flags that would mend every bad row so far.
    mending: Option<&'static [&'static str]>,
}

impl RowCounts {
    pub fn new(numbering: Numbering, skips_invalid: bool) -> Self {
        Self { numbering, skips_invalid, good: 0, bad: 0, mending: None }
    }

    /// Counts the next row, and gives it back if it is good.
    pub fn add<T>(&mut self, line: u64, row: Result<T, Problem>) -> Option<T> {
        let problem = match row {
            Ok(row) => {
                self.good += 1;
                return Some(row);
            }
            Err(problem) => problem,
        };
        self.bad += 1;
        let is_same = self.mending.is_none_or(|flags| flags == problem.flags);
        self.mending = Some(if is_same { problem.flags } else { &[] });
        if self.skips_invalid || self.bad <= LISTED {
            let mut message = problem.at(self.numbering.unit, line);
            if self.numbering.may_share_lines {
                message += &format!(" (row {})", self.good + self.bad);
            }
            tell(format_args!("{}{message}", if self.skips_invalid { "skipping " } else { "" }));
        }
        None
    }

    /// Fails if there are bad rows, unless those are to be skipped. `verb` is what is done with the rest.
    pub fn check(&self, verb: &str) -> Result<()> {
        if self.bad == 0 || self.good > 0 && self.skips_invalid {
            return Ok(());
        }
        let mut problem = format!("it has {}", counted(self.bad, "bad row"));
        if self.bad > LISTED {
            problem += &format!(", of which the first {LISTED} are above");
        }
        match self.mending.unwrap_or_default() {
            [] if self.good == 0 => bail!("every row is bad"),
            [] => {
                problem += &format!("; fix that, or give --skip-invalid to {verb} the rest");
                Err(Advice::error(problem, &["--skip-invalid"]))
            }
            flags => Err(Advice::error(problem, flags)),
        }
    }

    /// Such as `; skipped 2 bad rows`, or nothing.
    pub fn skipped(&self) -> String {
        match self.bad {
            0 => String::new(),
            bad => format!("; skipped {}", counted(bad, "bad row")),
        }
    }
}
