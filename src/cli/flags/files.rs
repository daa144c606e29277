//! The flags that say where files are, and how they are read or written.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use crate::formats::{numbers, read, write};

/// The directory of a store.
#[derive(Args)]
pub struct DataDir {
    /// Where the points are kept
    #[arg(long, env = "NIGH_DATA_DIR", value_name = "DIR", default_value = "nigh-data")]
    pub data_dir: PathBuf,
}

/// The format of an answer.
#[derive(Args)]
pub struct Output {
    /// How the answer is printed
    #[arg(
        long,
        env = "NIGH_FORMAT",
        value_name = "FORMAT",
        default_value = "table",
        ignore_case = true
    )]
    pub format: write::Format,
}

/// How a file of points is written.
#[derive(Args)]
#[command(next_help_heading = "Reading the file (each is detected unless given)")]
pub struct Reading {
    /// The text's encoding, such as utf-8, utf-16 or windows-1250
    #[arg(long, value_name = "NAME", value_parser = read::parse_encoding)]
    encoding: Option<read::Charset>,

    /// What separates the columns: one character, or `tab`
    #[arg(long, value_name = "CHAR", value_parser = read::parse_delimiter)]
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

    /// Keep the spaces of a table whose cells are padded around the delimiter
    #[arg(long)]
    keep_spaces: bool,

    /// What a double quote at the start of a cell means
    #[arg(long, value_name = "RULE")]
    quoting: Option<read::Quoting>,

    /// The file to read from a zip archive
    #[arg(long, value_name = "NAME")]
    entry: Option<String>,

    /// The sheet of a workbook or the layer of a GeoPackage: its name, or its number from 1
    #[arg(long, visible_alias = "layer", value_name = "NAME")]
    sheet: Option<String>,

    /// The array that holds a JSON document's rows, such as data.stations
    #[arg(long, value_name = "KEY.KEY")]
    rows: Option<String>,
}

impl Reading {
    pub fn options(&self, format: Option<read::Format>) -> read::Options {
        read::Options {
            format,
            encoding: self.encoding,
            delimiter: self.delimiter,
            decimal: self.decimal,
            header_line: self.header_line,
            no_header: self.no_header,
            keep_apostrophes: self.keep_apostrophes,
            keep_spaces: self.keep_spaces,
            quoting: self.quoting,
            entry: self.entry.clone(),
            sheet: self.sheet.clone(),
            rows: self.rows.clone(),
        }
    }
}

/// How a file of points writes degrees.
#[derive(Args)]
pub struct Degrees {
    /// Which comes first, if one cell holds a pair of degrees
    #[arg(long, value_name = "ORDER")]
    pair_order: Option<read::PairOrder>,

    /// Longitudes run from 0 to 360, so take 360 from those above 180
    #[arg(long)]
    wrap_longitudes: bool,
}

impl Degrees {
    pub fn apply(&self, choices: read::Choices) -> read::Choices {
        read::Choices {
            pair_order: self.pair_order,
            wraps_longitudes: self.wrap_longitudes,
            ..choices
        }
    }
}

pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}
