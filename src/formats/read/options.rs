//! What a user can say about how a file is written.

use clap::ValueEnum;

use super::{Charset, Quoting};

/// The formats that `--format` names. The others are always told by their content.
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

/// Whatever is not given is detected.
#[derive(Default)]
pub struct Options {
    pub format: Option<Format>,
    pub encoding: Option<Charset>,
    pub delimiter: Option<u8>,
    pub decimal: Option<char>,
    pub header_line: Option<u64>,
    pub no_header: bool,
    pub keep_apostrophes: bool,
    pub keep_spaces: bool,
    pub quoting: Option<Quoting>,
    /// The file within a zip archive.
    pub entry: Option<String>,
    /// Of a workbook, or the layer of a GeoPackage.
    pub sheet: Option<String>,
    /// The keys that lead to a JSON document's rows, joined by dots.
    pub rows: Option<String>,
}
