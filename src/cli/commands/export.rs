//! `nigh export`.

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::query::{Criteria, Place};
use crate::client::proto::ScanRequest;
use crate::formats::write::{self, Printer};
use crate::kdtree::Metric;
use crate::support::terminal::{counted, tell};

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Csv,
    Jsonl,
    Json,
    Geojson,
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh export cities > cities.csv
  nigh export cities --format geojson --where \"country = 'FR'\" > france.geojson
  nigh export cities --format jsonl | nigh import copy -")]
pub struct Export {
    #[command(flatten)]
    target: CollectionName,
    /// What is written to standard output; `nigh import` gives the same points back from each
    #[arg(long, value_name = "FORMAT", default_value = "csv", ignore_case = true)]
    format: Format,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    criteria: Criteria,
    #[command(flatten)]
    connect: Connect,
}

impl Export {
    pub async fn run(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let schema = space.schema;
        let format = match self.format {
            Format::Csv => write::Format::Csv,
            Format::Jsonl => write::Format::Jsonl,
            Format::Json => write::Format::Json,
            Format::Geojson => write::Format::Geojson,
        };
        let mut printer = Printer::new(format, schema, &[])?.for_export();
        let filter = self.criteria.region_filter(&self.place, &space)?;
        let request =
            ScanRequest { collection: self.target.collection, filter, ..ScanRequest::default() };
        let mut pages = client.scan(request).await.map_err(explain)?;
        while let Some(page) =
            pages.message().await.map_err(explain).context("the export is incomplete")?
        {
            page.points.into_iter().try_for_each(|point| printer.push(Vec::new(), point.into()))?;
        }
        tell(format_args!("exported {}", counted(printer.finish()?, "point")));
        if let (Format::Csv, metric @ (Metric::Manhattan | Metric::Chebyshev | Metric::Cosine)) =
            (self.format, schema.metric())
        {
            tell(format_args!(
                "CSV does not hold the metric; import it with --metric {}",
                metric.name()
            ));
        }
        Ok(())
    }
}
