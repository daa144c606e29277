//! `nigh grid`.

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::query::{Criteria, Place};
use crate::client::proto::GridRequest;
use crate::client::proto::filter::Region;
use crate::formats::write::RowPrinter;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh grid cities --columns 4 --rows 2
  nigh grid cities --bounds -10,36,30,60 --where 'population > 500000' --format csv

The grid covers --bounds, or else all the points. It goes by the first two coordinates.
Each cell that has points is a line.")]
pub struct Grid {
    #[command(flatten)]
    target: CollectionName,
    /// The cells along the first coordinate
    #[arg(long, value_name = "N", default_value = "10", value_parser = clap::value_parser!(u32).range(1..=250_000))]
    columns: u32,
    /// The cells along the second coordinate
    #[arg(long, value_name = "N", default_value = "10", value_parser = clap::value_parser!(u32).range(1..=250_000))]
    rows: u32,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    criteria: Criteria,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connect: Connect,
}

impl Grid {
    pub async fn run(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let schema = space.schema;
        ensure!(schema.dimensions() >= 2, "a grid needs a collection of 2 or more dimensions");
        let name = &self.target.collection;
        let filter = self.criteria.region_filter(&self.place, &space)?;
        let area = match filter.as_ref().and_then(|filter| filter.region.as_ref()) {
            Some(Region::Bounds(bounds)) => bounds.clone(),
            _ => {
                let summary = client.summarize_collection(name).await.map_err(explain)?;
                summary.extent.context("the collection has no points to cover; give --bounds")?
            }
        };
        let [west, mut east] = [area.min[0], area.max[0]];
        // These bounds cross the antimeridian.
        if schema.metric().is_geographic() && east < west {
            east += 360.0 * ((west - east) / 360.0).ceil();
        }
        let x_edges = edges(west, east, self.columns);
        let y_edges = edges(area.min[1], area.max[1], self.rows);
        let request = GridRequest { filter, ..GridRequest::new(name, &*x_edges, &*y_edges) };
        let counts = client.grid(request).await.map_err(explain)?.counts;

        let names = ["x_min", "y_min", "x_max", "y_max", "count"].map(String::from);
        let mut printer = RowPrinter::new(self.output.format, names.into(), false)?;
        let cells = y_edges.windows(2).flat_map(|y| x_edges.windows(2).map(move |x| (x, y)));
        for ((x, y), count) in cells.zip(counts).filter(|(_, count)| *count > 0) {
            printer.push([x[0], y[0], x[1], y[1], count as f64].map(Into::into).into(), None)?;
        }
        printer.finish().map(drop)
    }
}

/// Evenly spaced. A span too short for so many cells gets fewer, and at least one.
fn edges(low: f64, high: f64, cells: u32) -> Vec<f64> {
    let step = (high - low) / f64::from(cells);
    let mut edges: Vec<_> = (0..cells).map(|at| (low + f64::from(at) * step).min(high)).collect();
    edges.push(high.max(low.next_up()));
    edges.dedup();
    edges
}
