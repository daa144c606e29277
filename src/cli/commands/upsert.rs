//! `nigh upsert`.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use prost_types::value::Kind;
use prost_types::{Struct, Value};

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::query::{Place, assignment};
use crate::cli::flags::units;
use crate::client::proto::{Point, UpsertRequest};
use crate::formats::read::parse_value;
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
    place: Place,
    /// The attributes, as a JSON object
    #[arg(long, value_name = "JSON", value_parser = object)]
    attributes: Option<Struct>,
    /// One attribute; a value that is not JSON is text
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, Value)>,
    /// How long the point lasts, such as 30s or 2h
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    ttl: Option<Duration>,
    #[command(flatten)]
    connect: Connect,
}

fn object(text: &str) -> Result<Struct> {
    let Some(Kind::StructValue(object)) = parse_value(text)?.kind else {
        bail!("expected a JSON object")
    };
    Ok(object)
}

impl Upsert {
    pub async fn run(mut self) -> Result<()> {
        let (client, schema) = self.target.open(&self.connect).await?;
        if !self.set.is_empty() {
            self.attributes.get_or_insert_default().fields.extend(self.set);
        }
        let coordinates = self.place.require(schema)?;
        let id = quoted(&self.id);
        let request = UpsertRequest {
            collection: self.target.collection,
            points: vec![Point {
                id: self.id,
                coordinates,
                attributes: self.attributes,
                expire_time: None,
            }],
            ttl: self.ttl.map(TryInto::try_into).transpose()?,
        };
        let revision = client.upsert(request).await.map_err(explain)?.revision;
        tell(format_args!("stored {id} at revision {revision}"));
        Ok(())
    }
}
