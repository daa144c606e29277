//! `nigh get`.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use clap::Args;

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::client::proto::GetRequest;
use crate::formats::write::Printer;
use crate::server::MAX_GET_IDS;
use crate::support::invalid::quoted;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  nigh get cities 2988507 2643743\n  nigh get shops bakery --format json"
)]
pub struct Get {
    #[command(flatten)]
    target: CollectionName,
    /// The ids; it fails if one is unknown, after printing the others
    #[arg(required = true, allow_negative_numbers = true)]
    ids: Vec<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connect: Connect,
}

impl Get {
    pub async fn run(self) -> Result<()> {
        let (client, schema) = self.target.open_with_schema(&self.connect).await?;
        let mut printer = Printer::new(self.output.format, schema, &[])?;
        let mut found = HashSet::new();
        for ids in self.ids.chunks(MAX_GET_IDS) {
            let request = GetRequest {
                collection: self.target.collection.clone(),
                ids: ids.into(),
                min_revision: 0,
            };
            for point in client.get(request).await.map_err(explain)?.points {
                found.insert(point.id.clone());
                printer.push(Vec::new(), point.into())?;
            }
        }
        printer.finish()?;
        let unknown: Vec<_> =
            self.ids.iter().filter(|id| !found.contains(*id)).map(quoted).collect();
        ensure!(
            unknown.is_empty(),
            "no point has the id {}; `nigh export` lists them all",
            unknown.join(" or ")
        );
        Ok(())
    }
}
