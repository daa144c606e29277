//! Recognizing a file's format, and handing the file to the reader of that format.

use std::io::Read;

use anyhow::{Context, Result, bail};
use encoding_rs::Encoding;
use indicatif::ProgressBar;

use super::row::{Each, Wanted};
use super::source::Source;
use super::{Choices, Format, Options, delimited, dialect, encoding, json, npy, parquet, xyz};

/// The format and the header are looked for in this much text.
const SAMPLE_BYTES: u64 = 256 << 10;

/// One variant for each module that reads a format.
pub enum Reader {
    Delimited(dialect::Dialect),
    Json,
    JsonLines,
    Parquet,
    Npy,
    Xyz,
}

/// A file whose format is known.
pub struct File {
    source: Source,
    encoding: &'static Encoding,
    pub reader: Reader,
}

impl File {
    pub fn read(&self, bar: &ProgressBar, wanted: Wanted, each: Each) -> Result<()> {
        let text = || anyhow::Ok(encoding::decode(self.source.bytes(bar)?, self.encoding));
        match &self.reader {
            Reader::Delimited(dialect) => delimited::read(text()?, dialect, each),
            Reader::Json => json::read_document(text()?, wanted, each),
            Reader::JsonLines => json::read_lines(text()?, wanted, each),
            Reader::Xyz => xyz::read(text()?, each),
            Reader::Parquet => parquet::read(self.source.file()?, bar, wanted, each),
            Reader::Npy => npy::read(self.source.file()?, bar, each),
        }
    }

    /// What a row's number counts.
    pub fn unit(&self) -> &'static str {
        if matches!(self.reader, Reader::Parquet | Reader::Npy) { "row" } else { "line" }
    }
}

/// Goes by the content where that settles it, then by the flag, the name and the look of the text.
pub fn identify(
    mut source: Source,
    options: &Options,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<File> {
    let start = source.start()?;
    let binary = match options.format {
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

    let encoding = match options.encoding {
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
    let is_xyz = options.delimiter.is_none() && !options.no_header && xyz::seems(&sample);
    let by_look = if is_json {
        Format::Geojson
    } else if is_xyz {
        Format::Xyz
    } else {
        Format::Csv
    };
    let (reader, name) = match options.format.or(by_name).unwrap_or(by_look) {
        Format::Geojson if !json::seems_lines(&sample) => (Reader::Json, "JSON".into()),
        Format::Geojson | Format::Jsonl => (Reader::JsonLines, "JSON Lines".into()),
        Format::Xyz => (Reader::Xyz, "XYZ".into()),
        table => {
            let delimiter = options.delimiter.or((table == Format::Tsv).then_some(b'\t'));
            let dialect = dialect::Dialect::detect(&sample, delimiter, options, choices)?;
            let name = dialect.to_string();
            (Reader::Delimited(dialect), name)
        }
    };
    notes.insert(0, format!("format: {name}"));
    Ok(File { source, encoding, reader })
}
