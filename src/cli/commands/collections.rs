//! `nigh collections`.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use clap::{Args, Subcommand};
use prost_types::Value;

use crate::cli::flags::Output;
use crate::cli::flags::collection::{CollectionName, metric_parser, schema_of};
use crate::cli::flags::confirm::Confirm;
use crate::cli::flags::connect::{Connect, explain};
use crate::client::proto::Collection;
use crate::formats::json_text as json;
use crate::formats::write::{self, Format, Grid};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;
use crate::support::terminal::{counted, tell};

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh collections list
  nigh collections create shops --metric haversine
  nigh collections create cloud --dimensions 3
  nigh collections show shops --format json
  nigh collections delete cloud")]
pub struct Collections {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connect: Connect,
}

#[derive(Subcommand)]
enum Command {
    /// List every collection
    List(Output),
    /// Make an empty collection
    Create {
        #[command(flatten)]
        target: CollectionName,
        /// How distance is measured; haversine is for longitudes and latitudes [default: euclidean]
        #[arg(long, value_parser = metric_parser(), ignore_case = true)]
        metric: Option<Metric>,
        /// Coordinates a point, from 1 to 128; haversine needs none
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=128))]
        dimensions: Option<u8>,
    },
    /// Describe one collection
    Show {
        #[command(flatten)]
        target: CollectionName,
        #[command(flatten)]
        output: Output,
    },
    /// Delete a collection and all its points
    Delete {
        #[command(flatten)]
        target: CollectionName,
        #[command(flatten)]
        confirm: Confirm,
    },
}

impl Collections {
    pub async fn run(self) -> Result<()> {
        let client = self.connect.client().await?;
        match self.command {
            Command::List(Output { format }) => {
                let all = client.list_collections().await.map_err(explain)?;
                if all.is_empty() {
                    tell("there is no collection yet; `nigh import` makes one from a file");
                }
                print(&all, format)
            }
            Command::Show { target, output } => {
                let format =
                    if output.format == Format::Json { Format::Jsonl } else { output.format };
                print(&[target.describe(&client).await.map_err(explain)?], format)
            }
            Command::Create { target, metric, dimensions } => {
                ensure!(
                    dimensions.is_some() || metric.and_then(Metric::fixed_dimensions).is_some(),
                    "give --metric haversine for longitudes and latitudes, or --dimensions N"
                );
                let schema = Schema::new(
                    dimensions.unwrap_or(0).into(),
                    metric.unwrap_or(Metric::Euclidean),
                )?;
                target.create(&client, schema).await
            }
            Command::Delete { target, confirm } => {
                let points = target.describe(&client).await.map_err(explain)?.point_count;
                let what = format!(
                    "{} with its {}",
                    quoted(&target.collection),
                    counted(points as u64, "point")
                );
                if confirm.is_needed() {
                    Confirm::deletion(&what)?;
                }
                client.delete_collection(&target.collection).await.map_err(explain)?;
                tell(format_args!("deleted {what}"));
                Ok(())
            }
        }
    }
}

fn print(collections: &[Collection], format: Format) -> Result<()> {
    const COLUMNS: [&str; 5] = ["name", "metric", "dimensions", "point_count", "revision"];
    let row = |collection: &Collection| -> Result<Vec<Value>> {
        let Collection { name, dimensions, point_count, revision, .. } = collection;
        let metric = schema_of(collection)?.metric().name();
        let numbers = [f64::from(*dimensions), *point_count as f64, *revision as f64];
        Ok([name.as_str().into(), metric.into()]
            .into_iter()
            .chain(numbers.map(Value::from))
            .collect())
    };
    let rows = collections.iter().map(row).collect::<Result<Vec<_>>>()?;
    let mut out = write::stdout();
    let mut objects =
        rows.iter().map(|row| json::object(COLUMNS.into_iter().zip(row.iter().map(json::value))));
    match format {
        Format::Json => writeln!(out, "{}", json::list(objects))?,
        Format::Jsonl => objects.try_for_each(|object| writeln!(out, "{object}"))?,
        Format::Geojson => bail!("collections have no geometry; choose another --format"),
        Format::Table | Format::Csv => {
            let mut grid = Grid::new(format == Format::Table, COLUMNS);
            rows.into_iter().try_for_each(|row| grid.push(row, None))?;
            grid.write(&mut out)?;
        }
    }
    Ok(out.flush()?)
}
