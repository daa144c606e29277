//! `nigh delete`.

use anyhow::{Context, Result};
use clap::{ArgGroup, Args};

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::confirm::Confirm;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::query::{Criteria, Place};
use crate::client::proto::{CountRequest, DeleteRequest, DeleteWhereRequest};
use crate::support::terminal::{counted, tell};

#[derive(Args)]
#[command(
    group(ArgGroup::new("which").required(true).multiple(true).args(["ids", "condition", "bounds", "shape", "zone", "within"])),
    override_usage = "nigh delete [OPTIONS] <COLLECTION> <IDS>...\n       nigh delete [OPTIONS] <COLLECTION> --where <CONDITION>",
    after_help = "\
Examples:
  nigh delete shops bakery butcher
  nigh delete drivers --where \"seen < TIMESTAMP '2026-01-01T00:00:00Z'\"
  nigh delete shops --shape flooded.geojson --yes"
)]
pub struct Delete {
    #[command(flatten)]
    target: CollectionName,
    /// The ids; unknown ones are ignored
    #[arg(allow_negative_numbers = true, conflicts_with_all = ["Place", "Criteria"])]
    ids: Vec<String>,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    criteria: Criteria,
    #[command(flatten)]
    confirm: Confirm,
    #[command(flatten)]
    connect: Connect,
}

impl Delete {
    pub async fn run(self) -> Result<()> {
        if self.ids.is_empty() { self.by_filter().await } else { self.by_id().await }
    }

    async fn by_id(self) -> Result<()> {
        let asked = counted(self.ids.len() as u64, "point");
        let request = DeleteRequest { collection: self.target.collection, ids: self.ids };
        let answer = self.connect.client().await?.delete(request).await.map_err(explain)?;
        tell(format_args!("deleted {} of {asked}", answer.deleted_count));
        Ok(())
    }

    async fn by_filter(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let collection = &self.target.collection;
        let filter = self.criteria.region_filter(&self.place, &space)?;
        let filter = filter.context("say which points, by id or with --where")?;
        if self.confirm.is_needed() {
            let request = CountRequest::new(collection).with_filter(filter.clone());
            let count = client.count(request).await.map_err(explain)?.count;
            Confirm::deletion(&format!(
                "all that qualify, now {}",
                counted(count as u64, "point")
            ))?;
        }
        let request = DeleteWhereRequest::new(collection, filter);
        let answer = client.delete_where(request).await.map_err(explain)?;
        tell(format_args!("deleted {}", counted(answer.deleted_count as u64, "point")));
        Ok(())
    }
}
