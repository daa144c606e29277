//! Zones from requests, and into responses.

use std::sync::Arc;

use super::decode::{BulkRequest, malformed};
use super::fields::{shape, zone};
use super::filter;
use crate::collection::{Zone, ZoneBatch, attributes, check_id};
use crate::geometry::read::ShapeLimits;
use crate::geometry::{Edges, Source, Written, check_dimensions};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::protobuf::{Field, Fields, put_bytes, put_double, put_varint};

/// A prepared shape can take 30 times its text.
const MAX_PREPARED_BYTES: usize = 128 << 20;

/// Of an `UpsertZonesRequest`. Each zone must be within `limits`. `count_memory` is told after each
/// what they take so far.
pub fn read<E: From<Invalid>>(
    request: &BulkRequest,
    schema: Schema,
    limits: ShapeLimits,
    mut count_memory: impl FnMut(usize) -> Result<(), E>,
) -> Result<ZoneBatch, E> {
    check_dimensions(schema).map_err(|invalid| invalid.within("zones"))?;
    let mut zones = Vec::new();
    let mut memory = 0;
    for (at, encoded) in request.items().enumerate() {
        let zone = read_zone(encoded, schema, limits);
        let zone = zone.map_err(|invalid| invalid.within(format_args!("zones[{at}]")))?;
        memory += zone.memory();
        if memory > MAX_PREPARED_BYTES && at > 0 {
            let problem = format!("the first {at} take 128 MiB of memory; send fewer at a time");
            return Err(Invalid::new("zones", problem).into());
        }
        count_memory(memory)?;
        zones.push(Arc::new(zone));
    }
    Ok(ZoneBatch::new(schema, zones))
}

fn read_zone(encoded: &[u8], schema: Schema, limits: ShapeLimits) -> Result<Zone, Invalid> {
    let mut id = &[][..];
    let mut shape = &[][..];
    let mut object = None;
    for field in Fields(encoded) {
        match field.map_err(|_| malformed(""))? {
            (zone::ID, Field::Bytes(bytes)) => id = bytes,
            (zone::SHAPE, Field::Bytes(bytes)) => shape = bytes,
            (zone::ATTRIBUTES, Field::Bytes(bytes)) if object.is_none() => object = Some(bytes),
            (zone::ID | zone::SHAPE | zone::ATTRIBUTES, _) => return Err(malformed("")),
            _ => {}
        }
    }
    check_id(id).map_err(|invalid| invalid.within("id"))?;
    object.map_or(Ok(()), attributes::check).map_err(|invalid| invalid.within("attributes"))?;
    let (source, shape) = filter::shape(shape, schema, limits)?;
    Ok(Zone { id: id.into(), source, attributes: attributes::to_blob(object).into(), shape })
}

/// A `Zone` message.
pub fn encode(zone: &Zone, has_shape: bool) -> Vec<u8> {
    let mut out = Vec::new();
    put_bytes(&mut out, zone::ID, &zone.id);
    if has_shape {
        put_bytes(&mut out, zone::SHAPE, &encode_shape(&zone.source));
    }
    if let Some(object) = attributes::from_blob(&zone.attributes) {
        put_bytes(&mut out, zone::ATTRIBUTES, object);
    }
    out
}

fn encode_shape(Source { geometry, buffer, edges }: &Source) -> Vec<u8> {
    let number = match geometry {
        Written::GeoJson(_) => shape::GEOJSON,
        Written::Wkt(_) => shape::WKT,
        Written::Wkb(_) => shape::WKB,
    };
    let mut out = Vec::new();
    put_bytes(&mut out, number, geometry.bytes());
    put_double(&mut out, shape::BUFFER, *buffer);
    if *edges == Edges::GreatCircles {
        put_varint(&mut out, shape::GREAT_CIRCLES, 1);
    }
    out
}
