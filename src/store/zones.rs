//! Zones as bytes. Each is kept as it was written, and is parsed again when it is read.

use std::sync::Arc;

use prost::encoding::encode_varint;

use super::encoding::{Reader, cut_short, put_bytes, put_schema};
use crate::collection::{Zone, ZoneBatch, attributes, check_id};
use crate::geometry::read::ShapeLimits;
use crate::geometry::{Edges, Shape, Source, Written, read};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::protobuf::doubles;

const GEOJSON: u8 = 1;
const WKT: u8 = 2;
const WKB: u8 = 3;
/// Added to one of those.
const GREAT_CIRCLES: u8 = 128;

pub fn put_zones(out: &mut Vec<u8>, batch: &ZoneBatch) {
    put_schema(out, batch.schema);
    encode_varint(batch.zones().len() as u64, out);
    for zone in batch.zones() {
        put_bytes(out, &zone.id);
        put_bytes(out, &zone.attributes);
        let encoding = match zone.source.geometry {
            Written::GeoJson(_) => GEOJSON,
            Written::Wkt(_) => WKT,
            Written::Wkb(_) => WKB,
        };
        out.push(match zone.source.edges {
            Edges::Flat => encoding,
            Edges::GreatCircles => encoding + GREAT_CIRCLES,
        });
        put_bytes(out, zone.source.geometry.bytes());
        out.extend(zone.source.buffer.to_le_bytes());
    }
}

/// Prepares a zone's shape, or gives one in its place.
type ShapeOf<'a> = &'a dyn Fn(&Source, Schema) -> Result<Arc<Shape>, Invalid>;

pub fn read_zones(reader: &mut Reader) -> Result<ZoneBatch, Invalid> {
    read_batch(reader, &prepare)
}

fn read_batch(reader: &mut Reader, shape_of: ShapeOf) -> Result<ZoneBatch, Invalid> {
    let schema = reader.schema()?;
    let zones = (0..reader.count()?).map(|_| read_zone(reader, schema, shape_of).map(Arc::new));
    let zones = zones.collect::<Result<_, _>>().map_err(|invalid| invalid.within("zone"))?;
    Ok(ZoneBatch::new(schema, zones))
}

/// Reads all but the shapes, which is far quicker. Each zone gets the same small triangle instead.
pub fn outline_zones(reader: &mut Reader) -> Result<ZoneBatch, Invalid> {
    let geometry = Written::Wkt("POLYGON((0 0, 1 0, 0 1, 0 0))".into());
    let stand_in = prepare(&Source::plain(geometry), Reader(reader.0).schema()?)?;
    read_batch(reader, &|_, _| Ok(Arc::clone(&stand_in)))
}

fn prepare(source: &Source, schema: Schema) -> Result<Arc<Shape>, Invalid> {
    // The limits are for new zones, and may since have been lowered.
    read::shape(source, schema, ShapeLimits::NONE).map(Arc::new).map_err(|error| match error {
        read::Error::Invalid(invalid) => invalid,
        read::Error::TooManyVertices | read::Error::TooMuchMemory(_) => cut_short(),
    })
}

fn read_zone(reader: &mut Reader, schema: Schema, shape_of: ShapeOf) -> Result<Zone, Invalid> {
    let id = reader.bytes()?;
    check_id(id)?;
    let blob = reader.bytes()?;
    attributes::from_blob(blob).map_or(Ok(()), attributes::check)?;
    let text =
        |bytes: &[u8]| String::from_utf8(bytes.into()).map_err(|it| Invalid::new("shape", it));
    let encoding = reader.byte()?;
    let geometry = match encoding % GREAT_CIRCLES {
        GEOJSON => Written::GeoJson(text(reader.bytes()?)?),
        WKT => Written::Wkt(text(reader.bytes()?)?),
        WKB => Written::Wkb(reader.bytes()?.into()),
        other => return Err(Invalid::new("shape", format!("the encoding {other} is unknown"))),
    };
    let buffer = doubles(reader.take(8)?).next().ok_or_else(cut_short)?;
    let source = Source { geometry, buffer, edges: Edges::new(encoding >= GREAT_CIRCLES) };
    let shape = shape_of(&source, schema)?;
    Ok(Zone { id: id.into(), source, attributes: blob.into(), shape })
}
