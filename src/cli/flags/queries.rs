//! Taking the places of a command from a file.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;

use super::query::Place;
use super::{Degrees, Reading};
use crate::formats::read::{Choices, Input, Located};
use crate::kdtree::Schema;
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
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    degrees: Degrees,
}

/// A file of places whose rows have all been checked.
pub struct QueryFile(Input);

impl Queries {
    /// `None` without `--queries`. With it, `--lon` and `--lat` name columns.
    pub fn open(&self, place: &Place, schema: Schema) -> Result<Option<QueryFile>> {
        let Some(path) = &self.queries else { return Ok(None) };
        let choices = Choices::new(&self.id, [&place.lon, &place.lat], &self.coordinates);
        let choices = self.degrees.apply(choices);
        let checked = Input::open(path, &self.reading.options(None), &choices, Some(schema))
            .map(QueryFile)
            .and_then(|file| {
                file.0.notes.iter().for_each(tell);
                file.read("checking", |_| Ok(())).map(|()| file)
            });
        checked.map(Some).with_context(|| format!("cannot use {}", path.display()))
    }
}

impl QueryFile {
    pub fn read(
        &self,
        activity: &'static str,
        mut each: impl FnMut(Located) -> Result<()>,
    ) -> Result<()> {
        self.0.read(activity, |line, row| {
            each(row.map_err(|problem| anyhow!(problem.at(self.0.unit(), line)))?)
        })
    }
}
