//! `nigh zones import`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use prost::Message;

use crate::cli::flags::Reading;
use crate::cli::flags::collection::{CollectionName, metric_parser, schema_of};
use crate::cli::flags::connect::explain;
use crate::cli::flags::query::{Distance, distance};
use crate::cli::runtime::wait_for;
use crate::client::Client;
use crate::client::proto::{Shape, UpsertZonesRequest, Zone};
use crate::formats::describe_schema;
use crate::formats::read::{Format, ZoneChoices, ZoneInput, ZoneRow};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;
use crate::support::terminal::{counted, tell};

/// A request takes no more zones beyond this many bytes.
const REQUEST_BYTES: usize = 1 << 20;
/// How often a request is sent again while the server says that it will pass.
const RETRIES: usize = 100;

#[derive(Args)]
pub struct Import {
    #[command(flatten)]
    target: CollectionName,
    /// GeoJSON, GeoParquet, Shapefile, KML, or a table with a column of WKT; - is standard input
    file: PathBuf,
    /// The column or property that names each zone [default: id, or else the row's number]
    #[arg(long, value_name = "COLUMN")]
    id: Option<String>,
    /// Number the zones from 1, and keep any id as an attribute
    #[arg(long, conflicts_with = "id")]
    number_rows: bool,
    /// The column of the shapes, in a table that has several
    #[arg(long, value_name = "COLUMN")]
    geometry: Option<String>,
    /// Widen each shape by this much, such as 500m: a circle of a point, a corridor of a line
    #[arg(long, value_name = "DISTANCE", value_parser = distance)]
    buffer: Option<Distance>,
    /// Of a new collection [default: haversine, unless the file names a projection]
    #[arg(long, value_parser = metric_parser(), ignore_case = true)]
    metric: Option<Metric>,
    /// The file's format, if its name and its content do not tell
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    format: Option<Format>,
    #[command(flatten)]
    reading: Reading,
}

impl Import {
    pub async fn run(&self, client: &Client) -> Result<()> {
        let existing = self.target.find(client).await?.as_ref().map(schema_of).transpose()?;
        let checked =
            self.check(existing).with_context(|| format!("cannot import {}", self.file.display()));
        let (input, schema) = checked?;
        let buffer = self.buffer.map(|it| it.in_units_of(schema, "--buffer")).transpose()?;
        if existing.is_none() {
            self.target.create(client, schema).await?;
        }
        let mut stored = 0;
        let outcome =
            tokio::task::block_in_place(|| self.store(client, &input, buffer, &mut stored));
        let zones = counted(stored, "zone");
        outcome.with_context(|| format!("stopped after {zones}"))?;
        tell(format_args!("imported {zones} into {}", quoted(&self.target.collection)));
        Ok(())
    }

    /// Reads all of the file before anything is stored.
    fn check(&self, existing: Option<Schema>) -> Result<(ZoneInput, Schema)> {
        let choices = ZoneChoices {
            id: self.id.clone(),
            number_rows: self.number_rows,
            geometry: self.geometry.clone(),
        };
        let mut input = ZoneInput::open(&self.file, &self.reading.options(self.format), &choices)?;
        input.notes.iter().for_each(tell);
        let metric = self.metric.or(existing.map(Schema::metric)).or(input.metric);
        let schema = Schema::new(2, metric.unwrap_or(Metric::Haversine))?;
        if let Some(existing) = existing {
            ensure!(
                existing == schema,
                "its zones are {}, and the collection is {}",
                describe_schema(schema),
                describe_schema(existing)
            );
        }
        let checked = input.check(schema).map_err(|error| {
            let is_out_of_range =
                metric.is_none() && error.to_string().contains("the order is longitude");
            if is_out_of_range {
                anyhow::anyhow!(
                    "{error}; if the coordinates are projected, give --metric euclidean"
                )
            } else {
                error
            }
        });
        tell(checked?);
        Ok((input, schema))
    }

    fn store(
        &self,
        client: &Client,
        input: &ZoneInput,
        buffer: Option<f64>,
        stored: &mut u64,
    ) -> Result<()> {
        let mut send = |zones: Vec<Zone>| {
            let count = zones.len() as u64;
            wait_for(send(client, UpsertZonesRequest::new(&self.target.collection, zones)))?;
            *stored += count;
            anyhow::Ok(())
        };
        let mut zones = Vec::new();
        let mut bytes = 0;
        input.read(|ZoneRow { id, source, attributes }| {
            let shape = Shape::from(source.geometry).with_buffer(buffer.unwrap_or(source.buffer));
            let zone = Zone { attributes, ..Zone::new(id, shape) };
            if bytes + zone.encoded_len() > REQUEST_BYTES && !zones.is_empty() {
                bytes = 0;
                send(std::mem::take(&mut zones))?;
            }
            bytes += zone.encoded_len();
            zones.push(zone);
            Ok(())
        })?;
        send(zones)
    }
}

/// Sending it twice does no harm, since a zone that replaces its equal causes no event.
async fn send(client: &Client, request: UpsertZonesRequest) -> Result<()> {
    let mut retries = 0..RETRIES;
    loop {
        let Err(error) = client.upsert_zones(request.clone()).await else { return Ok(()) };
        if let Some(delay) = error.retry_after().filter(|_| retries.next().is_some()) {
            tokio::time::sleep(delay).await;
            continue;
        }
        let field = error.field().unwrap_or_default();
        let index =
            field.strip_prefix("zones[").and_then(|rest| rest.split(']').next()?.parse().ok());
        return Err(match index.and_then(|at: usize| request.zones.get(at)) {
            Some(zone) => explain(error).context(format!("zone {}", quoted(&zone.id))),
            None => explain(error),
        });
    }
}
