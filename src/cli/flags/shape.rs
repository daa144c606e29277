//! Reading the value of `--shape`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use crate::cli::space::Space;
use crate::client::proto::Shape;
use crate::formats::read::{Options, ZoneChoices, ZoneInput, system_of_shape};
use crate::formats::shape::{self, prepare_to_send, recognize, seems_shape};
use crate::formats::system::{Evidence, Placement};
use crate::geometry::{Edges, FAR_FROM_ORIGIN, Source, Written, envelope_of};
use crate::server::MAX_REQUEST_BYTES;
use crate::support::invalid::quoted;
use crate::support::terminal::tell;

/// A text of this size has more vertices than fit in a request.
const MAX_FILE_BYTES: u64 = 256 << 20;
const WAY_OUT: &str = "write it as WKT that starts with SRID=0;";

/// `value` names a file, or else is itself the shape.
pub fn read(value: &str, buffer: f64, great_circles: bool, space: &Space) -> Result<Shape> {
    let source =
        read_source(value, buffer, space).with_context(|| format!("--shape {}", quoted(value)))?;
    let edges = if great_circles { Edges::GreatCircles } else { source.edges };
    Ok(Source { buffer, edges, ..source }.into())
}

fn read_source(value: &str, buffer: f64, space: &Space) -> Result<Source> {
    let is_geometry = value.contains(['(', '{']) || value.to_uppercase().ends_with(" EMPTY");
    let source = if is_geometry && !Path::new(value).exists() {
        place(recognize(value.into())?, buffer, space)?
    } else {
        let geometry = recognize(read_file(value)?);
        let is_whole = geometry.as_ref().is_ok_and(|it| shape::parts(it).is_ok());
        if is_whole || geometry.as_ref().is_ok_and(seems_one_geometry) {
            place(geometry?, buffer, space)?
        } else {
            join_zones(&open_zones(value, space)?, buffer, space)?
        }
    };
    ensure!(
        source.geometry.bytes().len() < MAX_REQUEST_BYTES,
        "it has over 16 MiB even as WKB; simplify it"
    );
    Ok(source)
}

/// Whether a file is meant as one geometry, even if it is broken, and not as a table or another format.
fn seems_one_geometry(geometry: &Written) -> bool {
    match geometry {
        Written::GeoJson(text) => {
            !["\"rings\"", "\"paths\"", "\"arcs\""].iter().any(|key| text.contains(key))
        }
        Written::Wkt(text) => seems_shape(text),
        Written::Wkb(_) => true,
    }
}

/// Puts one geometry into the collection's coordinates. If it is broken, the server says where.
fn place(geometry: Written, buffer: f64, space: &Space) -> Result<Source> {
    let Ok(parts) = shape::parts(&geometry) else { return Ok(Source::plain(geometry)) };
    let placement = Placement::choose(Evidence {
        declared: system_of_shape(&geometry),
        extent: envelope_of(&parts),
        asked: None,
        existing: Some(space.schema.metric()),
    })?;
    let source = prepare_to_send(Source::plain(geometry), &placement)?;
    report(&placement, buffer, space)?;
    Ok(source)
}

fn open_zones(path: &str, space: &Space) -> Result<ZoneInput> {
    let choices = ZoneChoices { number_rows: true, ..ZoneChoices::default() };
    ZoneInput::open(Path::new(path), &Options::default(), &choices, Some(space.schema.metric()))
}

/// One shape of all the zones in a file.
fn join_zones(input: &ZoneInput, buffer: f64, space: &Space) -> Result<Source> {
    let mut parts = Vec::new();
    let mut edges = None;
    input.read("reading", |line, row| {
        let source = row.map_err(|problem| anyhow!(problem.at(input.numbering().unit, line)))?.source;
        ensure!(
            *edges.get_or_insert(source.edges) == source.edges && source.buffer == 0.0,
            "its zones have buffers of their own, or edges of both kinds; import them, and give --zone"
        );
        parts.extend(shape::parts(&source.geometry)?);
        Ok(())
    })?;
    report(input.placement(), buffer, space)?;
    Ok(Source { edges: edges.unwrap_or_default(), ..Source::plain(shape::to_wkb(&parts)) })
}

fn report(placement: &Placement, buffer: f64, space: &Space) -> Result<()> {
    if space.schema.metric().is_geographic() {
        placement.warnings.iter().for_each(|it| tell(format_args!("warning: --shape: {it}")));
    }
    placement.describe().iter().for_each(|done| tell(format_args!("--shape: {done}")));
    // A wide buffer can reach the collection from afar.
    if buffer >= FAR_FROM_ORIGIN {
        return Ok(());
    }
    space.check_shapes("--shape", placement, WAY_OUT)
}

fn read_file(path: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .context("cannot read it as a file")?;
    ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, "it has over 256 MiB; simplify it");
    Ok(bytes)
}
