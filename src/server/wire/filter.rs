//! Reading a request's `Filter`.

use std::sync::Arc;

use prost::Message;

use super::decode::malformed;
use super::fields::filter::{BALL, BOUNDS, EXPRESSION, PARAMETERS, POLYGON, SHAPE, ZONE};
use super::proto::{self, shape::Geometry};
use crate::collection::{Condition, Filter, check_id};
use crate::geometry::read::ShapeLimits;
use crate::geometry::{Edges, Region, Shape, Source, Written, read};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::protobuf::{Field, Fields};

/// Refuses a field that a later release has added. Without it, a write would change more points than
/// its caller meant.
pub fn check_all_known(encoded: &[u8]) -> Result<(), Invalid> {
    let known = [EXPRESSION, PARAMETERS, BALL, BOUNDS, POLYGON, SHAPE, ZONE];
    match Fields(encoded).flatten().find(|(number, _)| !known.contains(number)) {
        Some((number, _)) => {
            Err(Invalid::new("", format!("got field {number}, which this server does not know")))
        }
        None => Ok(()),
    }
}

pub fn compile(encoded: &[u8], schema: Schema, limits: ShapeLimits) -> Result<Filter, Invalid> {
    let mut expression = "";
    let mut parameters = &[][..];
    let mut region = None;
    for field in Fields(encoded) {
        match field.map_err(|_| malformed(""))? {
            (EXPRESSION, Field::Bytes(text)) => {
                expression = str::from_utf8(text).map_err(|_| malformed("expression"))?
            }
            (PARAMETERS, Field::Bytes(object)) => parameters = object,
            (number @ (BALL | BOUNDS | POLYGON | SHAPE | ZONE), Field::Bytes(bytes)) => {
                region = Some((number, bytes))
            }
            (EXPRESSION | PARAMETERS | BALL | BOUNDS | POLYGON | SHAPE | ZONE, _) => {
                return Err(malformed(""));
            }
            _ => {}
        }
    }
    let zone = region.take_if(|(number, _)| *number == ZONE).map(|(_, id)| {
        check_id(id).map_err(|invalid| invalid.within("zone"))?;
        Ok(String::from_utf8_lossy(id).into())
    });
    let region = region.map(|(number, bytes)| match number {
        BALL => ball(bytes, schema).map_err(|invalid| invalid.within("ball")),
        BOUNDS => bounds(bytes, schema).map_err(|invalid| invalid.within("bounds")),
        POLYGON => {
            polygon(bytes, schema, limits.vertices).map_err(|invalid| invalid.within("polygon"))
        }
        _ => shape(bytes, schema, limits).map(|(_, shape)| Region::Shape(shape)),
    });
    let region = region.transpose()?;
    let zone = zone.transpose()?;
    Ok(Filter { zone, ..Filter::new(Condition::compile(expression, parameters)?, region) })
}

/// A filter with nothing but the zone that an encoded one names. It takes no time to make.
pub fn outline_filter(encoded: &[u8], _: Schema) -> Result<Arc<Filter>, Invalid> {
    check_all_known(encoded)?;
    let is_region = |number| [BALL, BOUNDS, POLYGON, SHAPE, ZONE].contains(&number);
    let zone = match Fields(encoded).flatten().filter(|(number, _)| is_region(*number)).last() {
        Some((ZONE, Field::Bytes(id))) => Some(String::from_utf8_lossy(id).into()),
        _ => None,
    };
    Ok(Arc::new(Filter { zone, ..Filter::default() }))
}

fn ball(encoded: &[u8], schema: Schema) -> Result<Region, Invalid> {
    let ball = proto::Ball::decode(encoded).map_err(|_| malformed(""))?;
    Region::checked_ball(schema, &ball.center, ball.radius)
}

fn bounds(encoded: &[u8], schema: Schema) -> Result<Region, Invalid> {
    let bounds = proto::Bounds::decode(encoded).map_err(|_| malformed(""))?;
    Region::bounds(schema, &bounds.min, &bounds.max)
}

fn polygon(encoded: &[u8], schema: Schema, max_vertices: usize) -> Result<Region, Invalid> {
    let too_many = || too_many_vertices("rings", max_vertices);
    // Counted first, because an empty ring takes far more memory than wire.
    if Fields(encoded).count() > max_vertices {
        return Err(too_many());
    }
    let polygon = proto::Polygon::decode(encoded).map_err(|_| malformed(""))?;
    let rings: Vec<_> = polygon.rings.into_iter().map(|ring| ring.coordinates).collect();
    if rings.iter().map(Vec::len).sum::<usize>() > max_vertices.saturating_mul(2) {
        return Err(too_many());
    }
    Region::polygon(schema, &rings)
}

/// An encoded `Shape` in a field named `shape`, as it was written and prepared.
pub fn shape(
    encoded: &[u8],
    schema: Schema,
    limits: ShapeLimits,
) -> Result<(Source, Arc<Shape>), Invalid> {
    let shape = proto::Shape::decode(encoded).map_err(|_| malformed("shape"))?;
    let geometry = match shape.geometry {
        Some(Geometry::Geojson(text)) => Written::GeoJson(text),
        Some(Geometry::Wkt(text)) => Written::Wkt(text),
        Some(Geometry::Wkb(bytes)) => Written::Wkb(bytes.into()),
        None => return Err(Invalid::new("shape", "got no geometry, expected geojson, wkt or wkb")),
    };
    let source = Source { geometry, buffer: shape.buffer, edges: Edges::new(shape.great_circles) };
    match read::shape(&source, schema, limits) {
        Ok(prepared) => Ok((source, Arc::new(prepared))),
        Err(read::Error::Invalid(invalid)) => Err(invalid.within("shape")),
        Err(read::Error::TooManyVertices) => Err(too_many_vertices("shape", limits.vertices)),
        Err(read::Error::TooMuchMemory(bytes)) => {
            let [needed, most] = [bytes.div_ceil(1 << 20), limits.memory >> 20];
            let problem = format!(
                "preparing it takes about {needed} MiB, expected at most {most} (a fifth of --max-memory)"
            );
            Err(Invalid::new("shape", problem))
        }
    }
}

fn too_many_vertices(field: &str, most: usize) -> Invalid {
    let problem =
        format!("got more vertices, expected at most {most} in all (--max-polygon-vertices)");
    Invalid::new(field, problem)
}
