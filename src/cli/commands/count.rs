//! `nigh count`.

use std::io::Write;

use anyhow::{Result, bail};
use clap::Args;

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::query::{Criteria, Place};
use crate::client::proto::CountRequest;
use crate::formats::write::Format;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh count cities --where \"country = 'FR'\"
  nigh count cities --at 2.35,48.85 --within 300km
  nigh count cities --bounds -10,36,3,44")]
pub struct Count {
    #[command(flatten)]
    target: CollectionName,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    criteria: Criteria,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connect: Connect,
}

impl Count {
    pub async fn run(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let filter = self.criteria.region_filter(&self.place, &space)?;
        let request = CountRequest { collection: self.target.collection, filter, min_revision: 0 };
        let count = client.count(request).await.map_err(explain)?.count;
        let text = match self.output.format {
            Format::Table => count.to_string(),
            Format::Csv => format!("count\n{count}"),
            Format::Json | Format::Jsonl => format!("{{\"count\":{count}}}"),
            Format::Geojson => bail!("a count has no geometry; choose another --format"),
        };
        Ok(writeln!(std::io::stdout(), "{text}")?)
    }
}
