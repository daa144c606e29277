//! Reading shapes from GeoJSON, well-known text and well-known binary.
//!
//! The parsers are libraries. What is here bounds their work, and says where an input is wrong.

mod collector;
mod geojson;
mod wkb;
mod wkt;

use super::parts::{Part, check_dimensions};
use super::region::check_distance;
use super::shape::Shape;
use super::source::{Source, Written};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use collector::Collector;

/// Why a shape was not read.
#[derive(Debug)]
pub enum Error {
    Invalid(Invalid),
    TooManyVertices,
}

/// Parses a shape of at most `max_vertices`, checks it against a schema, and prepares it.
pub fn shape(source: &Source, schema: Schema, max_vertices: usize) -> Result<Shape, Error> {
    let parts = parts(&source.geometry, schema, max_vertices)?;
    let buffer = check_distance("buffer", source.buffer);
    buffer.and_then(|buffer| Shape::new(schema.metric(), parts, buffer)).map_err(Error::Invalid)
}

/// The parts of a geometry of at most `max_vertices`, checked against a schema.
pub fn parts(geometry: &Written, schema: Schema, max_vertices: usize) -> Result<Vec<Part>, Error> {
    check_dimensions(schema).map_err(Error::Invalid)?;
    let mut collector = Collector::new(schema, max_vertices);
    let (field, outcome) = match geometry {
        Written::GeoJson(text) => ("geojson", geojson::read(text, &mut collector)),
        Written::Wkt(text) => ("wkt", wkt::read(text, &mut collector)),
        Written::Wkb(bytes) => ("wkb", wkb::read(bytes, &mut collector)),
    };
    match outcome {
        Ok(()) => Ok(collector.parts),
        Err(_) if collector.is_overfull => Err(Error::TooManyVertices),
        Err(problem) => Err(Error::Invalid(Invalid::new(field, problem))),
    }
}
