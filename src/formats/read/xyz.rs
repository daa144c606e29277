//! `.xyz`: a point a line, as scanners write it, or an atom a line, as chemists do.

use std::io::BufRead;
use std::rc::Rc;

use anyhow::Result;

use super::row::{Cell, Column, Columns, Each, Kind, Problem, Row};
use super::{lines, names};
use crate::formats::numbers;
use crate::support::terminal::tell_once;

/// Also what scanners write where there was no return, which has to be a bad row and not a title.
fn is_number(word: &str) -> bool {
    numbers::parse_either(word).is_some() || word.parse::<f64>().is_ok() || word.contains(".#")
}

/// Whether, after any comments, a count and a header, it has two or more numbers that only spaces separate.
pub fn seems(sample: &str) -> bool {
    let mut lines = sample.split(['\r', '\n']).map(str::trim);
    let is_header = |line: &str| {
        let has = |axis| line.split_whitespace().any(|word| word.eq_ignore_ascii_case(axis));
        has("x") && has("y") && !line.contains([',', ';', '\t', '|'])
    };
    let first = lines.find(|line| {
        !line.starts_with(['#', '/'])
            && !is_header(line)
            && !line.bytes().all(|byte| byte.is_ascii_digit())
    });
    first.is_some_and(|line| {
        line.split_whitespace().count() > 1 && line.split_whitespace().all(is_number)
    })
}

fn split(line: &str) -> Vec<&str> {
    let spaced: Vec<_> = line.split_whitespace().map(|word| word.trim_end_matches(',')).collect();
    match line.contains(';').then_some(';').or((spaced.len() == 1).then_some(',')) {
        Some(delimiter) => {
            line.trim_end_matches(delimiter).split(delimiter).map(str::trim).collect()
        }
        None => spaced,
    }
}

/// The columns of a file without a header, going by its first point.
fn default_names(words: &[&str], is_molecule: bool) -> Vec<String> {
    let element = (is_molecule || !is_number(words[0])).then(|| "element".to_owned());
    let mut all: Vec<_> =
        element.into_iter().chain(names::of_axes(3, false)).take(words.len()).collect();
    all.extend((all.len()..words.len()).map(names::of_unnamed));
    all
}

pub fn read(text: impl BufRead, each: Each) -> Result<()> {
    let mut header = Vec::new();
    let mut columns = Vec::<Rc<Column>>::new();
    let mut starts_with_count = false;
    lines::for_each(text, lines::MAX_ROW_BYTES, |number, line| {
        starts_with_count |= number == 1 && line.parse::<u64>().is_ok();
        let comment = line.strip_prefix('#').or(line.strip_prefix("//"));
        let words = split(comment.unwrap_or(line));
        if columns.is_empty() {
            let numeric = words.iter().filter(|word| is_number(word)).count();
            if words.iter().any(|word| word.eq_ignore_ascii_case("x")) && numeric == 0 {
                header = words.iter().map(|&word| word.to_owned()).collect();
            }
            // A count, a title or a header may come before the first point.
            if comment.is_some() || numeric < 2 || 2 * numeric <= words.len() {
                return Ok(());
            }
            if number > 1 {
                tell_once(format_args!("the first point is in line {number}"));
            }
            // A count, a line of comment, and then an atomic number before each position.
            let is_molecule = starts_with_count
                && number == 3
                && words.len() == 4
                && words[0].parse::<u8>().is_ok();
            let names = std::mem::take(&mut header);
            let mut all = Columns::default();
            let names =
                if names.len() == words.len() { names } else { default_names(&words, is_molecule) };
            columns = names.into_iter().map(|name| all.get(name, Kind::Plain)).collect();
        }
        if comment.is_some() {
            return Ok(());
        }
        if words.len() != columns.len() {
            let problem = format!(
                "got {} values, expected {} as in the first point",
                words.len(),
                columns.len()
            );
            return each(
                number,
                Err(Problem::at_character(words.len().min(columns.len()) as u64 + 1, problem)),
            );
        }
        let cells =
            columns.iter().cloned().zip(words.into_iter().map(|word| Cell::Written(word.into())));
        each(number, Ok(Row { cells: cells.collect(), ..Row::default() }))
    })
}
