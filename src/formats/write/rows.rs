//! Rows of named values with attributes, for the answers that are not lists of points.

use std::io::Write;

use anyhow::{Result, bail};
use prost_types::{Struct, Value};

use super::grid::{Grid, MAX_PADDED, write_csv};
use super::{Format, Out, stdout};
use crate::formats::json_text as json;
use crate::formats::spreadsheet::guard;
use crate::support::terminal::escaped;

/// Writes the rows of one answer to standard output.
pub struct RowPrinter {
    format: Format,
    names: Vec<String>,
    /// Whether each row is printed as it comes, because there is no last one.
    is_live: bool,
    grid: Option<Grid>,
    /// Of a live table's columns so far.
    widths: Vec<usize>,
    out: Out,
    rows: u64,
}

impl RowPrinter {
    pub fn new(format: Format, names: Vec<String>, is_live: bool) -> Result<Self> {
        let mut out = stdout();
        let mut grid = None;
        match (format, is_live) {
            (Format::Geojson, _) => {
                bail!("this answer has no form in GeoJSON; choose another --format")
            }
            (Format::Table | Format::Csv, false) => {
                grid = Some(Grid::new(format == Format::Table, &names))
            }
            (Format::Csv, true) => {
                write_csv(&mut out, &[&names[..], &["attributes::json".into()]].concat())?
            }
            _ => {}
        }
        let widths = names.iter().map(String::len).collect();
        Ok(Self { format, names, is_live, grid, widths, out, rows: 0 })
    }

    /// `cells` has a value for each name.
    pub fn push(&mut self, cells: Vec<Value>, attributes: Option<Struct>) -> Result<()> {
        self.rows += 1;
        if let Some(grid) = &mut self.grid {
            return grid.push(cells, attributes);
        }
        let attributes = attributes.as_ref().map(json::attributes);
        if let Format::Table | Format::Csv = self.format {
            let texts = cells.iter().map(|cell| escaped(&json::bare(cell)).into_owned());
            return self.write_line(texts.chain([attributes.unwrap_or_default()]).collect());
        }
        let members = self.names.iter().map(String::as_str).zip(cells.iter().map(json::value));
        let object = json::object(members.chain(attributes.map(|text| ("attributes", text))));
        Ok(match self.rows {
            _ if !self.is_one_list() => writeln!(self.out, "{object}"),
            1 => write!(self.out, "[\n{object}"),
            _ => write!(self.out, ",\n{object}"),
        }?)
    }

    fn is_one_list(&self) -> bool {
        self.format == Format::Json && !self.is_live
    }

    fn write_line(&mut self, texts: Vec<String>) -> Result<()> {
        if self.format == Format::Csv {
            let guarded: Vec<_> = texts.iter().map(|text| guard(text).into()).collect();
            return write_csv(&mut self.out, &guarded);
        }
        for (width, text) in self.widths.iter_mut().zip(&texts) {
            *width = text.chars().count().min(MAX_PADDED).max(*width);
        }
        let header = (self.rows == 1).then_some(&self.names);
        for line in header.into_iter().chain([&texts]) {
            let widths = self.widths.iter().chain([&0]);
            let padded: Vec<_> =
                line.iter().zip(widths).map(|(text, width)| format!("{text:width$}")).collect();
            writeln!(self.out, "{}", padded.join("  ").trim_end())?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.out.flush()?)
    }

    /// Returns the number of rows. A table of none is left out.
    pub fn finish(mut self) -> Result<u64> {
        if self.is_one_list() {
            writeln!(self.out, "{}]", if self.rows == 0 { "[" } else { "\n" })?;
        }
        if let Some(grid) = self.grid.take().filter(|_| self.rows > 0 || self.format == Format::Csv)
        {
            grid.write(&mut self.out)?;
        }
        self.flush().map(|()| self.rows)
    }
}
