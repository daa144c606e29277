//! A file of points, from opening it to reading its rows.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Result, bail};
use indicatif::ProgressBar;

use super::file::{File, Numbering, Reader, identify};
use super::layout::{Layout, read_id};
use super::row::{Column, Row, Wanted};
use super::source::Source;
use super::{Choices, Located, Options, Problem, Types, names};
use crate::formats::system::Placement;
use crate::kdtree::Schema;
use crate::support::progress;

/// The layout is decided by this many rows.
const SAMPLE_ROWS: usize = 1000;

/// A file whose format and layout are known. It can be read any number of times, a row at a time.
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
        options: &Options,
        choices: &Choices,
        existing: Option<Schema>,
    ) -> Result<Self> {
        Self::of_source(Source::open(path)?, options, choices, existing)
    }

    pub(super) fn of_source(
        source: Source,
        options: &Options,
        choices: &Choices,
        existing: Option<Schema>,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let file = identify(source, options, choices, &mut notes)?;
        let mut sample = Vec::new();
        let mut first_problem = None;
        let mut seen = 0;
        let read = file.read(&ProgressBar::hidden(), Wanted::Points, &mut |number, row| {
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
        if let Reader::Delimited(dialect) | Reader::Sheet(dialect) = &file.reader {
            columns = dialect.columns();
            delimiter = Some(dialect.delimiter);
        } else if sample.is_empty() {
            bail!(first_problem.unwrap_or("it holds no rows".into()));
        }
        columns.extend(sample.iter().flat_map(Row::columns).map(Column::clone));
        columns.sort_by_key(|column| column.index);
        columns.dedup_by_key(|column| column.index);
        let mut choices = choices.clone();
        if file.may_have_unused_ids() && choices.id.is_none() {
            choices.number_rows |= !has_distinct_ids(&sample);
        }
        let mut layout =
            match (Layout::choose(&columns, &sample, &choices, existing), first_problem) {
                // The coordinates are likely in the rows that could not be read.
                (Err(_), Some(problem)) if delimiter.is_none() && 2 * sample.len() <= seen => {
                    bail!(problem)
                }
                (layout, _) => layout?,
            };
        layout.decimal = match options.decimal {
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

    pub fn numbering(&self) -> Numbering {
        self.file.numbering()
    }

    pub fn placement(&self) -> &Placement {
        &self.layout.placement
    }

    /// Takes an attribute or an expiry with one of these texts as empty.
    pub fn with_missing(mut self, texts: &[String]) -> Self {
        self.layout.missing = texts.into();
        self
    }

    pub(super) fn columns_and_decimal(&self) -> (Vec<Column>, char) {
        (self.layout.columns.clone(), self.layout.decimal)
    }

    pub fn types(&self, text: &[String]) -> Result<Types> {
        Types::new(&self.layout.columns, self.layout.decimal, text)
    }

    /// Shows `each` every row with its line, under a progress bar.
    pub fn read(
        &self,
        activity: &'static str,
        mut each: impl FnMut(u64, Result<Located, Problem>) -> Result<()>,
    ) -> Result<()> {
        let bar = progress::start(activity);
        let mut number = self.numbered_from().unwrap_or(0);
        let outcome = self.file.read(&bar, Wanted::Points, &mut |line, row| {
            number += 1;
            each(line, row.and_then(|row| self.layout.locate(row, number - 1)))
        });
        bar.finish_and_clear();
        outcome
    }
}

fn has_distinct_ids(rows: &[Row]) -> bool {
    let mut seen = HashSet::new();
    rows.iter().all(|row| own_id(row).is_some_and(|id| seen.insert(id)))
}

/// The valid id in a row's column of that name.
pub(super) fn own_id(row: &Row) -> Option<String> {
    let (_, cell) = row.cells.iter().find(|(column, _)| names::is_id(column))?;
    read_id(cell).ok()
}
