//! `nigh knn`.

use std::collections::VecDeque;

use anyhow::{Context, Result};
use clap::Args;
use prost_types::Value;
use tokio::task::JoinHandle;

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::queries::{Queries, QueryFile};
use crate::cli::flags::query::{Criteria, Place};
use crate::cli::runtime::wait_for;
use crate::client::proto::{KnnRequest, KnnResponse};
use crate::client::{self, Client, Responses};
use crate::formats::write::{Extra, Printer};
use crate::kdtree::Schema;
use crate::support::terminal::{counted, tell};

const DEFAULT_K: i32 = 10;
/// The queries of a file that are under way at once.
const IN_FLIGHT: usize = 32;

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

/// The first message of an answer, which usually is all of it, and the rest.
type Answer = (Option<KnnResponse>, Responses<KnnResponse>);

async fn ask(client: Client, request: KnnRequest) -> Result<Answer, client::Error> {
    let mut rest = client.knn(request).await?;
    Ok((rest.message().await?, rest))
}

async fn print(
    answer: Result<Answer, client::Error>,
    query: Option<&str>,
    printer: &mut Printer,
) -> Result<()> {
    let (mut next, mut rest) = answer.map_err(explain)?;
    while let Some(message) = next {
        for neighbor in message.neighbors {
            let extras = query.map(Value::from).into_iter().chain([neighbor.distance.into()]);
            printer.push(extras.collect(), neighbor.point.unwrap_or_default().into())?;
        }
        next = rest.message().await.map_err(explain)?;
    }
    Ok(())
}

impl Knn {
    pub async fn run(self) -> Result<()> {
        let (client, schema) = self.target.open(&self.connect).await?;
        let max_distance = self.criteria.max_distance(schema)?;
        let request = KnnRequest {
            collection: self.target.collection.clone(),
            k: self.k.unwrap_or(if max_distance.is_some() { 0 } else { DEFAULT_K }),
            max_distance,
            filter: self.criteria.filter(schema)?,
            ..KnnRequest::default()
        };
        if let Some(file) = self.file.open(&self.place, schema)? {
            return tokio::task::block_in_place(|| {
                self.answer_file(&file, &client, schema, &request)
            });
        }
        let query = self
            .place
            .find(schema)?
            .context("say where, with --at X,Y, with --lon and --lat, or with --queries FILE")?;
        let mut printer = Printer::new(self.output.format, schema, &[Extra::Distance])?;
        print(ask(client, KnnRequest { query, ..request }).await, None, &mut printer).await?;
        if printer.finish()? == 0 {
            tell("no point qualifies");
        }
        Ok(())
    }

    fn answer_file(
        &self,
        file: &QueryFile,
        client: &Client,
        schema: Schema,
        request: &KnnRequest,
    ) -> Result<()> {
        let mut printer =
            Printer::new(self.output.format, schema, &[Extra::Query, Extra::Distance])?;
        let mut in_flight = VecDeque::new();
        let mut unanswered = 0;
        let mut finish = |(id, answer): (String, JoinHandle<_>)| {
            let before = printer.rows;
            wait_for(async { print(answer.await?, Some(&id), &mut printer).await })?;
            unanswered += u64::from(printer.rows == before);
            anyhow::Ok(())
        };
        file.read("searching", |row| {
            let request = KnnRequest { query: row.coordinates, ..request.clone() };
            in_flight.push_back((row.id, tokio::spawn(ask(client.clone(), request))));
            in_flight.drain(..in_flight.len().saturating_sub(IN_FLIGHT)).try_for_each(&mut finish)
        })?;
        in_flight.into_iter().try_for_each(finish)?;
        printer.finish()?;
        if unanswered > 0 {
            tell(format_args!("no point qualifies for {} of the file", counted(unanswered, "row")));
        }
        Ok(())
    }
}
