//! `nigh watch`.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use prost_types::Value;

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::Connect;
use crate::cli::flags::query::{Criteria, Place};
use crate::cli::flags::reconnect::Reconnect;
use crate::cli::flags::{Output, units};
use crate::cli::runtime::stop_signal;
use crate::client::proto::{Point, WatchRequest, WatchResponse};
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
    reconnect: Reconnect,
    #[command(flatten)]
    criteria: Criteria,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connect: Connect,
}

impl Watch {
    pub async fn run(mut self) -> Result<()> {
        tokio::select! {
            () = stop_signal()? => Ok(()),
            outcome = self.follow() => outcome,
        }
    }

    async fn follow(&mut self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let mut extras = vec![Extra::Revision, Extra::Change];
        let collection = self.target.collection.clone();
        let heartbeat = self.heartbeat.map(TryInto::try_into).transpose()?;
        let request = if let Some(k) = self.k {
            extras.push(Extra::Distance);
            let filter = self.criteria.filter_around(&self.place, &space)?;
            let query = self.place.require(&space)?;
            WatchRequest { collection, filter, query, k, min_revision: 0, heartbeat }
        } else {
            let filter = self
                .criteria
                .region_filter(&self.place, &space)
                .context("without -k it follows a region")?;
            WatchRequest { collection, filter, heartbeat, ..WatchRequest::default() }
        };

        let printer = Printer::new(self.output.format, space.schema, &extras)?;
        let mut lines = Lines {
            printer,
            extras: extras.len(),
            shown: HashSet::new(),
            unconfirmed: HashSet::new(),
        };
        loop {
            let ending = match client.watch(request.clone()).await {
                Err(error) => Some(error),
                Ok(mut changes) => loop {
                    match changes.message().await {
                        Ok(Some(message)) => lines.print(message)?,
                        ending => break ending.err(),
                    }
                    self.reconnect.note_success();
                },
            };
            self.reconnect.pause(ending).await?;
            lines.unconfirmed.extend(lines.shown.drain());
        }
    }
}

/// Prints changes so that they add up to the answer, also across a new watch.
struct Lines {
    printer: Printer,
    extras: usize,
    /// The ids that have entered and not left.
    shown: HashSet<String>,
    /// Those of an earlier watch, until the new one's first answer is complete.
    unconfirmed: HashSet<String>,
}

impl Lines {
    fn print(&mut self, message: WatchResponse) -> Result<()> {
        let mut print = |change: &str, point: Point, distance: Value| {
            let values = [(message.revision as f64).into(), change.into(), distance];
            self.printer.push(values.into_iter().take(self.extras).collect(), point.into())
        };
        for id in message.left {
            self.shown.remove(&id);
            print("left", Point::new(id, []), Value::default())?;
        }
        for found in message.entered.into_iter().chain(message.updated) {
            let point = found.point.unwrap_or_default();
            let is_known =
                self.unconfirmed.remove(&point.id) | !self.shown.insert(point.id.clone());
            print(if is_known { "updated" } else { "entered" }, point, found.distance.into())?;
        }
        if message.complete {
            for id in self.unconfirmed.drain() {
                print("left", Point::new(id, []), Value::default())?;
            }
        }
        self.printer.flush()?;
        if message.complete {
            tell_once("watching; Ctrl-C ends it");
        }
        Ok(())
    }
}
