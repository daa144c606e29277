//! `nigh watch`.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use prost_types::Value;

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::query::{Criteria, Place};
use crate::cli::flags::{Output, units};
use crate::cli::runtime::stop_signal;
use crate::client::proto::{Point, WatchRequest};
use crate::formats::write::{Extra, Printer};
use crate::support::terminal::tell_once;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh watch drivers --at 2.35,48.85 -k 3 --where free
  nigh watch drivers --at 2.35,48.85 --within 2km --format json

Each change is a line, in every format: entered, updated or left. Ctrl-C ends it.")]
pub struct Watch {
    #[command(flatten)]
    target: CollectionName,
    #[command(flatten)]
    place: Place,
    /// Follow this many nearest points; without it, follow all that qualify
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(i32).range(1..=1000))]
    k: Option<i32>,
    /// Have the server send an empty message after this much silence, to keep a proxy from ending the watch
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    heartbeat: Option<Duration>,

    #[command(flatten)]
    criteria: Criteria,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connect: Connect,
}

impl Watch {
    pub async fn run(self) -> Result<()> {
        tokio::select! {
            () = stop_signal()? => Ok(()),
            outcome = self.follow() => outcome,
        }
    }

    async fn follow(&self) -> Result<()> {
        let (client, schema) = self.target.open(&self.connect).await?;
        let mut extras = vec![Extra::Revision, Extra::Change];
        let collection = self.target.collection.clone();
        let heartbeat = self.heartbeat.map(TryInto::try_into).transpose()?;
        let request = if let Some(k) = self.k {
            extras.push(Extra::Distance);
            let filter = self.criteria.filter_around(&self.place, schema)?;
            let query = self.place.require(schema)?;
            WatchRequest { collection, filter, query, k, min_revision: 0, heartbeat }
        } else {
            let filter = self
                .criteria
                .region_filter(&self.place, schema)
                .context("without -k it follows a region")?;
            WatchRequest { collection, filter, heartbeat, ..WatchRequest::default() }
        };

        let mut printer = Printer::new(self.output.format, schema, &extras)?;
        let mut changes = client.watch(request).await.map_err(explain)?;
        while let Some(message) = changes.message().await.map_err(explain)? {
            let left = message
                .left
                .into_iter()
                .map(|id| ("left", Point { id, ..Point::default() }, Value::default()));
            let present = [("entered", message.entered), ("updated", message.updated)]
                .into_iter()
                .flat_map(|(change, all)| {
                    all.into_iter().map(move |found| {
                        (change, found.point.unwrap_or_default(), found.distance.into())
                    })
                });
            for (change, point, distance) in left.chain(present) {
                let values = [(message.revision as f64).into(), change.into(), distance];
                printer.push(values.into_iter().take(extras.len()).collect(), point.into())?;
            }
            printer.flush()?;
            if message.complete {
                tell_once("watching; Ctrl-C ends it");
            }
        }
        bail!("the server ended the watch; run it again")
    }
}
