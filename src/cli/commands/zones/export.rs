//! `nigh zones export`.

use std::io::Write;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use prost_types::Value;

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::explain;
use crate::cli::points::written;
use crate::client::Client;
use crate::client::proto::{ListZonesRequest, Zone};
use crate::formats::read::{BUFFER, GREAT_CIRCLES};
use crate::formats::write::{Grid, stdout};
use crate::formats::{json_text as json, shape};
use crate::geometry::{Edges, Source};
use crate::support::terminal::{counted, tell};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// A FeatureCollection
    Geojson,
    /// A Feature a line
    Jsonl,
    /// With a column of WKT
    Csv,
}

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    target: CollectionName,
    /// Only the zones with these ids
    #[arg(allow_negative_numbers = true)]
    ids: Vec<String>,
    /// What is written to standard output; `nigh zones import` reads each
    #[arg(long, value_name = "FORMAT", default_value = "geojson", ignore_case = true)]
    format: Format,
}

impl Export {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request =
            ListZonesRequest { ids: self.ids, ..ListZonesRequest::new(self.target.collection) };
        let mut pages = client.list_zones(request).await.map_err(explain)?;
        let mut out = stdout();
        let mut grid = Grid::new(false, ["id", "wkt", BUFFER, GREAT_CIRCLES]);
        grid.is_export = true;
        let mut count = 0;
        if self.format == Format::Geojson {
            write!(out, r#"{{"type":"FeatureCollection","features":["#)?;
        }
        while let Some(page) =
            pages.message().await.map_err(explain).context("the export is incomplete")?
        {
            for mut zone in page.zones {
                let source = take_source(&mut zone)?;
                match self.format {
                    Format::Geojson => write!(
                        out,
                        "{}\n{}",
                        if count > 0 { "," } else { "" },
                        feature(&zone, &source)?
                    )?,
                    Format::Jsonl => writeln!(out, "{}", feature(&zone, &source)?)?,
                    Format::Csv => {
                        let wkt = shape::to_wkt(&source.geometry)?;
                        let great_circles = match source.edges {
                            Edges::GreatCircles => true.into(),
                            Edges::Flat => Value::default(),
                        };
                        grid.push(
                            vec![zone.id.into(), wkt.into(), source.buffer.into(), great_circles],
                            zone.attributes,
                        )?;
                    }
                }
                count += 1;
            }
        }
        match self.format {
            Format::Geojson => writeln!(out, "\n]}}")?,
            Format::Jsonl => {}
            Format::Csv => grid.write(&mut out)?,
        }
        out.flush()?;
        tell(format_args!("exported {}", counted(count, "zone")));
        Ok(())
    }
}

fn take_source(zone: &mut Zone) -> Result<Source> {
    let shape = zone.shape.take().unwrap_or_default();
    let geometry =
        shape.geometry.context("a zone's shape is in a form that is newer than this nigh")?;
    Ok(Source {
        geometry: written(geometry),
        buffer: shape.buffer,
        edges: Edges::new(shape.great_circles),
    })
}

fn feature(zone: &Zone, source: &Source) -> Result<String> {
    let properties = zone.attributes.as_ref().map(json::attributes);
    let members = [
        ("type", json::string("Feature")),
        ("id", json::string(&zone.id)),
        ("geometry", shape::to_geojson(&source.geometry)?),
        ("properties", properties.unwrap_or("null".into())),
    ];
    let buffer = (source.buffer > 0.0).then(|| (BUFFER, json::number(source.buffer)));
    let edges = (source.edges == Edges::GreatCircles).then(|| (GREAT_CIRCLES, "true".into()));
    Ok(json::object(members.into_iter().chain(buffer).chain(edges)))
}
