//! Tables and CSV. The first line depends on every row, so rows wait in a temporary file.

use std::collections::BTreeMap;
use std::io::{BufReader, BufWriter, Read, Seek, Write};

use anyhow::{Context, Result};
use prost::Message;
use prost_types::value::Kind;
use prost_types::{Struct, Value};
use tempfile::SpooledTempFile;
use unicode_width::UnicodeWidthStr;

use crate::formats::read::{GREAT_CIRCLES, names};
use crate::formats::spreadsheet::{Cast, Header, guard};
use crate::formats::{json_text as json, numbers};
use crate::support::terminal::{escaped, is_control};

/// With more distinct keys than this, all attributes share one column.
const MAX_KEYS: usize = 1000;
/// A table does not pad its columns beyond this.
pub const MAX_PADDED: usize = 48;
/// These fixed columns are left out if no row has a value in them.
const OPTIONAL: [&str; 2] = [names::EXPIRY, GREAT_CIRCLES];
const SPOOL_FAILED: &str = "cannot keep the rows in a temporary file in TMPDIR";

#[derive(Message)]
struct Line {
    /// A value without a kind is an empty cell.
    #[prost(message, repeated, tag = "1")]
    fixed: Vec<Value>,
    #[prost(message, optional, tag = "2")]
    attributes: Option<Struct>,
}

/// What the cells of one column have been.
#[derive(Clone, Default)]
struct ColumnStats {
    width: usize,
    numbers: usize,
    bools: usize,
    texts: usize,
    /// Of the texts, those that read as a number, and as a boolean.
    look_alikes: [usize; 2],
    /// Texts that an import would take for empty cells.
    blanks: usize,
    /// Cells that only JSON can write.
    others: usize,
}

impl ColumnStats {
    fn count(&mut self, value: &Value, allows_lines: bool) {
        match &value.kind {
            None => {}
            Some(Kind::NumberValue(_)) => self.numbers += 1,
            Some(Kind::BoolValue(_)) => self.bools += 1,
            Some(Kind::StringValue(text))
                if !text.contains(|c| is_control(c) && !(allows_lines && c == '\n')) =>
            {
                if text.trim().is_empty() {
                    self.blanks += 1;
                    return;
                }
                self.texts += 1;
                self.look_alikes[0] += usize::from(numbers::parse_faithfully(text, '.').is_some());
                self.look_alikes[1] += usize::from(numbers::parse_bool(text).is_some());
            }
            _ => self.others += 1,
        }
    }

    /// Whether plain cells would lose something.
    fn needs_json(&self, is_export: bool) -> bool {
        self.others > 0 || is_export && self.blanks > 0
    }

    fn is_empty(&self) -> bool {
        self.numbers + self.bools + self.texts + self.blanks + self.others == 0
    }

    fn cast(&self, is_export: bool) -> Cast {
        let kinds =
            [self.numbers, self.bools, self.texts].iter().filter(|&&count| count > 0).count();
        match self.texts {
            _ if self.needs_json(is_export) || kinds > 1 => Cast::Json,
            texts @ 1.. if self.look_alikes.contains(&texts) => Cast::Text,
            _ => Cast::None,
        }
    }
}

/// Some fixed columns, and then one for each attribute.
pub struct Grid {
    is_table: bool,
    /// Whether an import must get the same values back. Otherwise an empty text is an empty cell.
    pub is_export: bool,
    fixed: Vec<(String, ColumnStats)>,
    keys: BTreeMap<String, ColumnStats>,
    /// Whether some point's attributes are `{}`, which empty cells cannot say.
    has_empty_object: bool,
    spool: BufWriter<SpooledTempFile>,
    len: usize,
}

/// Where a column's cells come from.
enum Source<'a> {
    Fixed(usize),
    Key(&'a str),
    /// All the attributes, if they have no columns of their own.
    Rest {
        is_packed: bool,
    },
}

/// One column of what is written.
struct Column<'a> {
    source: Source<'a>,
    header: Header,
    stats: ColumnStats,
}

impl Grid {
    pub fn new(is_table: bool, names: impl IntoIterator<Item: Into<String>>) -> Self {
        let fixed = names.into_iter().map(|name| (name.into(), ColumnStats::default())).collect();
        let spool = BufWriter::new(SpooledTempFile::new(8 << 20));
        Self {
            is_table,
            is_export: false,
            fixed,
            keys: BTreeMap::new(),
            has_empty_object: false,
            spool,
            len: 0,
        }
    }

    pub fn push(&mut self, fixed: Vec<Value>, attributes: Option<Struct>) -> Result<()> {
        let count = |stats: &mut ColumnStats, value: &Value, is_attribute| {
            stats.count(value, is_attribute);
            if self.is_table && value.kind.is_some() {
                stats.width = stats.width.max(escaped(&json::bare(value)).width());
            }
        };
        self.fixed
            .iter_mut()
            .zip(&fixed)
            .for_each(|((_, stats), value)| count(stats, value, false));
        for (key, value) in attributes.iter().flat_map(|object| &object.fields) {
            if self.keys.len() <= MAX_KEYS {
                count(self.keys.entry(key.clone()).or_default(), value, true);
            }
        }
        self.has_empty_object |= attributes.as_ref().is_some_and(|object| object.fields.is_empty());
        let line = Line { fixed, attributes }.encode_to_vec();
        self.len += 1;
        self.spool.write_all(&[&line.len().to_le_bytes()[..], &line].concat()).context(SPOOL_FAILED)
    }

    fn columns(&self) -> Vec<Column<'_>> {
        let mut columns = Vec::new();
        for (index, (name, stats)) in self.fixed.iter().enumerate() {
            let cast = if stats.needs_json(self.is_export) { Cast::Json } else { Cast::None };
            let header = Header { name: name.clone(), is_attribute: false, cast };
            if !(OPTIONAL.contains(&name.as_str()) && stats.is_empty()) {
                columns.push(Column { source: Source::Fixed(index), header, stats: stats.clone() });
            }
        }
        let is_packed = self.keys.len() > MAX_KEYS;
        for (key, stats) in self.keys.iter().filter(|_| !is_packed) {
            let is_attribute = names::is_reserved(key)
                || self.fixed.iter().any(|(name, _)| name == key)
                || key.is_empty()
                || key.trim() != key
                || key.contains("::")
                || key.contains(|c| c == '"' || is_control(c));
            let header =
                Header { name: key.clone(), is_attribute, cast: stats.cast(self.is_export) };
            columns.push(Column { source: Source::Key(key), header, stats: stats.clone() });
        }
        if is_packed || self.has_empty_object && !self.is_table {
            let header =
                Header { name: "attributes".into(), is_attribute: false, cast: Cast::Json };
            columns.push(Column {
                source: Source::Rest { is_packed },
                header,
                stats: ColumnStats::default(),
            });
        }
        columns
    }

    pub fn write(mut self, out: &mut impl Write) -> Result<()> {
        self.spool.rewind().context(SPOOL_FAILED)?;
        let spool = std::mem::replace(self.spool.get_mut(), SpooledTempFile::new(0));
        let mut spool = BufReader::new(spool);
        let columns = self.columns();
        let mut write_row = |cells: Vec<String>| {
            if !self.is_table {
                return write_csv(out, &cells);
            }
            let padded = cells.iter().zip(&columns).map(|(cell, Column { header, stats, .. })| {
                let cell = escaped(cell);
                let width = stats.width.max(escaped(&header.name).width());
                let padding = " ".repeat(width.min(MAX_PADDED).saturating_sub(cell.width()));
                let is_numeric = stats.texts == 0 && stats.numbers > 0 || header.name == "distance";
                if is_numeric { padding + &cell } else { cell.into_owned() + &padding }
            });
            Ok(writeln!(out, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?)
        };

        let title =
            |header: &Header| if self.is_table { header.name.clone() } else { header.to_text() };
        write_row(columns.iter().map(|column| title(&column.header)).collect())?;
        for _ in 0..self.len {
            let mut len = [0; size_of::<usize>()];
            spool.read_exact(&mut len).context(SPOOL_FAILED)?;
            let mut bytes = vec![0; usize::from_le_bytes(len)];
            spool.read_exact(&mut bytes).context(SPOOL_FAILED)?;
            let line = Line::decode(&bytes[..])?;
            write_row(
                columns
                    .iter()
                    .map(|column| self.cell(&line, &column.source, column.header.cast))
                    .collect(),
            )?;
        }
        Ok(())
    }

    fn cell(&self, line: &Line, source: &Source, cast: Cast) -> String {
        let value = match (source, &line.attributes) {
            (Source::Fixed(index), _) => line.fixed.get(*index),
            (Source::Key(key), Some(object)) => object.fields.get(*key),
            (Source::Rest { is_packed }, Some(object))
                if *is_packed || object.fields.is_empty() =>
            {
                return json::attributes(object);
            }
            _ => None,
        };
        match value.filter(|value| value.kind.is_some()) {
            None => String::new(),
            Some(value) if self.is_table => json::bare(value),
            Some(value) if cast == Cast::Json => json::value(value),
            Some(value) => guard(&json::bare(value)).into(),
        }
    }
}

/// Also quotes what a spreadsheet set to another delimiter would split into a formula.
pub fn write_csv(out: &mut impl Write, cells: &[String]) -> Result<()> {
    let quoted = cells.iter().map(|cell| {
        if cell.contains([',', ';', '"', '\n']) {
            format!("\"{}\"", cell.replace('"', "\"\""))
        } else {
            cell.clone()
        }
    });
    Ok(writeln!(out, "{}", quoted.collect::<Vec<_>>().join(","))?)
}
