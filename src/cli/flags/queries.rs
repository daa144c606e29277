//! Taking the places of a command from a file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;

use super::query::Place;
use super::{Degrees, Reading};
use crate::cli::bad_rows::RowCounts;
use crate::cli::retry;
use crate::cli::space::Space;
use crate::formats::read::{Choices, Input, Located};
use crate::support::terminal::tell;

/// A file of places, in place of `--at`.
#[derive(Args)]
pub struct Queries {
    /// Answer each row of this file, in any format that `nigh import` reads; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "at")]
    queries: Option<PathBuf>,
    /// The column that names each query [default: id, or else the row's number]
    #[arg(long, value_name = "COLUMN", requires = "queries")]
    id: Option<String>,
    /// The columns of each query's coordinates
    #[arg(
        long,
        value_name = "COLUMN,...",
        value_delimiter = ',',
        requires = "queries",
        conflicts_with = "lon"
    )]
    coordinates: Vec<String>,
    /// Answer the file's good rows and list the bad ones, in place of answering none
    #[arg(long, requires = "queries")]
    skip_invalid: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    degrees: Degrees,
}

/// A file of places whose rows have all been checked.
pub struct QueryFile {
    input: Input,
    has_bad_rows: bool,
}

impl Queries {
    /// `None` without `--queries`. With it, `--lon` and `--lat` name columns.
    pub fn open(&self, place: &Place, space: &Space) -> Result<Option<QueryFile>> {
        let Some(path) = &self.queries else { return Ok(None) };
        let checked = self.check(path, place, space).map_err(retry::with_command);
        checked.map(Some).with_context(|| format!("cannot use {}", path.display()))
    }

    fn check(&self, path: &Path, place: &Place, space: &Space) -> Result<QueryFile> {
        let choices = Choices::new(&self.id, [&place.lon, &place.lat], &self.coordinates);
        let choices = self.degrees.apply(choices);
        let input = Input::open(path, &self.reading.options(None), &choices, Some(space.schema))?;
        input.notes.iter().for_each(tell);
        space.warn_of_mismatch("--queries", input.placement());
        let mut rows = RowCounts::new(input.numbering(), self.skip_invalid);
        input.read("checking", |line, row| {
            rows.add(line, row);
            Ok(())
        })?;
        rows.check("answer")?;
        input.placement().describe().iter().for_each(tell);
        Ok(QueryFile { input, has_bad_rows: rows.bad > 0 })
    }
}

impl QueryFile {
    /// Shows `each` the good rows.
    pub fn read(
        &self,
        activity: &'static str,
        mut each: impl FnMut(Located) -> Result<()>,
    ) -> Result<()> {
        self.input.read(activity, |line, row| match row {
            Ok(row) => each(row),
            Err(_) if self.has_bad_rows => Ok(()),
            Err(problem) => bail!(problem.at(self.input.numbering().unit, line)),
        })
    }
}
