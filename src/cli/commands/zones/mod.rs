//! `nigh zones`.

mod export;
mod import;

use anyhow::Result;
use clap::{Args, Subcommand};

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::client::proto::{DeleteZonesRequest, ListZonesRequest};
use crate::formats::write::RowPrinter;
use crate::support::terminal::{counted, tell};

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh zones import world countries.geojson --id name
  nigh zones list world
  nigh zones export world > copy.geojson
  nigh zones delete world Atlantis")]
pub struct Zones {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connect: Connect,
}

#[derive(Subcommand)]
enum Command {
    /// Store the shapes of a file as zones, in a new collection if need be
    Import(Box<import::Import>),
    /// List the zones with their attributes
    List {
        #[command(flatten)]
        target: CollectionName,
        #[command(flatten)]
        output: Output,
    },
    /// Write the zones with their shapes
    Export(export::Export),
    /// Remove zones by id
    Delete {
        #[command(flatten)]
        target: CollectionName,
        /// The ids; unknown ones are ignored
        #[arg(required = true, allow_negative_numbers = true)]
        ids: Vec<String>,
    },
}

impl Zones {
    pub async fn run(self) -> Result<()> {
        match self.command {
            Command::Import(import) => import.run(&self.connect).await,
            Command::Export(export) => export.run(&self.connect.client().await?).await,
            Command::List { target, output } => {
                let client = self.connect.client().await?;
                let mut printer = RowPrinter::new(output.format, vec!["id".into()], false)?;
                let request = ListZonesRequest {
                    without_shapes: true,
                    ..ListZonesRequest::new(target.collection)
                };
                let mut pages = client.list_zones(request).await.map_err(explain)?;
                while let Some(page) = pages.message().await.map_err(explain)? {
                    for zone in page.zones {
                        printer.push(vec![zone.id.into()], zone.attributes)?;
                    }
                }
                if printer.finish()? == 0 {
                    tell("there is no zone yet; `nigh zones import` adds some from a file");
                }
                Ok(())
            }
            Command::Delete { target, ids } => {
                let client = self.connect.client().await?;
                let asked = counted(ids.len() as u64, "zone");
                let request = DeleteZonesRequest::new(target.collection, ids);
                let answer = client.delete_zones(request).await.map_err(explain)?;
                tell(format_args!("deleted {} of {asked}", answer.deleted_count));
                Ok(())
            }
        }
    }
}
