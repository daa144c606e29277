//! Telling whether quotes in a TSV file enclose cells, or are only text.

use std::io::BufRead;

use anyhow::Result;
use clap::ValueEnum;

use super::lines::read_line;

/// What a double quote at the start of a cell means.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Quoting {
    /// It opens a cell that may hold delimiters and line breaks
    Standard,
    /// It is part of the text
    None,
}

/// Quotes are text if some cell opens one that it does not close, though every line from
/// `first_line` on is a whole row, and cells are not quoted as a rule.
pub fn detect(mut text: impl BufRead, first_line: u64, columns: usize) -> Result<Quoting> {
    let mut line = Vec::new();
    let mut rows = 0;
    let mut enclosed = 0;
    let mut has_stray = false;
    for number in 1.. {
        line.clear();
        read_line(&mut text, &mut line)?;
        if line.is_empty() {
            break;
        }
        if number < first_line || line.trim_ascii().is_empty() {
            continue;
        }
        if memchr::memchr_iter(b'\t', &line).count() + 1 != columns {
            return Ok(Quoting::Standard);
        }
        rows += 1;
        if memchr::memchr(b'"', &line).is_some() {
            let line = String::from_utf8_lossy(&line);
            let cells = line.trim_end_matches(['\r', '\n']).split('\t');
            for rest in cells.filter_map(|cell| cell.strip_prefix('"')) {
                let is_enclosed =
                    rest.strip_suffix('"').is_some_and(|it| !it.replace("\"\"", "").contains('"'));
                enclosed += u64::from(is_enclosed);
                has_stray |= !is_enclosed;
            }
        }
    }
    Ok(if has_stray && 2 * enclosed < rows { Quoting::None } else { Quoting::Standard })
}
