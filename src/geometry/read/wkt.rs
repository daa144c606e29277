//! Well-known text, with or without PostGIS's `SRID=4326;` before it.
//!
//! The parser has no limit on nesting, ignores what follows a geometry, and does not say where an
//! error is. So the text's tokens are looked over first.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use geozero::GeozeroGeometry;

use super::collector::{Collector, MAX_NESTING, describe};
use crate::support::invalid::quoted;

/// What the parser keeps of each.
const BYTES_PER_VERTEX: usize = 80;

/// Each type, and how many parentheses may be around its numbers.
const TYPES: [(&str, RangeInclusive<usize>); 7] = [
    ("POINT", 1..=1),
    ("LINESTRING", 1..=1),
    ("POLYGON", 2..=2),
    ("MULTIPOINT", 1..=2),
    ("MULTILINESTRING", 2..=2),
    ("MULTIPOLYGON", 3..=3),
    ("GEOMETRYCOLLECTION", 0..=0),
];

pub fn read(text: &str, collector: &mut Collector) -> Result<(), String> {
    let has_srid =
        text.trim_start().get(..5).is_some_and(|start| start.eq_ignore_ascii_case("SRID="));
    let geometry = text.split_once(';').filter(|_| has_srid).map_or(text, |(_, rest)| rest);
    let vertices = geometry.matches(',').count();
    collector.expect_at_least(vertices, BYTES_PER_VERTEX * vertices)?;
    let mut state = State::default();
    for token in tokens(geometry).chain([&geometry[geometry.len()..]]) {
        state.take(token).map_err(|expected| {
            let before = &text[..token.as_ptr().addr() - text.as_ptr().addr()];
            let line = before.matches('\n').count() + 1;
            let column = before.chars().rev().take_while(|&letter| letter != '\n').count() + 1;
            let got = if token.is_empty() { "the end".into() } else { quoted(token) };
            format!("line {line}, column {column}: got {got}, expected {expected}")
        })?;
    }
    if state.untagged_numbers == 0 {
        return geozero::wkt::Wkt(geometry).process_geom(collector).map_err(describe);
    }
    collector.has_untagged_heights = true;
    geozero::wkt::Wkt(without_untagged_numbers(geometry)).process_geom(collector).map_err(describe)
}

/// PostGIS writes heights and measures with no Z or ZM after the type, which the parser refuses.
fn without_untagged_numbers(checked: &str) -> String {
    let mut state = State::default();
    let mut kept = String::new();
    for token in tokens(checked) {
        let before = state.untagged_numbers;
        if state.take(token).is_ok() && state.untagged_numbers == before {
            kept.extend([token, " "]);
        }
    }
    kept
}

/// Parentheses, commas, and the words and numbers between them.
fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let is_symbol = |letter| matches!(letter, '(' | ')' | ',');
    let pieces = text.split_ascii_whitespace().flat_map(move |run| run.split_inclusive(is_symbol));
    let split = pieces.flat_map(move |piece| {
        <[&str; 2]>::from(piece.split_at(piece.trim_end_matches(is_symbol).len()))
    });
    split.filter(|token| !token.is_empty())
}

/// What the last token was.
#[derive(Clone, Copy, Default, PartialEq)]
enum Last {
    /// An opening parenthesis, a comma, or the start.
    #[default]
    Opening,
    /// A type, or the Z or M after one.
    Type,
    /// So many numbers in a row.
    Numbers(usize),
    /// A closing parenthesis, or EMPTY.
    Closing,
}

#[derive(Default)]
struct State {
    last: Last,
    depth: usize,
    /// The depths at which the present geometry has its numbers. `None` in a collection.
    numbers_at: Option<RangeInclusive<usize>>,
    /// The depth at which that geometry started.
    type_depth: usize,
    /// The numbers of each vertex.
    dimensions: usize,
    /// Whether the present geometry's type has a Z or an M.
    is_tagged: bool,
    /// Whether one of its vertices has ended. Without a tag, that has settled the dimensions.
    has_vertex: bool,
    /// So far: the numbers after a vertex's second that no tag has announced.
    untagged_numbers: usize,
}

impl State {
    /// The empty token is the end. An error says what was expected.
    fn take(&mut self, token: &str) -> Result<(), String> {
        let is_word = token.starts_with(char::is_alphabetic);
        let word =
            if is_word { Cow::Owned(token.to_ascii_uppercase()) } else { Cow::Borrowed(token) };
        let depth = self.depth;
        if self.last == Last::Closing && depth <= self.type_depth {
            self.numbers_at = None;
        }
        let is_number = !is_word && token.parse::<f64>().is_ok();
        let takes_numbers = self.numbers_at.as_ref().is_some_and(|at| at.contains(&depth));
        let may_open = self.numbers_at.as_ref().is_some_and(|at| depth < *at.end());
        if let Last::Numbers(count) = self.last {
            self.note_after_numbers(count, is_number);
        }
        self.last = match (self.last, &word[..]) {
            (Last::Opening, _) if self.numbers_at.is_none() => return self.take_type(&word),
            (Last::Type, "Z" | "M" | "ZM") if self.dimensions == 2 => {
                self.dimensions += word.len();
                self.is_tagged = true;
                Last::Type
            }
            (Last::Type, "EMPTY") => Last::Closing,
            (Last::Opening, "EMPTY") if may_open => Last::Closing,
            (Last::Type | Last::Opening, "(") if self.last == Last::Type || may_open => {
                self.depth += 1;
                Last::Opening
            }
            (Last::Opening, _) if takes_numbers && is_number => Last::Numbers(1),
            (Last::Opening, _) if takes_numbers => return Err("a number".into()),
            (Last::Type | Last::Opening, _) => return Err("an opening parenthesis".into()),
            (Last::Numbers(count), _) if count < self.dimensions && is_number => {
                Last::Numbers(count + 1)
            }
            (Last::Numbers(count), _) if count < self.dimensions => {
                return Err("another number".into());
            }
            (_, "") if depth == 0 => Last::Closing,
            _ if depth == 0 => return Err("nothing after the geometry".into()),
            (_, ",") => Last::Opening,
            (_, ")") => {
                self.depth -= 1;
                Last::Closing
            }
            _ => return Err("a comma or a closing parenthesis".into()),
        };
        Ok(())
    }

    /// Notes what follows the first `count` numbers of a vertex.
    fn note_after_numbers(&mut self, count: usize, is_number: bool) {
        if !is_number {
            self.has_vertex = true;
        } else if !self.is_tagged && count >= 2 {
            self.untagged_numbers += 1;
            if !self.has_vertex && count < 4 {
                self.dimensions = count + 1;
            }
        }
    }

    fn take_type(&mut self, word: &str) -> Result<(), String> {
        let name = word.trim_end_matches(['Z', 'M']);
        let Some((_, levels)) = TYPES.iter().find(|(known, _)| *known == name) else {
            return Err(format!("one of {}", TYPES.map(|(name, _)| name).join(", ")));
        };
        if self.depth > MAX_NESTING {
            return Err(format!("at most {MAX_NESTING} levels of nesting"));
        }
        self.numbers_at =
            (*levels.end() > 0).then(|| self.depth + levels.start()..=self.depth + levels.end());
        self.type_depth = self.depth;
        self.dimensions = 2 + word.len() - name.len();
        self.is_tagged = self.dimensions > 2;
        self.has_vertex = false;
        self.last = Last::Type;
        Ok(())
    }
}
