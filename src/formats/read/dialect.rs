//! Working out how a CSV or TSV file is written: its delimiter, and where its header is.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fmt::{self, Display};

use anyhow::{Context, Result};

use super::names::{self, Choices};
use super::place::{Form, Place};
use super::records::{Record, Records};
use super::row::{Cell, Column, Kind};
use super::workbook::LINE_BREAK;
use super::{Options, Quoting, angle};
use crate::formats::numbers;
use crate::formats::shape::{parts, recognize, seems_whole_shape};
use crate::formats::spreadsheet::{Cast, Header};
use crate::support::invalid::quoted;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is among this many records.
const SEARCHED: usize = 100;

pub fn delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Some(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Some(byte),
        _ => None,
    }
    .context("expected one ASCII character, or tab")
}

/// How likely a record is to be the header. The fields count in this order, and the greatest wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// Whether it names coordinates, with no data above it.
    is_named: bool,
    /// Whether it is above cells that hold whole positions.
    is_above_places: bool,
    /// Whether, being neither, it has as many cells as most records under it, and more than one.
    is_regular: bool,
    /// Whether it is as wide as the record under it.
    spans: bool,
    width: usize,
    line: Reverse<u64>,
}

/// How one CSV or TSV file is written.
pub struct Dialect {
    pub delimiter: u8,
    pub headers: Vec<Header>,
    /// The cells that a row must have, which leaves out unnamed columns at the end.
    pub width: usize,
    /// The line of the header, or the one before the data if there is none.
    pub header_line: u64,
    /// Whether spaces around the delimiter are only for the look.
    pub is_padded: bool,
    pub quoting: Quoting,
    /// The file's own, which a quoted cell has in place of LF.
    pub line_end: &'static str,
    pub keeps_apostrophes: bool,
    /// Whether the header was told by the coordinates or the shapes, and is not just the widest line.
    pub has_positions: bool,
    /// Whether there is no header, though the user has not said so.
    was_found_headless: bool,
    skipped_lines: u64,
    /// The first name that repeats, and what it became.
    renamed: Option<[String; 2]>,
}

/// The first record that has a whole shape or a whole position in one cell.
fn first_with_geometry(records: &[Record], wants_shapes: bool) -> Option<usize> {
    let is_geometry = |cell: &String| {
        if wants_shapes {
            seems_whole_shape(cell)
        } else {
            Place::is_evident(&Cell::Written(cell.clone()))
        }
    };
    records.iter().position(|record| record.cells.iter().any(is_geometry))
}

/// Whether a record has a valid shape or position in one cell, which no header has.
fn is_data(record: &Record) -> bool {
    record.cells.iter().any(|cell| match Place::of(&Cell::Written(cell.clone())) {
        Some(Ok(place)) => place.form == Form::Geometry && place.has_only_numbers(),
        Some(Err(_)) => recognize(cell.clone().into()).is_ok_and(|shape| parts(&shape).is_ok()),
        None => false,
    })
}

/// Whether most of the records after the first have as many cells as that, and there are such.
fn is_regular(records: &[Record]) -> bool {
    let len = records[0].cells.len();
    let alike = records[1..].iter().filter(|record| record.cells.len() == len).count();
    len > 1 && 2 * alike >= records.len()
}

/// Whether a record comes before another, and is as wide or is next to it.
fn is_above(records: &[Record], at: usize, other: usize) -> bool {
    at + 1 == other || at < other && records[at].width() >= records[other].width()
}

/// Whether the first of `records` names coordinates, and is not data that happens to.
fn names_coordinates(
    records: &[Record],
    columns: &[Column],
    choices: &Choices,
    is_first: bool,
) -> bool {
    let position = match names::find_position(columns, choices) {
        Ok(None) => return false,
        found => found.ok().flatten(),
    };
    let is_coordinate =
        |cell: &String| numbers::parse_either(cell).is_some() || angle::parse(cell).is_some();
    let is_confirmed = position.zip(records.get(1)).is_some_and(|(position, next)| {
        position
            .columns
            .iter()
            .all(|column| next.cells.get(column.index).is_some_and(is_coordinate))
    });
    let cells = &records[0].cells;
    let has_tabs = cells.iter().any(|cell| cell.trim().contains('\t'));
    let fractions = cells.iter().filter(|cell| numbers::mark_in(cell).is_some()).count();
    is_confirmed || !has_tabs && (is_first || fractions < 2)
}

/// Whether spaces follow every delimiter from the first record on, or pad the numbers of most.
fn is_padded(records: &[Record], headers: &[Header]) -> bool {
    let is_spaced = |record: &Record| {
        record.cells.len() > 1
            && record.cells[1..].iter().all(|cell| cell.starts_with(' ') || cell.is_empty())
    };
    let pads_number = |record: &&Record| {
        record.cells.iter().zip(headers).any(|(cell, header)| {
            matches!(header.cast, Cast::None)
                && cell.trim() != cell
                && numbers::parse_either(cell).is_some()
        })
    };
    records.iter().take(2).all(is_spaced)
        || 2 * records.iter().filter(pads_number).count() >= records.len()
}

fn unnamed(index: usize) -> Header {
    Header { name: names::of_unnamed(index), is_attribute: false, cast: Cast::None }
}

impl Dialect {
    /// The header is the first record that names coordinates, with any of the delimiters.
    pub fn detect(
        sample: &str,
        delimiter: Option<u8>,
        options: &Options,
        choices: &Choices,
    ) -> Result<Self> {
        let first_line = sample.split(['\r', '\n']).next().unwrap_or_default().trim_matches('"');
        let declared = match first_line.as_bytes() {
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', declared, ..] => Some(*declared),
            _ => None,
        };
        let mut candidates = Vec::new();
        for delimiter in delimiter.or(declared).map_or(DELIMITERS.into(), |one| vec![one]) {
            let mut reader = Records::new(
                sample.as_bytes(),
                delimiter,
                options.quoting.unwrap_or(Quoting::Standard),
            );
            let records = std::iter::from_fn(|| reader.next().ok().flatten());
            let first = options.header_line.unwrap_or(1 + u64::from(declared.is_some()));
            let records: Vec<_> =
                records.filter(|record| record.line >= first).take(SEARCHED).collect();
            let is_fixed = options.no_header || options.header_line.is_some();
            let first_geometry = first_with_geometry(&records, choices.wants_shapes);
            for (at, record) in records.iter().enumerate().take(if is_fixed { 1 } else { SEARCHED })
            {
                let lacks_header = at == 0 && !is_fixed && is_data(record);
                let mut dialect = Self::new(sample, delimiter, &records[at..], first, options);
                if lacks_header || options.no_header {
                    dialect.take_header_as_data();
                    dialect.was_found_headless = lacks_header;
                }
                let columns = dialect.columns();
                let numeric = |record: &Record| {
                    record.cells.iter().filter(|cell| numbers::parse_either(cell).is_some()).count()
                };
                let is_in_data = records[..at]
                    .iter()
                    .any(|above| numeric(above) >= 2 && above.width() >= dialect.width);
                let is_above_geometry =
                    lacks_header || first_geometry.is_some_and(|it| is_above(&records, at, it));
                let is_named = !is_in_data
                    && if choices.wants_shapes {
                        is_above_geometry
                    } else {
                        names_coordinates(&records[at..], &columns, choices, at == 0)
                    };
                // With the wrong delimiter, a row of two numbers is one cell with a pair.
                let is_split = dialect.width >= records.get(at + 1).map_or(0, Record::width).max(2);
                let is_above_places = !is_named && !is_in_data && is_split && is_above_geometry;
                // A title that happens to name coordinates is narrower than the header under it.
                let spans = records.get(at + 1).is_none_or(|next| next.width() <= columns.len());
                // Without a match, the first of the widest is the best to show in the error.
                let width =
                    if (is_named || is_above_places) && !is_fixed { 0 } else { dialect.width };
                // Any other record of a table of shapes may look wider, by the commas in its shape.
                let is_candidate = is_named || at == 0 || !choices.wants_shapes;
                let is_regular = !is_named && !is_above_places && is_regular(&records[at..]);
                let rank = Rank {
                    is_named,
                    is_above_places,
                    is_regular,
                    spans,
                    width,
                    line: Reverse(record.line),
                };
                candidates.extend(is_candidate.then_some((rank, dialect)));
                if is_named && spans || lacks_header {
                    break;
                }
            }
        }
        let (rank, mut dialect) = candidates
            .into_iter()
            .rev()
            .max_by_key(|(rank, _)| *rank)
            .context("it holds no rows")?;
        dialect.has_positions = rank.is_named || rank.is_above_places;
        dialect.rename_repeats();
        Ok(dialect)
    }

    /// With the first of `records` as the header.
    fn new(
        sample: &str,
        delimiter: u8,
        records: &[Record],
        first_line: u64,
        options: &Options,
    ) -> Self {
        let Record { cells, line, .. } = &records[0];
        let header = |(index, cell): (usize, &String)| match cell.trim() {
            text if text.is_empty() || options.no_header => unnamed(index),
            text => Header::parse(&text.replace(LINE_BREAK, " ")),
        };
        let headers: Vec<_> = cells.iter().enumerate().map(header).collect();
        let end = sample.find(['\r', '\n']).map_or("", |at| &sample[at..]);
        Self {
            delimiter,
            width: records[0].width(),
            header_line: *line,
            is_padded: !options.keep_spaces && is_padded(records, &headers),
            headers,
            quoting: options.quoting.unwrap_or(Quoting::Standard),
            has_positions: false,
            was_found_headless: false,
            renamed: None,
            line_end: ["\r\n", "\r"].into_iter().find(|its| end.starts_with(its)).unwrap_or("\n"),
            keeps_apostrophes: options.keep_apostrophes,
            skipped_lines: line - first_line,
        }
    }

    fn take_header_as_data(&mut self) {
        self.headers = (0..self.headers.len()).map(unnamed).collect();
        self.header_line -= 1;
    }

    /// Gives a column whose name is taken its own number after that name.
    fn rename_repeats(&mut self) {
        let mut seen = HashSet::new();
        for (index, header) in self.headers.iter_mut().enumerate() {
            while !seen.insert((header.name.clone(), header.is_attribute)) {
                let name = format!("{}_{}", header.name, index + 1);
                self.renamed.get_or_insert_with(|| [header.name.clone(), name.clone()]);
                header.name = name;
            }
        }
    }

    /// What is passed over or changed in the file, to follow the name of its format.
    pub fn remarks(&self, unit: &str) -> String {
        let mut remarks = String::new();
        if self.was_found_headless {
            remarks += ", without a header, since its first row is data";
        }
        if self.is_padded {
            remarks += ", ignoring spaces around cells (--keep-spaces keeps them)";
        }
        if self.quoting == Quoting::None {
            remarks += ", with quotes as text (--quoting settles that)";
        }
        if self.skipped_lines > 0 {
            remarks += &format!(", ignoring what is above {unit} {}", self.header_line.max(1));
        }
        if let Some([name, new]) = &self.renamed {
            remarks += &format!(
                ", numbering names that repeat, so the second {} is {}",
                quoted(name),
                quoted(new)
            );
        }
        remarks
    }

    pub fn columns(&self) -> Vec<Column> {
        let column = |(index, header): (usize, &Header)| {
            let kind = if header.is_attribute { Kind::Attribute } else { Kind::Plain };
            Column { index, name: header.name.clone(), kind }
        };
        self.headers.iter().enumerate().map(column).collect()
    }
}

impl Display for Dialect {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.delimiter {
            b',' => write!(out, "CSV")?,
            b'\t' => write!(out, "TSV")?,
            other => write!(out, "CSV with {:?} between columns", char::from(other))?,
        }
        out.write_str(&self.remarks("line"))
    }
}
