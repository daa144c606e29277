//! Reading shapes from GeoJSON, well-known text and well-known binary.
//!
//! The parsers are libraries. What is here bounds their work, and says where an input is wrong.

mod collector;
mod geojson;
mod wkb;
mod wkt;

use super::parts::{Part, check_dimensions};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use collector::Collector;

/// How a shape is written.
#[derive(Clone, Copy)]
pub enum Encoding<'a> {
    GeoJson(&'a str),
    Wkt(&'a str),
    Wkb(&'a [u8]),
}

/// Why a shape was not read.
#[derive(Debug)]
pub enum Error {
    Invalid(Invalid),
    TooManyVertices,
}

/// The parts of a shape of at most `max_vertices`, checked against a schema.
pub fn parts(encoding: Encoding, schema: Schema, max_vertices: usize) -> Result<Vec<Part>, Error> {
    check_dimensions(schema).map_err(Error::Invalid)?;
    let mut collector = Collector::new(schema, max_vertices);
    let (field, outcome) = match encoding {
        Encoding::GeoJson(text) => ("geojson", geojson::read(text, &mut collector)),
        Encoding::Wkt(text) => ("wkt", wkt::read(text, &mut collector)),
        Encoding::Wkb(bytes) => ("wkb", wkb::read(bytes, &mut collector)),
    };
    match outcome {
        Ok(()) => Ok(collector.parts),
        Err(_) if collector.is_overfull => Err(Error::TooManyVertices),
        Err(problem) => Err(Error::Invalid(Invalid::new(field, problem))),
    }
}
