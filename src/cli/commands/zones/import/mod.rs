//! `nigh zones import`: one pass that checks every row and the server's limits, then one that stores them.

mod check;
mod limits;
mod store;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use check::{CheckedFile, Settings};
use clap::Args;

use crate::cli::flags::Reading;
use crate::cli::flags::collection::{CollectionName, Existing, metric_parser};
use crate::cli::flags::connect::Connect;
use crate::cli::flags::importing::{Importing, find_if_reachable, number_is_taken, source_name};
use crate::cli::flags::query::{Distance, distance, unit_in_name};
use crate::cli::retry;
use crate::cli::runtime::wait_for;
use crate::client::Client;
use crate::formats::describe_schema;
use crate::formats::read::{Format, ZoneChoices, ZoneInput};
use crate::formats::write::{self, RowPrinter};
use crate::geometry::read::ShapeLimits;
use crate::kdtree::Metric;
use crate::support::invalid::quoted;
use crate::support::terminal::{counted, tell};

#[derive(Args)]
pub struct Import {
    #[command(flatten)]
    target: CollectionName,
    /// GeoJSON, GeoPackage, GeoParquet, Shapefile, KML, ArcGIS's JSON, or a table with a column of WKT or
    /// with points; - is standard input
    file: PathBuf,
    #[command(flatten)]
    importing: Importing,
    /// Make one zone of the rows that share an id
    #[arg(long, conflicts_with = "number_rows")]
    join_parts: bool,
    /// The column of the shapes, in a table that has several
    #[arg(long, value_name = "COLUMN")]
    geometry: Option<String>,
    /// Widen each shape by this much, such as 500m, or by the number in this column: a circle of a point,
    /// a corridor of a line
    #[arg(long, value_name = "DISTANCE|COLUMN", value_parser = buffer)]
    buffer: Option<Buffer>,
    /// Join vertices by great circles, the shorter way, as S2 and H3 do [default: if the file says so]
    #[arg(long)]
    great_circles: bool,
    /// Of a new collection [default: haversine, unless the file names a projection]. With haversine, a
    /// projected file is reprojected
    #[arg(long, value_parser = metric_parser(), ignore_case = true)]
    metric: Option<Metric>,
    /// The file's format, if its name and its content do not tell
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    format: Option<Format>,
    #[command(flatten)]
    reading: Reading,
}

/// The value of `--buffer`.
#[derive(Clone)]
enum Buffer {
    Distance(Distance),
    Column(String),
}

fn buffer(text: &str) -> Result<Buffer> {
    if text.starts_with(|c: char| c.is_ascii_digit() || "+-. ".contains(c)) {
        return distance(text).map(Buffer::Distance);
    }
    Ok(Buffer::Column(text.into()))
}

impl Import {
    pub async fn run(&self, connect: &Connect) -> Result<()> {
        if self.importing.dry_run {
            return self.preview(connect).await;
        }
        let client = connect.client().await?;
        let existing = self.target.find_existing(&client).await?;
        let checked = tokio::task::block_in_place(|| self.check(Some(&client), existing.as_ref()))
            .map_err(retry::with_command)
            .with_context(|| format!("nothing was imported from {}", source_name(&self.file)))?;
        if existing.is_none() {
            self.target.create(&client, checked.input.schema).await?;
        }

        let name = &self.target.collection;
        let mut stored = 0;
        let outcome =
            tokio::task::block_in_place(|| store::store(&checked, &client, name, &mut stored));
        let zones = counted(stored, "zone");
        if let Err(error) = outcome {
            let is_numbered = checked.input.numbered_from().is_some();
            let again = if is_numbered && stored > 0 { " with --overwrite" } else { "" };
            bail!("stopped after {zones}: {error:#}; to finish, run it again{again}");
        }
        tell(format_args!("imported {zones} into {}{}", quoted(name), checked.rows.skipped()));
        Ok(())
    }

    async fn preview(&self, connect: &Connect) -> Result<()> {
        let (client, existing) = find_if_reachable(&self.target, connect).await?;
        let checked =
            tokio::task::block_in_place(|| self.check(client.as_ref(), existing.as_ref()))
                .map_err(retry::with_command)
                .with_context(|| {
                    format!("nothing would be imported from {}", source_name(&self.file))
                })?;
        let names = ["id", "vertices"].map(String::from).into();
        let mut printer = RowPrinter::new(write::Format::Table, names, false)?;
        for row in &checked.first_rows {
            let vertices = checked.zones[&row.id].vertices as f64;
            let attributes = row.attributes(&checked.types).ok().flatten();
            printer.push(vec![row.id.as_str().into(), vertices.into()], attributes)?;
        }
        printer.finish()?;
        let zones = counted(checked.zones.len() as u64, "zone");
        tell(format_args!("would import {zones}; nothing was stored"));
        Ok(())
    }

    /// Reads all of the file, and checks it against the collection and the server where there are such.
    fn check(
        &self,
        client: Option<&Client>,
        existing: Option<&Existing>,
    ) -> Result<CheckedFile<'_>> {
        let input = self.open(existing)?;
        let buffer = match &self.buffer {
            Some(Buffer::Distance(all)) => Some(all.in_units_of(input.schema, "--buffer")?),
            _ => None,
        };
        let mut buffer_unit = 1.0;
        if matches!(self.buffer, Some(Buffer::Column(_))) && input.schema.metric().is_geographic() {
            let (unit, meters) = unit_in_name(input.buffer_column()).unwrap_or(("m", 1.0));
            tell(format_args!("buffers: {}, in {unit}", quoted(input.buffer_column())));
            buffer_unit = meters;
        }
        let limits = client.and_then(|client| wait_for(limits::of_server(client)));
        let settings = Settings {
            importing: &self.importing,
            buffer,
            buffer_unit,
            great_circles: self.great_circles,
            joins_parts: self.join_parts,
            limits: limits.map_or(ShapeLimits::NONE, |limits| ShapeLimits {
                vertices: limits.max_polygon_vertices as usize,
                memory: limits.max_shape_memory as usize,
            }),
        };
        let checked = check::check(input, settings)?;

        let mut stored = limits::Stored::default();
        if let Some(Existing { client, .. }) = existing {
            stored = wait_for(limits::Stored::find(client, &self.target.collection, &checked))?;
        }
        if let Some(id) = stored.replaced.iter().min_by_key(|id| (id.len(), *id))
            && checked.input.numbered_from().is_some()
            && !self.importing.overwrite
        {
            return Err(number_is_taken("zone", id));
        }
        if let Some(limits) = limits {
            limits::check(&checked, &stored, limits)?;
        }
        Ok(checked)
    }

    fn open(&self, existing: Option<&Existing>) -> Result<ZoneInput> {
        let choices = ZoneChoices {
            id: self.importing.id.clone(),
            number_rows: self.importing.number_rows,
            joins_parts: self.join_parts,
            geometry: self.geometry.clone(),
            buffer: match &self.buffer {
                Some(Buffer::Column(name)) => Some(name.clone()),
                _ => None,
            },
            metric: self.metric,
            missing: self.importing.missing.clone(),
        };
        let options = self.reading.options(self.format);
        let metric = existing.map(|found| found.space.schema.metric());
        let input = ZoneInput::open(&self.file, &options, &choices, metric)?;
        input.notes.iter().for_each(tell);
        ensure!(
            !self.join_parts || input.numbered_from().is_none(),
            "--join-parts needs ids; name their column with --id"
        );
        let Some(Existing { space, .. }) = existing else { return Ok(input) };
        ensure!(
            space.schema == input.schema,
            "its zones are {}, and the collection is {}",
            describe_schema(input.schema),
            describe_schema(space.schema)
        );
        let name = source_name(&self.file);
        if self.metric.is_some() {
            space.warn_of_mismatch(&name, input.placement());
        } else {
            let way_out = format!("give --metric {}", space.schema.metric().name());
            space.check_shapes(&name, input.placement(), &way_out)?;
        }
        Ok(input)
    }
}
