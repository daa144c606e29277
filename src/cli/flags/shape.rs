//! Reading the value of `--shape`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::cli::space::Space;
use crate::client::proto::Shape;
use crate::formats::read::{
    BUFFER, GREAT_CIRCLES, Options, ZoneChoices, ZoneInput, system_of_shape,
};
use crate::formats::shape::{self, prepare_to_send, recognize, seems_shape};
use crate::formats::system::{Evidence, Placement};
use crate::geometry::{Edges, FAR_FROM_ORIGIN, Part, Source, Written, envelope_of};
use crate::server::MAX_REQUEST_BYTES;
use crate::support::invalid::quoted;
use crate::support::terminal::tell;

/// A text of this size has more vertices than fit in a request.
const MAX_FILE_BYTES: u64 = 256 << 20;
const WAY_OUT: &str = "write it as WKT that starts with SRID=0;";

/// `value` names a file, or else is itself the shape. `buffer` replaces any that the file has.
pub fn read(value: &str, buffer: Option<f64>, great_circles: bool, space: &Space) -> Result<Shape> {
    let source =
        read_source(value, buffer, space).with_context(|| format!("--shape {}", quoted(value)))?;
    let edges = if great_circles { Edges::GreatCircles } else { source.edges };
    Ok(Source { buffer: buffer.unwrap_or(source.buffer), edges, ..source }.into())
}

fn read_source(value: &str, buffer: Option<f64>, space: &Space) -> Result<Source> {
    let is_geometry = value.contains(['(', '{']) || value.to_uppercase().ends_with(" EMPTY");
    let source = if is_geometry && !Path::new(value).exists() {
        let geometry = recognize(value.into())?;
        match shape::parts(&geometry) {
            Ok(parts) => place(geometry, &parts, buffer, space)?,
            // The server says where it is broken.
            Err(_) => Source::plain(geometry),
        }
    } else {
        match recognize(read_file(value)?).ok().filter(seems_one_geometry) {
            Some(geometry) => match shape::parts(&geometry) {
                Ok(parts) => place(geometry, &parts, buffer, space)?,
                // It is a table or JSON Lines, or else one broken geometry, of which the server tells best.
                Err(_) => join_zones(value, buffer, space).unwrap_or(Source::plain(geometry)),
            },
            None => join_zones(value, buffer, space)?,
        }
    };
    ensure!(
        source.geometry.bytes().len() < MAX_REQUEST_BYTES,
        "it has over 16 MiB even as WKB; simplify it"
    );
    Ok(source)
}

/// Whether a file starts as one geometry does, and has nothing that only the reader of zones knows.
fn seems_one_geometry(geometry: &Written) -> bool {
    match geometry {
        Written::GeoJson(text) => {
            let keys = ["rings", "paths", "arcs", "spatialReference", BUFFER, GREAT_CIRCLES];
            !keys.iter().any(|key| text.contains(&format!("\"{key}\"")))
        }
        Written::Wkt(text) => seems_shape(text),
        Written::Wkb(_) => true,
    }
}

/// Puts one geometry, which has these `parts`, into the collection's coordinates.
fn place(geometry: Written, parts: &[Part], buffer: Option<f64>, space: &Space) -> Result<Source> {
    let placement = Placement::choose(Evidence {
        declared: system_of_shape(&geometry),
        extent: envelope_of(parts),
        asked: None,
        existing: Some(space.schema.metric()),
    })?;
    let source = prepare_to_send(Source::plain(geometry), &placement)?;
    report(&placement, buffer.unwrap_or(0.0), space)?;
    Ok(source)
}

/// One shape of all the zones in a file.
fn join_zones(path: &str, buffer: Option<f64>, space: &Space) -> Result<Source> {
    const INSTEAD: &str = "import it with `nigh zones import`, and give --zone";
    let choices = ZoneChoices { number_rows: true, ..ZoneChoices::default() };
    let metric = Some(space.schema.metric());
    let input = match ZoneInput::open(Path::new(path), &Options::default(), &choices, metric) {
        Ok(input) => input,
        Err(error) if error.to_string().contains(" --") => {
            bail!("{error:#}. A query has no such flag, so {INSTEAD}")
        }
        Err(error) => return Err(error),
    };
    let mut parts = Vec::new();
    let mut first = None;
    input.read("reading", |line, row| {
        let source = row.map_err(|problem| anyhow!(problem.at(input.numbering().unit, line)))?.source;
        let own = (buffer.unwrap_or(source.buffer), source.edges);
        ensure!(
            *first.get_or_insert(own) == own,
            "its zones differ in their buffers or their kinds of edges, which one shape cannot; {INSTEAD}"
        );
        parts.extend(shape::parts(&source.geometry)?);
        Ok(())
    })?;
    let (buffer, edges) = first.unwrap_or_default();
    report(input.placement(), buffer, space)?;
    Ok(Source { geometry: shape::to_wkb(&parts), buffer, edges })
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
