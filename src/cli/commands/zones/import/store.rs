//! The second pass over a file of zones, which joins their parts and sends them in batches.

use std::collections::HashMap;

use anyhow::{Result, anyhow, ensure};
use prost::Message;
use prost_types::Struct;

use super::check::CheckedFile;
use crate::cli::flags::connect::explain;
use crate::cli::runtime::wait_for;
use crate::client::Client;
use crate::client::proto::{UpsertZonesRequest, Zone};
use crate::formats::read::Problem;
use crate::formats::shape;
use crate::geometry::{Part, Source};
use crate::support::invalid::quoted;
use crate::support::terminal::tell_once;

/// A request takes no more zones beyond this many bytes.
const REQUEST_BYTES: usize = 1 << 20;
/// How often a request is sent again while the server says that it will pass.
const RETRIES: usize = 100;
const CHANGED: &str = "the file changed while it was read";

/// The rows so far of a zone that has several.
#[derive(Default)]
struct Joined {
    rows: usize,
    parts: Vec<Part>,
    /// Those on which all the rows agree.
    attributes: Option<Struct>,
}

impl Joined {
    fn add(&mut self, source: &Source, attributes: Option<Struct>) -> Result<()> {
        self.parts.extend(shape::parts(&source.geometry)?);
        self.rows += 1;
        if self.rows == 1 {
            self.attributes = attributes;
            return Ok(());
        }
        let own = attributes.unwrap_or_default().fields;
        let agreed = &mut self.attributes.get_or_insert_default().fields;
        let differs = |key: &&String| agreed.get(*key) != own.get(*key);
        if let Some(key) = agreed.keys().chain(own.keys()).find(differs) {
            tell_once(format_args!(
                "note: a joined zone keeps only the attributes that all its parts share, and so loses {}",
                quoted(key)
            ));
        }
        agreed.retain(|key, value| own.get(key) == Some(value));
        Ok(())
    }
}

/// `stored` counts the zones that the server has taken, also after a failure.
pub fn store(file: &CheckedFile, client: &Client, name: &str, stored: &mut u64) -> Result<()> {
    let mut send_all = |zones: Vec<Zone>| {
        let count = zones.len() as u64;
        wait_for(send(client, UpsertZonesRequest::new(name, zones)))?;
        *stored += count;
        anyhow::Ok(())
    };
    let mut zones = Vec::new();
    let mut bytes = 0;
    for_each_zone(file, |zone| {
        if bytes + zone.encoded_len() > REQUEST_BYTES && !zones.is_empty() {
            bytes = 0;
            send_all(std::mem::take(&mut zones))?;
        }
        bytes += zone.encoded_len();
        zones.push(zone);
        Ok(())
    })?;
    send_all(zones)?;
    ensure!(*stored == file.zones.len() as u64, CHANGED);
    Ok(())
}

/// Shows `each` every zone, as soon as its last row is read.
fn for_each_zone(file: &CheckedFile, mut each: impl FnMut(Zone) -> Result<()>) -> Result<()> {
    let mut unfinished = HashMap::<String, Joined>::new();
    let mut number = 0;
    file.input.read("storing", |line, row| {
        number += 1;
        if file.bad_rows.contains(&number) {
            return Ok(());
        }
        let at_line = |problem: Problem| anyhow!(problem.at(file.input.numbering().unit, line));
        let row = row.and_then(|row| file.settings.apply(row)).map_err(at_line)?;
        let attributes = row.attributes(&file.types).map_err(at_line)?;
        let rows = file.zones.get(&row.id).ok_or_else(|| anyhow!(CHANGED))?.rows;
        if rows == 1 {
            return each(Zone { attributes, ..Zone::new(row.id, row.source.into()) });
        }

        let mut joined = unfinished.remove(&row.id).unwrap_or_default();
        joined.add(&row.source, attributes)?;
        if joined.rows < rows {
            unfinished.insert(row.id, joined);
            return Ok(());
        }
        let source = Source { geometry: shape::to_wkb(&joined.parts), ..row.source };
        let attributes = joined.attributes.filter(|shared| !shared.fields.is_empty());
        each(Zone { attributes, ..Zone::new(row.id, source.into()) })
    })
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
