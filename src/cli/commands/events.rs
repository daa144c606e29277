//! `nigh events`.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use prost_types::Value;

use crate::cli::flags::Output;
use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::Connect;
use crate::cli::flags::reconnect::Reconnect;
use crate::cli::runtime::stop_signal;
use crate::client::proto::{Event, EventsRequest};
use crate::formats::read::names;
use crate::formats::write::{Format, RowPrinter};
use crate::support::terminal::tell_once;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh events trucks --from-oldest
  nigh events trucks --zone depot --format jsonl --cursor-file place.txt --reconnect

Each event is a line: enter, exit or cross. Ctrl-C ends it.")]
pub struct Events {
    #[command(flatten)]
    target: CollectionName,
    /// Only the events of this zone; give it once for each
    #[arg(long = "zone", value_name = "ID", allow_negative_numbers = true)]
    zones: Vec<String>,
    /// Start with the oldest event that is kept, and not with the next write
    #[arg(long, conflicts_with = "cursor")]
    from_oldest: bool,
    /// Start after this cursor
    #[arg(long, value_name = "CURSOR")]
    cursor: Option<String>,
    /// Keep the place in this file; if it exists, start from there
    #[arg(long, value_name = "FILE")]
    cursor_file: Option<PathBuf>,
    #[command(flatten)]
    reconnect: Reconnect,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connect: Connect,
}

impl Events {
    pub async fn run(mut self) -> Result<()> {
        tokio::select! {
            () = stop_signal()? => Ok(()),
            outcome = self.follow() => outcome,
        }
    }

    async fn follow(&mut self) -> Result<()> {
        let (client, schema) = self.target.open_with_schema(&self.connect).await?;
        // A cursor is of no use to someone who reads a table.
        let has_cursors = self.output.format != Format::Table;
        let mut columns =
            ["time", "revision", "kind", "cause", "zone", "id"].map(String::from).to_vec();
        columns.extend(names::of_axes(2, schema.metric().is_geographic()));
        columns.extend(has_cursors.then(|| "cursor".into()));
        let mut printer = RowPrinter::new(self.output.format, columns, true)?;

        let saved = self.cursor_file.as_deref().map(load).transpose()?.flatten();
        let mut cursor = saved.or(self.cursor.clone());
        let request = EventsRequest {
            zones: self.zones.clone(),
            ..EventsRequest::new(&self.target.collection)
        };
        loop {
            let request = match &cursor {
                Some(cursor) => request.clone().after(cursor),
                None if self.from_oldest => request.clone().starting_with_oldest(),
                None => request.clone(),
            };
            let ending = match client.events(request).await {
                Err(error) => Some(error),
                Ok(mut messages) => loop {
                    let message = match messages.message().await {
                        Ok(Some(message)) => message,
                        ending => break ending.err(),
                    };
                    self.reconnect.note_success();
                    for event in message.events {
                        print(event, has_cursors, &mut printer)?;
                    }
                    // Printed first, so that a kill can repeat events but never lose one.
                    printer.flush()?;
                    if let Some(path) = &self.cursor_file {
                        save(path, &message.cursor)
                            .with_context(|| format!("cannot write {}", path.display()))?;
                    }
                    cursor = Some(message.cursor);
                    tell_once("following; Ctrl-C ends it");
                },
            };
            self.reconnect.pause(ending).await?;
        }
    }
}

fn print(event: Event, has_cursor: bool, printer: &mut RowPrinter) -> Result<()> {
    let word = |name: &str, prefix| Value::from(name.trim_start_matches(prefix).to_lowercase());
    let mut cells = vec![
        event.time.unwrap_or_default().to_string().into(),
        (event.revision as f64).into(),
        word(event.kind().as_str_name(), "EVENT_KIND_"),
        word(event.cause().as_str_name(), "EVENT_CAUSE_"),
    ];
    let point = event.point.unwrap_or_default();
    cells.extend([event.zone, point.id].map(Value::from));
    cells.extend(point.coordinates.into_iter().map(Value::from));
    cells.extend(has_cursor.then(|| event.cursor.into()));
    printer.push(cells, point.attributes)
}

/// `None` if the file does not exist yet, or is blank.
fn load(path: &Path) -> Result<Option<String>> {
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        read => {
            let bytes = read.with_context(|| format!("cannot read {}", path.display()))?;
            let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
            Ok(Some(text.trim().to_owned()).filter(|cursor| !cursor.is_empty()))
        }
    }
}

/// Replaces the file in one step, so that it always holds a whole cursor.
fn save(path: &Path, cursor: &str) -> Result<()> {
    let path = std::path::absolute(path)?;
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    writeln!(file, "{cursor}")?;
    file.as_file().sync_data()?;
    file.persist(&path)?;
    Ok(())
}
