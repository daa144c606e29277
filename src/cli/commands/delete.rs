//! `nigh delete`.

use anyhow::Result;
use clap::Args;

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::client::proto::DeleteRequest;
use crate::support::terminal::{counted, tell};

#[derive(Args)]
#[command(after_help = "Example:\n  nigh delete shops bakery butcher")]
pub struct Delete {
    #[command(flatten)]
    target: CollectionName,
    /// The ids; unknown ones are ignored
    #[arg(required = true, allow_negative_numbers = true)]
    ids: Vec<String>,
    #[command(flatten)]
    connect: Connect,
}

impl Delete {
    pub async fn run(self) -> Result<()> {
        let asked = counted(self.ids.len() as u64, "point");
        let request = DeleteRequest { collection: self.target.collection, ids: self.ids };
        let answer = self.connect.client().await?.delete(request).await.map_err(explain)?;
        tell(format_args!("deleted {} of {asked}", answer.deleted_count));
        Ok(())
    }
}
