//! Reading a request's `Filter`.

use std::sync::Arc;

use prost::Message;

use super::decode::malformed;
use super::fields::filter::{BALL, BOUNDS, EXPRESSION, PARAMETERS, POLYGON};
use super::proto;
use crate::collection::{Condition, Filter};
use crate::geometry::Region;
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::protobuf::{Field, Fields};

/// `None` for a filter that passes everything.
pub fn compile(
    encoded: &[u8],
    schema: Schema,
    max_vertices: usize,
) -> Result<Option<Arc<Filter>>, Invalid> {
    let filter = read(encoded, schema, max_vertices).map_err(|invalid| invalid.within("filter"))?;
    Ok((filter.condition.is_some() || filter.region.is_some()).then(|| Arc::new(filter)))
}

fn read(encoded: &[u8], schema: Schema, max_vertices: usize) -> Result<Filter, Invalid> {
    let mut expression = "";
    let mut parameters = &[][..];
    let mut region = None;
    for field in Fields(encoded) {
        match field.map_err(|_| malformed(""))? {
            (EXPRESSION, Field::Bytes(text)) => {
                expression = str::from_utf8(text).map_err(|_| malformed("expression"))?
            }
            (PARAMETERS, Field::Bytes(object)) => parameters = object,
            (number @ (BALL | BOUNDS | POLYGON), Field::Bytes(bytes)) => {
                region = Some((number, bytes))
            }
            (EXPRESSION | PARAMETERS | BALL | BOUNDS | POLYGON, _) => return Err(malformed("")),
            _ => {}
        }
    }
    let region = region.map(|(number, bytes)| match number {
        BALL => ball(bytes, schema).map_err(|invalid| invalid.within("ball")),
        BOUNDS => bounds(bytes, schema).map_err(|invalid| invalid.within("bounds")),
        _ => polygon(bytes, schema, max_vertices).map_err(|invalid| invalid.within("polygon")),
    });
    Ok(Filter {
        region: region.transpose()?,
        condition: Condition::compile(expression, parameters)?,
    })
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
    let too_many = || {
        Invalid::new(
            "rings",
            format!(
                "got more vertices, expected at most {max_vertices} in all (--max-polygon-vertices)"
            ),
        )
    };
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
