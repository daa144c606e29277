//! `nigh locate`.

use anyhow::{Context, Result};
use clap::Args;

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::queries::{Queries, QueryFile};
use crate::cli::flags::query::Place;
use crate::cli::runtime::wait_for;
use crate::client::Client;
use crate::client::proto::LocateRequest;
use crate::formats::write::RowPrinter;
use crate::support::terminal::{counted, tell};

/// The rows of a file that one request asks about.
const BATCH: usize = 20_000;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh locate world --at 2.35,48.85
  nigh locate world --queries customers.csv --format csv

With --queries, --lon and --lat name columns of the file.")]
pub struct Locate {
    #[command(flatten)]
    target: CollectionName,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    file: Queries,
    #[command(flatten)]
    connect: Connect,
}

impl Locate {
    pub async fn run(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        if let Some(file) = self.file.open(&self.place, &space)? {
            return tokio::task::block_in_place(|| self.answer_file(&file, &client));
        }
        let place = self.place.find(&space)?;
        let place = place
            .context("say where, with --at X,Y, with --lon and --lat, or with --queries FILE")?;
        let mut printer = RowPrinter::new(self.output.format, vec!["zone".into()], false)?;
        for zone in self.ask(&client, place).await?.concat() {
            printer.push(vec![zone.into()], None)?;
        }
        if printer.finish()? == 0 {
            tell("no zone holds that place");
        }
        Ok(())
    }

    /// The zones of each position.
    async fn ask(&self, client: &Client, queries: Vec<f64>) -> Result<Vec<Vec<String>>> {
        let request = LocateRequest::new(&self.target.collection, queries);
        let mut messages = client.locate(request).await.map_err(explain)?;
        let mut counts = Vec::new();
        let mut zones = Vec::new();
        while let Some(message) = messages.message().await.map_err(explain)? {
            counts.extend(message.counts);
            zones.extend(message.zones);
        }
        let mut zones = zones.into_iter();
        Ok(counts.into_iter().map(|count| zones.by_ref().take(count as usize).collect()).collect())
    }

    fn answer_file(&self, file: &QueryFile, client: &Client) -> Result<()> {
        let mut printer =
            RowPrinter::new(self.output.format, vec!["query".into(), "zone".into()], false)?;
        let mut unanswered = 0;
        let mut answer = |rows: Vec<(String, Vec<f64>)>| {
            let (ids, places): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
            for (id, zones) in ids.iter().zip(wait_for(self.ask(client, places.concat()))?) {
                unanswered += u64::from(zones.is_empty());
                for zone in zones {
                    printer.push(vec![id.as_str().into(), zone.into()], None)?;
                }
            }
            anyhow::Ok(())
        };
        let mut rows = Vec::new();
        file.read("locating", |row| {
            rows.push((row.id, row.coordinates));
            if rows.len() == BATCH { answer(std::mem::take(&mut rows)) } else { Ok(()) }
        })?;
        answer(rows)?;
        printer.finish()?;
        if unanswered > 0 {
            tell(format_args!("no zone holds {} of the file", counted(unanswered, "row")));
        }
        Ok(())
    }
}
