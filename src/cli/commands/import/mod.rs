//! `nigh import`: one pass that checks every row and decides the types, then one that stores them.

mod repeats;
mod retry;
mod upload;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use repeats::Repeats;
use upload::Upload;

use crate::cli::flags::collection::{CollectionName, metric_parser, schema_of};
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::{Degrees, Reading, units};
use crate::cli::runtime::wait_for;
use crate::client::Client;
use crate::client::proto::{Collection, CountRequest, Filter, GetRequest};
use crate::collection::check_id;
use crate::formats::read::{Advice, Choices, Format, Input, Located, Problem, Types};
use crate::formats::write::{self, Printer};
use crate::kdtree::{Metric, Schema};
use crate::server::MAX_GET_IDS;
use crate::support::invalid::quoted;
use crate::support::terminal::{counted, tell};

/// Without `--skip-invalid`, only this many bad rows are listed.
const LISTED: u64 = 10;
/// `--dry-run` shows this many points.
const SHOWN: usize = 5;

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
    /// A table, Excel, JSON, GeoJSON, Parquet, Shapefile, GPX, KML, PLY, LAS, .xyz or .npy; gzipped,
    /// zipped or plain; - is standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// The column of the ids [default: id, or else the rows' numbers]
    #[arg(long, value_name = "COLUMN")]
    id: Option<String>,
    /// Number the rows even if a column is named id
    #[arg(long, conflicts_with = "id")]
    number_rows: bool,
    /// Put this before every id, to keep one file's apart from another's
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    id_prefix: String,
    /// Let numbered rows replace the points that have those numbers
    #[arg(long)]
    overwrite: bool,
    /// The column of the longitudes
    #[arg(long, value_name = "COLUMN", requires = "lat")]
    lon: Option<String>,
    /// The column of the latitudes
    #[arg(long, value_name = "COLUMN", requires = "lon")]
    lat: Option<String>,
    /// The columns of the coordinates, or one that holds a list of them
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',', conflicts_with_all = ["lon", "lat"])]
    coordinates: Vec<String>,
    /// How a new collection measures distance [default: haversine for degrees, else euclidean]
    #[arg(long, value_parser = metric_parser(), ignore_case = true)]
    metric: Option<Metric>,
    /// Keep these columns as text, even if they hold only numbers
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    text: Vec<String>,
    /// Take an attribute or an expiry with this text, such as NA, as empty
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// Store the good rows and list the bad ones, in place of storing nothing
    #[arg(long)]
    skip_invalid: bool,
    /// How long the points without an expire_time last, such as 2h
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    ttl: Option<Duration>,
    /// Check the file, show what was inferred and the first points, and store nothing
    #[arg(long)]
    dry_run: bool,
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
    good: u64,
    bad: u64,
    repeated: u64,
    /// For `--dry-run`.
    first_rows: Vec<Located>,
}

impl Import {
    pub async fn run(self) -> Result<()> {
        if self.dry_run {
            return self.preview().await;
        }
        let started = Instant::now();
        let client = self.connect.client().await?;
        let name = quoted(&self.target.collection);
        let existing = self.target.find(&client).await?;
        let prepare = || {
            let checked = self.check_against(existing.as_ref().map(|found| (&client, found)))?;
            if existing.is_none() {
                wait_for(self.target.create(&client, checked.input.schema()))?;
            }
            anyhow::Ok(checked)
        };
        let checked = tokio::task::block_in_place(prepare)
            .map_err(retry::with_command)
            .with_context(|| format!("nothing was imported from {}", self.source()))?;

        let mut upload = Upload::new(client.clone(), &self.target.collection, self.ttl)?;
        let outcome = tokio::task::block_in_place(|| self.store(&checked, &mut upload));
        if let Err(error) = outcome {
            let again =
                if checked.input.numbered_from().is_some() { " with --overwrite" } else { "" };
            bail!(
                "{error:#}. {}; to finish, run it again{again}",
                upload.account(checked.input.unit()).await
            );
        }
        let mut summary = format!(
            "imported {} into {name} in {:.1} s",
            counted(checked.good - checked.repeated, "point"),
            started.elapsed().as_secs_f64()
        );
        if checked.bad > 0 {
            summary += &format!("; skipped {}", counted(checked.bad, "bad row"));
        }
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

    /// Without a server, it goes on as for a new collection.
    async fn preview(&self) -> Result<()> {
        let existing = match self.connect.client().await {
            Ok(client) => self.target.find(&client).await?.map(|found| (client, found)),
            Err(error) => {
                tell(format_args!("note: taking the collection as new, since {error}"));
                None
            }
        };
        let show = || {
            let checked =
                self.check_against(existing.as_ref().map(|(client, found)| (client, found)))?;
            let mut printer = Printer::new(write::Format::Table, checked.input.schema(), &[])?;
            for row in checked.first_rows {
                let point = checked.types.point(row).map_err(|problem| anyhow!("{problem}"))?;
                printer.push(Vec::new(), point)?;
            }
            printer.finish()?;
            anyhow::Ok(checked.good - checked.repeated)
        };
        let count = tokio::task::block_in_place(show)
            .map_err(retry::with_command)
            .with_context(|| format!("nothing would be imported from {}", self.source()))?;
        tell(format_args!("would import {}; nothing was stored", counted(count, "point")));
        Ok(())
    }

    fn source(&self) -> String {
        if self.file.as_os_str() == "-" {
            "standard input".into()
        } else {
            self.file.display().to_string()
        }
    }

    fn prefixed(&self, mut row: Located) -> Result<Located, Problem> {
        row.id.insert_str(0, &self.id_prefix);
        check_id(row.id.as_bytes())
            .map_err(|invalid| Problem::new(invalid.within("the id with --id-prefix")))?;
        Ok(row)
    }

    /// Checks the file, and that it goes with the collection if there is one.
    fn check_against(&self, existing: Option<(&Client, &Collection)>) -> Result<CheckedFile> {
        let checked = self.check(existing.map(|(_, found)| schema_of(found)).transpose()?)?;
        if let Some((client, _)) = existing.filter(|(_, found)| found.point_count > 0) {
            wait_for(self.protect(&checked, client))?;
            wait_for(self.compare_types(&checked.types, client));
        }
        Ok(checked)
    }

    fn check(&self, existing: Option<Schema>) -> Result<CheckedFile> {
        let choices = Choices::new(&self.id, [&self.lon, &self.lat], &self.coordinates);
        let choices = Choices {
            metric: self.metric,
            number_rows: self.number_rows,
            ..self.degrees.apply(choices)
        };
        let input =
            Input::open(&self.file, &self.reading.options(self.format), &choices, existing)?
                .with_missing(&self.missing);
        input.notes.iter().for_each(tell);
        let mut types = input.types(&self.text)?;
        let unit = input.unit();
        let mut repeats = Repeats::default();
        let mut good = 0;
        let mut bad = 0;
        let mut first_rows = Vec::new();
        // The flags that would mend every bad row so far.
        let mut mending = None;
        input.read("checking", |line, row| {
            match row
                .and_then(|row| self.prefixed(row))
                .and_then(|row| types.observe(&row, line).map(|()| row))
            {
                Ok(row) => {
                    good += 1;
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
                }
                Err(problem) => {
                    bad += 1;
                    let is_same = mending.is_none_or(|flags| flags == problem.flags);
                    mending = Some(if is_same { problem.flags } else { &[] });
                    if self.skip_invalid || bad <= LISTED {
                        tell(format_args!(
                            "{}{}",
                            if self.skip_invalid { "skipping " } else { "" },
                            problem.at(unit, line)
                        ));
                    }
                }
            }
            Ok(())
        })?;
        if bad > 0 {
            let shown = if bad > LISTED {
                format!(", of which the first {LISTED} are above")
            } else {
                String::new()
            };
            let problem = format!("it has {}{shown}", counted(bad, "bad row"));
            match mending.unwrap_or_default() {
                _ if good > 0 && self.skip_invalid => {}
                [] if good == 0 => bail!("every row is bad"),
                [] => {
                    let problem = problem + "; fix that, or give --skip-invalid to store the rest";
                    return Err(Advice::error(problem, &["--skip-invalid"]));
                }
                flags => return Err(Advice::error(problem, flags)),
            }
        }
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
        if 2 * repeated >= good && repeated > 0 && self.id.is_none() {
            let command = retry::command(&["--number-rows"]);
            tell(format_args!(
                "warning: most rows replace one another. To keep them all: {command}"
            ));
        }
        Ok(CheckedFile { input, types, good, bad, repeated, first_rows })
    }

    /// Refuses to give rows the numbers of points that are there.
    async fn protect(&self, checked: &CheckedFile, client: &Client) -> Result<()> {
        let Some(first) = checked.input.numbered_from().filter(|_| !self.overwrite) else {
            return Ok(());
        };
        let mut ids = (first..first + checked.good + checked.bad)
            .map(|number| format!("{}{number}", self.id_prefix))
            .peekable();
        while ids.peek().is_some() {
            let request = GetRequest {
                collection: self.target.collection.clone(),
                ids: ids.by_ref().take(MAX_GET_IDS).collect(),
                min_revision: 0,
            };
            if let Some(point) = client.get(request).await.map_err(explain)?.points.first() {
                bail!(
                    "its rows have no ids, and the collection already has a point numbered {}; give --id-prefix TEXT to add them, --overwrite to replace, or --id COLUMN",
                    quoted(&point.id)
                );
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
                Err(_) if checked.bad > 0 => Ok(()),
                Err(problem) => bail!(problem.at(input.unit(), line)),
            }
        })?;
        upload.finish()?;
        ensure!(good == checked.good, "the file changed while it was read");
        Ok(())
    }
}
