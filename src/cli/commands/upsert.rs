//! `nigh upsert`.

use anyhow::Result;
use clap::Args;

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::point::PointParts;
use crate::client::proto::{Point, UpsertRequest};
use crate::support::invalid::quoted;
use crate::support::terminal::tell;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh upsert shops bakery --at 2.35,48.85 --set open=true --set name=Poilâne
  nigh upsert drivers 7 --lon -73.99 --lat 40.73 --attributes '{\"seats\": 4}' --ttl 60s")]
pub struct Upsert {
    #[command(flatten)]
    target: CollectionName,
    /// The point's id; a point that has it is replaced whole
    #[arg(allow_negative_numbers = true)]
    id: String,
    #[command(flatten)]
    parts: PointParts,
    #[command(flatten)]
    connect: Connect,
}

impl Upsert {
    pub async fn run(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let coordinates = self.parts.place.require(&space)?;
        let id = quoted(&self.id);
        let request = UpsertRequest {
            collection: self.target.collection,
            points: vec![Point {
                id: self.id,
                coordinates,
                attributes: self.parts.attributes(),
                expire_time: None,
            }],
            ttl: self.parts.ttl()?,
        };
        let revision = client.upsert(request).await.map_err(explain)?.revision;
        tell(format_args!("stored {id} at revision {revision}"));
        Ok(())
    }
}
