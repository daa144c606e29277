//! `nigh knn`.

mod from_file;

use anyhow::{Context, Result};
use clap::Args;

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::queries::Queries;
use crate::cli::flags::query::{Criteria, Place};
use crate::client::proto::{KnnRequest, Neighbor};
use crate::formats::write::{Extra, Printer};
use crate::support::terminal::tell;
use from_file::answer_file;

const DEFAULT_K: i32 = 10;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh knn cities --at 2.35,48.85 -k 5
  nigh knn cities --lon -73.99 --lat 40.73 --within 50km --where 'population > 500000'
  nigh knn cities --queries stores.csv -k 1 --format csv

With --queries, --lon and --lat name columns of the file.")]
pub struct Knn {
    #[command(flatten)]
    target: CollectionName,
    #[command(flatten)]
    place: Place,
    /// How many neighbors [default: 10, or all with --within]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(i32).range(1..))]
    k: Option<i32>,
    #[command(flatten)]
    criteria: Criteria,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    file: Queries,
    #[command(flatten)]
    connect: Connect,
}

impl Knn {
    pub async fn run(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let schema = space.schema;
        let max_distance = self.criteria.max_distance(schema)?;
        let request = KnnRequest {
            collection: self.target.collection.clone(),
            k: self.k.unwrap_or(if max_distance.is_some() { 0 } else { DEFAULT_K }),
            max_distance,
            filter: self.criteria.filter(&space)?,
            ..KnnRequest::default()
        };
        if let Some(file) = self.file.open(&self.place, &space)? {
            let printer =
                Printer::new(self.output.format, schema, &[Extra::Query, Extra::Distance])?;
            return tokio::task::block_in_place(|| {
                answer_file(&file, &client, schema, &request, printer)
            });
        }
        let query = self
            .place
            .find(&space)?
            .context("say where, with --at X,Y, with --lon and --lat, or with --queries FILE")?;
        let mut printer = Printer::new(self.output.format, schema, &[Extra::Distance])?;
        let mut answer = client.knn(KnnRequest { query, ..request }).await.map_err(explain)?;
        while let Some(message) = answer.message().await.map_err(explain)? {
            for Neighbor { point, distance, .. } in message.neighbors {
                printer.push(vec![distance.into()], point.unwrap_or_default().into())?;
            }
        }
        if printer.finish()? == 0 {
            tell("no point qualifies");
        }
        Ok(())
    }
}
