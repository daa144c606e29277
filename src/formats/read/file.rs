//! Recognizing a file's format, and handing the file to the reader of that format.

use std::io::BufReader;

use anyhow::{Result, bail, ensure};
use indicatif::ProgressBar;

use super::archive::{self, Archive};
use super::dialect::Dialect;
use super::geopackage::{self, GeoPackage};
use super::row::{Each, Wanted};
use super::shp::{self, Shapefile};
use super::source::Source;
use super::{
    Charset, Choices, Format, Options, delimited, encoding, gpx, json, kml, las, nesting, npy,
    parquet, ply, quoting, sheets, unsupported, xml, xyz,
};
use crate::support::invalid::quoted;

/// One variant for each module that reads a format.
pub enum Reader {
    Delimited(Dialect),
    /// The source is the sheet as CSV.
    Sheet(Dialect),
    Json(json::Document),
    JsonLines,
    Parquet,
    Npy,
    Xyz,
    Gpx,
    Kml,
    Shapefile(Shapefile),
    GeoPackage(Box<GeoPackage>),
    Ply,
    Las,
}

/// How messages point to the rows of a file.
#[derive(Clone, Copy)]
pub struct Numbering {
    /// `line`, or `row` in a format without lines.
    pub unit: &'static str,
    /// Whether many rows may be on one line, so that a line alone does not tell which is meant.
    pub may_share_lines: bool,
}

/// A file whose format is known.
pub struct File {
    source: Source,
    encoding: Charset,
    pub reader: Reader,
}

impl File {
    pub fn read(&self, bar: &ProgressBar, wanted: Wanted, each: Each) -> Result<()> {
        let text = || anyhow::Ok(encoding::decode(self.source.bytes(bar)?, self.encoding));
        match &self.reader {
            Reader::Delimited(dialect) | Reader::Sheet(dialect) => {
                delimited::read(text()?, dialect, wanted, each)
            }
            Reader::Json(document) => json::read_document(text()?, document, wanted, each),
            Reader::JsonLines => json::read_lines(text()?, wanted, each),
            Reader::Xyz => xyz::read(text()?, each),
            Reader::Parquet => parquet::read(self.source.file()?, bar, wanted, each),
            Reader::Npy => npy::read(self.source.file()?, bar, each),
            Reader::Gpx => gpx::read(text()?, each),
            Reader::Kml => kml::read(text()?, wanted, each),
            Reader::Shapefile(parts) => parts.read(self.source.file()?, bar, wanted, each),
            Reader::GeoPackage(package) => package.read(bar, wanted, each),
            Reader::Ply => ply::read(BufReader::new(self.source.bytes(bar)?), each),
            Reader::Las => las::read(self.source.file()?, bar, each),
        }
    }

    /// Whether a GIS program has made it. Those add a field `Id` to every new layer, which most people
    /// leave empty or at 0.
    pub fn may_have_unused_ids(&self) -> bool {
        matches!(self.reader, Reader::Shapefile(_) | Reader::Kml | Reader::GeoPackage(_))
    }

    /// How messages point to its rows.
    pub fn numbering(&self) -> Numbering {
        Numbering { unit: self.unit(), may_share_lines: matches!(self.reader, Reader::Json(_)) }
    }

    /// What a row's number counts.
    pub fn unit(&self) -> &'static str {
        match self.reader {
            Reader::Delimited(_) | Reader::Json(_) | Reader::JsonLines | Reader::Xyz => "line",
            _ => "row",
        }
    }
}

/// Goes by the content where that settles it, then by the flag, the name and the look of the text.
pub fn identify(
    mut source: Source,
    options: &Options,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<File> {
    let mut archive = open_archive(&mut source)?;
    if let Some(outer) = archive.take_if(|it| !sheets::is_workbook(it)) {
        if outer.has("mimetype") && outer.has("content.xml") {
            return unsupported::refuse("OpenDocument", unsupported::SPREADSHEET, &source.name());
        }
        let name = outer.choose(options.entry.as_deref())?;
        notes.push(format!("file: {} in the zip archive", quoted(&name)));
        source = Source::in_archive(outer, &name)?;
        archive = open_archive(&mut source)?;
    } else {
        ensure!(options.entry.is_none(), "--entry is for a zip archive, and this is none");
    }
    let (file, name) = match archive {
        Some(archive) => {
            let (source, dialect, name) = sheets::open(&source, archive, options, choices)?;
            (File { source, encoding: Charset::UTF_8, reader: Reader::Sheet(dialect) }, name)
        }
        None => match binary_reader(&mut source, options, choices, notes)? {
            Some((reader, name)) => {
                (File { source, encoding: Charset::UTF_8, reader }, name.into())
            }
            None => identify_text(source, options, choices, notes)?,
        },
    };
    ensure!(
        options.sheet.is_none() || matches!(file.reader, Reader::Sheet(_) | Reader::GeoPackage(_)),
        "--sheet is for an .xlsx workbook and --layer for a GeoPackage, and this is {name}"
    );
    let is_document = matches!(file.reader, Reader::Json(_));
    ensure!(
        is_document || options.rows.is_none(),
        "--rows is for one JSON document, and this is {name}"
    );
    notes.insert(0, format!("format: {name}"));
    Ok(file)
}

fn open_archive(source: &mut Source) -> Result<Option<Archive>> {
    if !source.start()?.starts_with(archive::MAGIC) {
        return Ok(None);
    }
    source.unpack()?;
    Archive::open(source.file()?).map(Some)
}

/// `None` if the file is text.
fn binary_reader(
    source: &mut Source,
    options: &Options,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<Option<(Reader, &'static str)>> {
    let start = source.start()?;
    ensure!(!start.is_empty(), "it is empty");
    unsupported::check(&start, &source.name())?;
    let found = match options.format {
        _ if start.starts_with(b"PAR1") => (Reader::Parquet, "Parquet"),
        _ if start.starts_with(b"\x93NUMPY") => (Reader::Npy, "NumPy"),
        _ if start.starts_with(b"LASF") && start.contains(&0) => (Reader::Las, "LAS"),
        _ if matches!(source.extension().as_str(), "dbf" | "shx" | "prj" | "cpg") => {
            bail!("it is a part of a Shapefile; name the .shp file beside it")
        }
        _ if start.starts_with(shp::MAGIC) => {
            (Reader::Shapefile(Shapefile::open(source, options.encoding, notes)?), "Shapefile")
        }
        _ if start.starts_with(geopackage::MAGIC) => {
            source.unpack()?;
            let package = GeoPackage::open(source, options, choices)?;
            notes.push(format!("layer: {}", quoted(&package.layer.name)));
            (Reader::GeoPackage(Box::new(package)), "GeoPackage")
        }
        None if start.starts_with(b"ply\n") || start.starts_with(b"ply\r") => (Reader::Ply, "PLY"),
        Some(Format::Parquet | Format::Npy) => bail!("it does not start as that format does"),
        _ => return Ok(None),
    };
    source.unpack()?;
    Ok(Some(found))
}

fn identify_text(
    source: Source,
    options: &Options,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<(File, String)> {
    // A program that saves XML in another encoding often leaves the declaration of UTF-8.
    let declared =
        xml::declared_encoding(&source.start()?).and_then(|name| encoding::named(&name).ok());
    let declared = declared
        .filter(|it| !matches!(it, Charset::Web(it) if it.output_encoding() == encoding_rs::UTF_8));
    let encoding = match options.encoding.or(declared) {
        Some(encoding) => encoding,
        None => encoding::detect(&source, notes)?,
    };
    let sample = encoding::sample(&source, encoding)?;
    if let Some(root) = xml::root(&sample).filter(|_| options.format.is_none()) {
        let (reader, name) = match root.as_str() {
            "gpx" => (Reader::Gpx, "GPX"),
            "kml" | "Document" => (Reader::Kml, "KML"),
            other => return unsupported::refuse_xml(other, &source.name()),
        };
        return Ok((File { source, encoding, reader }, name.into()));
    }

    let text = || anyhow::Ok(encoding::decode(source.bytes(&ProgressBar::hidden())?, encoding));
    let by_name = match source.extension().as_str() {
        "jsonl" | "ndjson" | "geojsonl" | "geojsons" if !sample.starts_with('[') => {
            Some(Format::Jsonl)
        }
        "xyz" | "pts" => Some(Format::Xyz),
        "csv" | "tsv" => Some(Format::Csv),
        _ => None,
    };
    // JSON under a comment is refused as such. As a table, it would be one cell under a header.
    let is_remark = |line: &&str| ["//", "/*", "```"].iter().any(|mark| line.starts_with(mark));
    let mut lines = sample.lines().map(str::trim).filter(|line| !line.is_empty());
    let is_json =
        lines.find(|line| !is_remark(line)).is_some_and(|it| it.starts_with(['{', '[', '\x1e']));
    let is_xyz = options.delimiter.is_none() && !options.no_header && xyz::seems(&sample);
    let by_look = if is_json {
        Format::Geojson
    } else if is_xyz {
        Format::Xyz
    } else {
        Format::Csv
    };
    let (reader, name) = match options.format.or(by_name).unwrap_or(by_look) {
        Format::Geojson if !json::seems_lines(&sample) => {
            let rows = options.rows.as_deref();
            let document = nesting::examine(text()?, &source.name(), rows, choices, notes)?;
            (Reader::Json(document), "JSON".into())
        }
        Format::Geojson | Format::Jsonl => (Reader::JsonLines, "JSON Lines".into()),
        Format::Xyz => (Reader::Xyz, "XYZ".into()),
        table => {
            let delimiter = options.delimiter.or((table == Format::Tsv).then_some(b'\t'));
            let mut dialect = Dialect::detect(&sample, delimiter, options, choices)?;
            if dialect.delimiter == b'\t' && options.quoting.is_none() {
                dialect.quoting =
                    quoting::detect(text()?, dialect.header_line, dialect.headers.len())?;
            }
            let name = dialect.to_string();
            (Reader::Delimited(dialect), name)
        }
    };
    Ok((File { source, encoding, reader }, name))
}
