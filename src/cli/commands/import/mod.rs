//! `nigh import`: one pass that checks every row and decides the types, then one that stores them.

mod repeats;
mod upload;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use repeats::Repeats;
use upload::Upload;

use crate::cli::bad_rows::{LISTED, RowCounts};
use crate::cli::flags::collection::{CollectionName, Existing, metric_parser};
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::importing::{
    Importing, SHOWN, find_if_reachable, number_is_taken, source_name,
};
use crate::cli::flags::{Degrees, Reading, units};
use crate::cli::retry;
use crate::cli::runtime::wait_for;
use crate::client::Client;
use crate::client::proto::{CountRequest, Filter, GetRequest};
use crate::formats::read::{Choices, Format, Input, Located, Problem, Types};
use crate::formats::write::{self, Printer};
use crate::kdtree::{Metric, Schema};
use crate::server::MAX_GET_IDS;
use crate::support::invalid::quoted;
use crate::support::terminal::{counted, tell};

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh import shops shops.csv
  nigh import shops shops.xlsx --sheet 2026 --dry-run
  nigh import stops stops.txt --id stop_id --lon stop_lon --lat stop_lat
  nigh import cloud scan.xyz.gz --metric manhattan
  nigh export cities --format jsonl | nigh import copy -")]
pub struct Import {
    #[command(flatten)]
    target: CollectionName,
    /// A table, Excel, JSON, GeoJSON, Parquet, GeoPackage, Shapefile, GPX, KML, PLY, LAS, .xyz or .npy;
    /// gzipped, zipped or plain; - is standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    #[command(flatten)]
    importing: Importing,
    /// The column of the longitudes
    #[arg(long, value_name = "COLUMN", requires = "lat")]
    lon: Option<String>,
    /// The column of the latitudes
    #[arg(long, value_name = "COLUMN", requires = "lon")]
    lat: Option<String>,
    /// The columns of the coordinates, or one that holds a list of them
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',', conflicts_with_all = ["lon", "lat"])]
    coordinates: Vec<String>,
    /// How a new collection measures distance [default: haversine for degrees, else euclidean]. With
    /// haversine, a projected file is reprojected
    #[arg(long, value_parser = metric_parser(), ignore_case = true)]
    metric: Option<Metric>,
    /// How long the points without an expire_time last, such as 2h
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    ttl: Option<Duration>,
    #[command(flatten)]
    degrees: Degrees,
    /// The file's format [default: by its content and name]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    format: Option<Format>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    connect: Connect,
}

/// What the first pass found.
struct CheckedFile {
    input: Input,
    types: Types,
    rows: RowCounts,
    repeated: u64,
    /// For `--dry-run`.
    first_rows: Vec<Located>,
}

impl Import {
    pub async fn run(self) -> Result<()> {
        if self.importing.dry_run {
            return self.preview().await;
        }
        let started = Instant::now();
        let client = self.connect.client().await?;
        let name = quoted(&self.target.collection);
        let existing = self.target.find_existing(&client).await?;
        let prepare = || {
            let checked = self.check_against(existing.as_ref())?;
            if existing.is_none() {
                wait_for(self.target.create(&client, checked.input.schema()))?;
            }
            anyhow::Ok(checked)
        };
        let checked = tokio::task::block_in_place(prepare)
            .map_err(retry::with_command)
            .with_context(|| format!("nothing was imported from {}", source_name(&self.file)))?;

        let mut upload = Upload::new(client.clone(), &self.target.collection, self.ttl)?;
        let outcome = tokio::task::block_in_place(|| self.store(&checked, &mut upload));
        if let Err(error) = outcome {
            let again =
                if checked.input.numbered_from().is_some() { " with --overwrite" } else { "" };
            bail!(
                "{error:#}. {}; to finish, run it again{again}",
                upload.account(checked.input.numbering().unit).await
            );
        }
        let mut summary = format!(
            "imported {} into {name} in {:.1} s",
            counted(checked.rows.good - checked.repeated, "point"),
            started.elapsed().as_secs_f64()
        );
        summary += &checked.rows.skipped();
        if upload.expired > 0 {
            summary += &format!("; {} had already expired", upload.expired);
        }
        if checked.repeated > 0 {
            summary += &format!(
                "; {} replaced by a later one with the same id",
                counted(checked.repeated, "row")
            );
        }
        if let (Some(1..), Ok(now)) =
            (existing.map(|before| before.point_count), self.target.describe(&client).await)
        {
            summary += &format!("; it now has {}", counted(now.point_count as u64, "point"));
        }
        tell(summary);
        Ok(())
    }

    async fn preview(&self) -> Result<()> {
        let (_, existing) = find_if_reachable(&self.target, &self.connect).await?;
        let show = || {
            let checked = self.check_against(existing.as_ref())?;
            let mut printer = Printer::new(write::Format::Table, checked.input.schema(), &[])?;
            for row in checked.first_rows {
                let point = checked.types.point(row).map_err(|problem| anyhow!("{problem}"))?;
                printer.push(Vec::new(), point)?;
            }
            printer.finish()?;
            anyhow::Ok(checked.rows.good - checked.repeated)
        };
        let count =
            tokio::task::block_in_place(show).map_err(retry::with_command).with_context(|| {
                format!("nothing would be imported from {}", source_name(&self.file))
            })?;
        tell(format_args!("would import {}; nothing was stored", counted(count, "point")));
        Ok(())
    }

    fn prefixed(&self, mut row: Located) -> Result<Located, Problem> {
        self.importing.add_prefix(&mut row.id)?;
        Ok(row)
    }

    /// Checks the file, and that it goes with the collection if there is one.
    fn check_against(&self, existing: Option<&Existing>) -> Result<CheckedFile> {
        let checked = self.check(existing.map(|found| found.space.schema))?;
        let Some(Existing { client, space, point_count }) = existing else { return Ok(checked) };
        space.warn_of_mismatch(&source_name(&self.file), checked.input.placement());
        if *point_count > 0 {
            wait_for(self.protect(&checked, client))?;
            wait_for(self.compare_types(&checked.types, client));
        }
        Ok(checked)
    }

    fn check(&self, existing: Option<Schema>) -> Result<CheckedFile> {
        let choices = Choices::new(&self.importing.id, [&self.lon, &self.lat], &self.coordinates);
        let choices = Choices {
            metric: self.metric,
            number_rows: self.importing.number_rows,
            ..self.degrees.apply(choices)
        };
        let input =
            Input::open(&self.file, &self.reading.options(self.format), &choices, existing)?
                .with_missing(&self.importing.missing);
        input.notes.iter().for_each(tell);
        let mut types = input.types(&self.importing.text)?;
        let unit = input.numbering().unit;
        let mut repeats = Repeats::default();
        let mut rows = RowCounts::new(input.numbering(), self.importing.skip_invalid);
        let mut first_rows = Vec::new();
        input.read("checking", |line, row| {
            let row = row
                .and_then(|row| self.prefixed(row))
                .and_then(|row| types.observe(&row, line).map(|()| row));
            let Some(row) = rows.add(line, row) else { return Ok(()) };
            let id = if first_rows.len() < SHOWN {
                let id = row.id.clone();
                first_rows.push(row);
                id
            } else {
                row.id
            };
            if input.numbered_from().is_none() {
                repeats.add(id.into_bytes(), line)?;
            }
            Ok(())
        })?;
        rows.check("store")?;
        input.placement().describe().iter().for_each(tell);
        tell(types.describe(unit));
        let mut repeated = 0;
        repeats.finish(&mut |id, [first, again]| {
            repeated += 1;
            if repeated <= LISTED {
                tell(format_args!(
                    "repeated id: {unit} {again} replaces {unit} {first}, as both are {}",
                    quoted(id)
                ));
            }
        })?;
        if 2 * repeated >= rows.good && repeated > 0 && self.importing.id.is_none() {
            let command = retry::command(&["--number-rows"]);
            tell(format_args!(
                "warning: most rows replace one another. To keep them all: {command}"
            ));
        }
        Ok(CheckedFile { input, types, rows, repeated, first_rows })
    }

    /// Refuses to give rows the numbers of points that are there.
    async fn protect(&self, checked: &CheckedFile, client: &Client) -> Result<()> {
        let Some(first) = checked.input.numbered_from().filter(|_| !self.importing.overwrite)
        else {
            return Ok(());
        };
        let mut ids = (first..first + checked.rows.good + checked.rows.bad)
            .map(|number| format!("{}{number}", self.importing.id_prefix))
            .peekable();
        while ids.peek().is_some() {
            let request = GetRequest {
                collection: self.target.collection.clone(),
                ids: ids.by_ref().take(MAX_GET_IDS).collect(),
                min_revision: 0,
            };
            if let Some(point) = client.get(request).await.map_err(explain)?.points.first() {
                return Err(number_is_taken("point", &point.id));
            }
        }
        Ok(())
    }

    /// A filter on a key finds either its numbers or its texts, so a mixture hides points.
    async fn compare_types(&self, types: &Types, client: &Client) {
        for (name, is_text) in types.numeric_columns().take(100) {
            let (least, there, remedy) =
                if is_text { ("-1e308", "numbers", "--missing") } else { ("''", "text", "--text") };
            let filter = Filter {
                expression: format!("\"{}\" >= {least}", name.replace('"', "\"\"")),
                ..Filter::default()
            };
            let request = CountRequest {
                collection: self.target.collection.clone(),
                filter: Some(filter),
                min_revision: 0,
            };
            if client.count(request).await.is_ok_and(|answer| answer.count > 0) {
                tell(format_args!(
                    "warning: the collection has {there} under {}, so a filter will miss these rows or those; {remedy} may make them agree",
                    quoted(name)
                ));
            }
        }
    }

    fn store(&self, checked: &CheckedFile, upload: &mut Upload) -> Result<()> {
        let CheckedFile { input, types, .. } = checked;
        let mut good = 0;
        input.read("storing", |line, row| {
            match row.and_then(|row| types.point(self.prefixed(row)?)) {
                Ok(point) => {
                    upload.push(point.into(), line)?;
                    good += 1;
                    Ok(())
                }
                Err(_) if checked.rows.bad > 0 => Ok(()),
                Err(problem) => bail!(problem.at(input.numbering().unit, line)),
            }
        })?;
        upload.finish()?;
        ensure!(good == checked.rows.good, "the file changed while it was read");
        Ok(())
    }
}
