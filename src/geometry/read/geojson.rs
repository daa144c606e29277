//! GeoJSON: a geometry, a Feature or a FeatureCollection.

use geojson::{GeoJson, Geometry, GeometryValue, Position};
use geozero::GeomProcessor;
use geozero::error::Result;

use super::collector::{Collector, describe};

/// A vertex has two or three commas. The rest of this allows for features' properties.
const COMMAS_PER_VERTEX: usize = 6;
const SPARE_COMMAS: usize = 10_000;
const BYTES_PER_VALUE: usize = 36;

pub fn read(text: &str, collector: &mut Collector) -> std::result::Result<(), String> {
    // The parser keeps every value, which takes many times its text.
    let values = text.bytes().filter(|byte| matches!(byte, b',' | b'{')).count();
    let vertices = values.saturating_sub(SPARE_COMMAS) / COMMAS_PER_VERTEX;
    collector.expect_at_least(vertices, BYTES_PER_VALUE * values)?;
    let document = serde_json::from_str(text).map_err(|error| {
        let place = match error.line() {
            0 => "in the outermost object".into(),
            line => format!("line {line}, column {}", error.column()),
        };
        let message = error.to_string();
        let problem = message.rsplit_once(" at line ").map_or(&message[..], |(problem, _)| problem);
        // It can quote a text of any length.
        let problem: String =
            problem.chars().take(200).filter(|letter| !letter.is_control()).collect();
        format!("{place}: {problem}")
    })?;
    let features = match document {
        GeoJson::Geometry(geometry) => return add(&geometry, collector).map_err(describe),
        GeoJson::Feature(feature) => vec![feature],
        GeoJson::FeatureCollection(collection) => collection.features,
    };
    for (feature, number) in features.iter().zip(1..) {
        let added = feature.geometry.as_ref().map_or(Ok(()), |geometry| add(geometry, collector));
        added.map_err(|error| format!("feature {number}, {}", describe(error)))?;
    }
    Ok(())
}

fn add(geometry: &Geometry, collector: &mut Collector) -> Result<()> {
    match &geometry.value {
        GeometryValue::Point { coordinates } if coordinates.is_empty() => Ok(()),
        GeometryValue::Point { coordinates } => add_vertex(coordinates, collector),
        GeometryValue::MultiPoint { coordinates } => {
            coordinates.iter().try_for_each(|point| add_vertex(point, collector))
        }
        GeometryValue::LineString { coordinates } => add_chain(coordinates, collector),
        GeometryValue::MultiLineString { coordinates } => {
            coordinates.iter().try_for_each(|line| add_chain(line, collector))
        }
        GeometryValue::Polygon { coordinates } => add_polygon(coordinates, collector),
        GeometryValue::MultiPolygon { coordinates } => {
            coordinates.iter().try_for_each(|rings| add_polygon(rings, collector))
        }
        GeometryValue::GeometryCollection { geometries } => {
            collector.geometrycollection_begin(geometries.len(), 0)?;
            geometries.iter().try_for_each(|inner| add(inner, collector))?;
            collector.geometrycollection_end(0)
        }
    }
}

/// A height is ignored.
fn add_vertex(position: &Position, collector: &mut Collector) -> Result<()> {
    match *position.as_slice() {
        [x, y, ..] => collector.xy(x, y, 0),
        _ => Err(collector.vertex_error("expected a position of 2 or more numbers")),
    }
}

fn add_chain(positions: &[Position], collector: &mut Collector) -> Result<()> {
    collector.linestring_begin(false, positions.len(), 0)?;
    positions.iter().try_for_each(|position| add_vertex(position, collector))?;
    collector.linestring_end(false, 0)
}

fn add_polygon(rings: &[Vec<Position>], collector: &mut Collector) -> Result<()> {
    collector.polygon_begin(false, rings.len(), 0)?;
    rings.iter().try_for_each(|ring| add_chain(ring, collector))?;
    collector.polygon_end(false, 0)
}
