//! Reading shapes from GeoJSON, well-known text and well-known binary.
//!
//! The parsers are libraries. What is here bounds their work, and says where an input is wrong.

mod collector;
mod geojson;
mod limits;
mod wkb;
mod wkt;

use super::parts::{Edges, Part, check_dimensions};
use super::region::check_distance;
use super::shape::Shape;
use super::source::{Source, Written};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use collector::Collector;
pub use limits::{Error, ShapeLimits};

/// Parses a shape, checks it against a schema, and prepares it.
pub fn shape(source: &Source, schema: Schema, limits: ShapeLimits) -> Result<Shape, Error> {
    let collector = collect(&source.geometry, schema, limits)?;
    let buffer = check_distance("buffer", source.buffer).map_err(Error::Invalid)?;
    let memory = memory_to_prepare(&collector.parts, source, schema);
    if memory > limits.memory {
        return Err(Error::TooMuchMemory(memory));
    }
    let shape = Shape::new(schema.metric(), collector.parts, buffer, source.edges);
    let mut shape = shape.map_err(Error::Invalid)?;
    shape.is_revised |= collector.has_untagged_heights;
    Ok(shape)
}

/// The parts of a geometry of any size, checked against a schema.
pub fn parts(geometry: &Written, schema: Schema) -> Result<Vec<Part>, Error> {
    Ok(collect(geometry, schema, ShapeLimits::NONE)?.parts)
}

/// About the peak of making a shape of the parts of `source`. The figures are measured.
pub fn memory_to_prepare(parts: &[Part], source: &Source, schema: Schema) -> usize {
    let has_buffer = source.buffer > 0.0 || source.edges == Edges::GreatCircles;
    let mut bytes = 0;
    for chain in parts.iter().flat_map(Part::chains) {
        // What reaches past the antimeridian is copied for each turn around the globe.
        let is_copied =
            schema.metric().is_geographic() && chain.iter().any(|[x, _]| x.abs() > 180.0);
        let copies = if is_copied { 3 } else { 1 };
        bytes += 35 * chain.len() + copies * (35 * chain.len() + 150);
        if has_buffer {
            bytes += 150 * (chain.len() - 1);
        }
    }
    bytes
}

fn collect(geometry: &Written, schema: Schema, limits: ShapeLimits) -> Result<Collector, Error> {
    check_dimensions(schema).map_err(Error::Invalid)?;
    let mut collector = Collector::new(schema, limits);
    let (field, outcome) = match geometry {
        Written::GeoJson(text) => ("geojson", geojson::read(text, &mut collector)),
        Written::Wkt(text) => ("wkt", wkt::read(text, &mut collector)),
        Written::Wkb(bytes) => ("wkb", wkb::read(bytes, &mut collector)),
    };
    match (outcome, collector.excess.take()) {
        (Ok(()), _) => Ok(collector),
        (Err(_), Some(excess)) => Err(excess),
        (Err(problem), None) => Err(Error::Invalid(Invalid::new(field, problem))),
    }
}
