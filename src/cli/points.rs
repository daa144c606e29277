//! `nigh upsert`, `nigh get`, `nigh delete` and `nigh count`.

use std::collections::HashSet;
use std::io::Write;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Args;
use prost_types::value::Kind;
use prost_types::{Struct, Value};

use super::client::CollectionName;
use super::connect::{Connect, explain};
use super::input::parse_value;
use super::limits;
use super::output::{Format, Output, Printer};
use super::proto::{CountRequest, DeleteRequest, GetRequest, Point, UpsertRequest};
use super::query::{Criteria, Place, assignment};
use super::terminal::{counted, tell};
use crate::collection::quoted;
use crate::server::MAX_GET_IDS;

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
    #[arg(long, value_name = "TIME", value_parser = limits::time)]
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
        let (mut client, schema) = self.target.open(&self.connect).await?;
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
        let revision = client.upsert(request).await.map_err(explain)?.into_inner().revision;
        tell(format_args!("stored {id} at revision {revision}"));
        Ok(())
    }
}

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
        let (mut client, schema) = self.target.open(&self.connect).await?;
        let mut printer = Printer::new(self.output.format, schema, &[])?;
        let mut found = HashSet::new();
        for ids in self.ids.chunks(MAX_GET_IDS) {
            let request = GetRequest {
                collection: self.target.collection.clone(),
                ids: ids.into(),
                min_revision: 0,
            };
            for point in client.get(request).await.map_err(explain)?.into_inner().points {
                found.insert(point.id.clone());
                printer.push(Vec::new(), point)?;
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
        tell(format_args!("deleted {} of {asked}", answer.into_inner().deleted_count));
        Ok(())
    }
}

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
        let (mut client, schema) = self.target.open(&self.connect).await?;
        let filter = self.criteria.region_filter(&self.place, schema)?;
        let request = CountRequest { collection: self.target.collection, filter, min_revision: 0 };
        let count = client.count(request).await.map_err(explain)?.into_inner().count;
        let text = match self.output.format {
            Format::Table => count.to_string(),
            Format::Csv => format!("count\n{count}"),
            Format::Json | Format::Jsonl => format!("{{\"count\":{count}}}"),
            Format::Geojson => bail!("a count has no geometry; choose another --format"),
        };
        Ok(writeln!(std::io::stdout(), "{text}")?)
    }
}
