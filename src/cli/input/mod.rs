//! Reading points from files, for `nigh import` and `nigh knn --queries`.
//!
//! A [`source`] can be read any number of times. The reader of its format turns it into [`row`]s, a
//! [`layout`] finds each row's id and coordinates, and [`types`] makes attributes of the rest.

mod delimited;
mod dialect;
mod encoding;
mod json;
mod layout;
mod lines;
pub mod names;
mod npy;
pub mod numbers;
mod parquet;
mod row;
mod source;
mod types;
mod xyz;

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use indicatif::ProgressBar;
pub use json::parse_value;
use layout::Layout;
pub use layout::Located;
pub use names::Choices;
pub use row::Problem;
use row::{Column, Each, Row};
use source::Source;
pub use types::Types;

use crate::collection::Schema;

/// The layout is decided by this many rows.
const SAMPLE_ROWS: usize = 1000;
/// The format and the header are looked for in this much text.
const SAMPLE_BYTES: u64 = 256 << 10;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Csv,
    Tsv,
    #[value(alias = "json")]
    Geojson,
    #[value(alias = "ndjson")]
    Jsonl,
    #[value(alias = "geoparquet")]
    Parquet,
    Xyz,
    Npy,
}

#[derive(Args)]
#[command(next_help_heading = "Reading the file (each is detected unless given)")]
pub struct Reading {
    /// The text's encoding, such as utf-8, utf-16 or windows-1250
    #[arg(long, value_name = "NAME", value_parser = encoding::named)]
    encoding: Option<&'static Encoding>,

    /// What separates the columns: one character, or `tab`
    #[arg(long, value_name = "CHAR", value_parser = dialect::delimiter)]
    delimiter: Option<u8>,

    /// The decimal mark: `.` or `,`
    #[arg(long, value_name = "MARK", value_parser = numbers::mark)]
    decimal: Option<char>,

    /// The line that names the columns
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    header_line: Option<u64>,

    /// No line names the columns, so they are column_1, column_2 and so on
    #[arg(long, conflicts_with = "header_line")]
    no_header: bool,

    /// Keep the apostrophe of '=1+1, which otherwise is taken as a guard against spreadsheets
    #[arg(long)]
    keep_apostrophes: bool,
}

enum Reader {
    Delimited(dialect::Dialect),
    Json,
    JsonLines,
    Parquet,
    Npy,
    Xyz,
}

/// A file whose format is known.
struct File {
    source: Source,
    encoding: &'static Encoding,
    reader: Reader,
}

impl File {
    fn read(&self, bar: &ProgressBar, each: Each) -> Result<()> {
        let text = || anyhow::Ok(encoding::decode(self.source.bytes(bar)?, self.encoding));
        match &self.reader {
            Reader::Delimited(dialect) => delimited::read(text()?, dialect, each),
            Reader::Json => json::read_document(text()?, each),
            Reader::JsonLines => json::read_lines(text()?, each),
            Reader::Xyz => xyz::read(text()?, each),
            Reader::Parquet => parquet::read(self.source.file()?, bar, each),
            Reader::Npy => npy::read(self.source.file()?, bar, each),
        }
    }

    /// What a row's number counts.
    fn unit(&self) -> &'static str {
        if matches!(self.reader, Reader::Parquet | Reader::Npy) { "row" } else { "line" }
    }
}

/// A file of points.
pub struct Input {
    file: File,
    layout: Layout,
    /// All that was inferred, for the user to check.
    pub notes: Vec<String>,
}

impl Input {
    /// `path` is `-` for standard input. `existing` is the collection that the points are for.
    pub fn open(
        path: &Path,
        format: Option<Format>,
        reading: &Reading,
        choices: &Choices,
        existing: Option<Schema>,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let file = identify(Source::open(path)?, format, reading, choices, &mut notes)?;
        let mut sample = Vec::new();
        let mut first_problem = None;
        let mut seen = 0;
        let read = file.read(&ProgressBar::hidden(), &mut |number, row| {
            match row {
                Ok(row) => sample.push(row),
                Err(problem) => _ = first_problem.get_or_insert(problem.at(file.unit(), number)),
            }
            seen += 1;
            if seen < SAMPLE_ROWS { Ok(()) } else { bail!("the sample is complete") }
        });
        if seen < SAMPLE_ROWS {
            read?;
        }

        let mut columns = Vec::new();
        let mut delimiter = None;
        if let Reader::Delimited(dialect) = &file.reader {
            columns = dialect.columns();
            delimiter = Some(dialect.delimiter);
        } else if sample.is_empty() {
            bail!(first_problem.unwrap_or("it holds no rows".into()));
        }
        columns.extend(sample.iter().flat_map(Row::columns).map(Column::clone));
        columns.sort_by_key(|column| column.index);
        columns.dedup_by_key(|column| column.index);
        let mut layout = Layout::choose(&columns, &sample, choices, existing)?;
        layout.decimal = match reading.decimal {
            Some(mark) => mark,
            None => layout.find_decimal(&sample, delimiter)?,
        };
        if layout.decimal == ',' {
            notes.push("numbers: with decimal commas".into());
        }
        notes.extend(layout.describe());
        Ok(Self { file, layout, notes })
    }

    pub fn schema(&self) -> Schema {
        self.layout.schema
    }

    /// The number of the first row, if the rows have no ids. An array's are its indexes.
    pub fn numbered_from(&self) -> Option<u64> {
        self.layout.id.is_none().then_some(!matches!(self.file.reader, Reader::Npy) as u64)
    }

    /// Whether rows are told by their `line` or their `row`.
    pub fn unit(&self) -> &'static str {
        self.file.unit()
    }

    /// Takes an attribute or an expiry with one of these texts as empty.
    pub fn with_missing(mut self, texts: &[String]) -> Self {
        self.layout.missing = texts.into();
        self
    }

    pub fn types(&self, text: &[String]) -> Result<Types> {
        Types::new(&self.layout, text)
    }

    /// Shows `each` every row with its line, under a progress bar.
    pub fn read(
        &self,
        activity: &'static str,
        mut each: impl FnMut(u64, Result<Located, Problem>) -> Result<()>,
    ) -> Result<()> {
        let bar = super::progress::start(activity);
        let mut number = self.numbered_from().unwrap_or(0);
        let outcome = self.file.read(&bar, &mut |line, row| {
            number += 1;
            each(line, row.and_then(|row| self.layout.locate(row, number - 1)))
        });
        bar.finish_and_clear();
        outcome
    }
}

/// Goes by the content where that settles it, then by the flag, the name and the look of the text.
fn identify(
    mut source: Source,
    format: Option<Format>,
    reading: &Reading,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<File> {
    let start = source.start()?;
    let binary = match format {
        _ if start.starts_with(b"PAR1") => Some((Reader::Parquet, "Parquet")),
        _ if start.starts_with(b"\x93NUMPY") => Some((Reader::Npy, "NumPy")),
        _ if start.is_empty() => bail!("it is empty"),
        _ if start.starts_with(b"PK\x03\x04") || start.starts_with(b"\xD0\xCF\x11\xE0") => {
            bail!("it is a workbook or a zip archive; save the sheet as CSV, or unpack it")
        }
        Some(Format::Parquet | Format::Npy) => bail!("it does not start as that format does"),
        _ => None,
    };
    if let Some((reader, name)) = binary {
        source.unpack()?;
        notes.push(format!("format: {name}"));
        return Ok(File { source, encoding: encoding_rs::UTF_8, reader });
    }

    let encoding = match reading.encoding {
        Some(encoding) => encoding,
        None => encoding::detect(&source, notes)?,
    };
    let mut sample = Vec::new();
    let text = encoding::decode(source.bytes(&ProgressBar::hidden())?, encoding);
    text.take(SAMPLE_BYTES).read_to_end(&mut sample).context("cannot read its text")?;
    let sample = String::from_utf8_lossy(&sample);
    let by_name = match source.extension().as_str() {
        "jsonl" | "ndjson" | "geojsonl" | "geojsons" if !sample.starts_with('[') => {
            Some(Format::Jsonl)
        }
        "xyz" | "pts" => Some(Format::Xyz),
        "csv" | "tsv" => Some(Format::Csv),
        _ => None,
    };
    let is_json = sample.trim_start().starts_with(['{', '[', '\x1e']);
    let is_xyz = reading.delimiter.is_none() && !reading.no_header && xyz::seems(&sample);
    let by_look = if is_json {
        Format::Geojson
    } else if is_xyz {
        Format::Xyz
    } else {
        Format::Csv
    };
    let (reader, name) = match format.or(by_name).unwrap_or(by_look) {
        Format::Geojson if !json::seems_lines(&sample) => (Reader::Json, "JSON".into()),
        Format::Geojson | Format::Jsonl => (Reader::JsonLines, "JSON Lines".into()),
        Format::Xyz => (Reader::Xyz, "XYZ".into()),
        table => {
            let delimiter = reading.delimiter.or((table == Format::Tsv).then_some(b'\t'));
            let dialect = dialect::Dialect::detect(&sample, delimiter, reading, choices)?;
            let name = dialect.to_string();
            (Reader::Delimited(dialect), name)
        }
    };
    notes.insert(0, format!("format: {name}"));
    Ok(File { source, encoding, reader })
}

/// Runs a library that asserts things which a damaged file can make false.
fn contain_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static IS_CONTAINED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    static QUIETED: std::sync::Once = std::sync::Once::new();
    QUIETED.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_CONTAINED.get() {
                report(panic);
            }
        }));
    });
    IS_CONTAINED.set(true);
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
    IS_CONTAINED.set(false);
    outcome.unwrap_or_else(|_| bail!("its parts contradict each other"))
}
