//! Reading the requests that carry many items, straight into columns.
//!
//! Items are counted before any is kept, so a request cannot take much more memory than its size.

use prost::Message;
use prost_types::{Duration, Timestamp};

use super::request;
use crate::collection::{Blobs, Invalid, Points, Schema, Time, attributes, check_id};
use crate::protobuf::{Field, Fields, doubles};

/// A request whose field 1 is a collection and whose field 2 repeats.
pub struct BulkRequest<'a> {
    pub collection: &'a str,
    encoded: &'a [u8],
    count: usize,
    /// Field 3.
    third: Option<Field<'a>>,
}

pub fn malformed(field: &str) -> Invalid {
    Invalid::new(field, "got bytes that do not decode, expected the protobuf message")
}

impl<'a> BulkRequest<'a> {
    /// `items` is the name of field 2, and `most` the limit on them.
    pub fn read(encoded: &'a [u8], items: &str, most: usize) -> Result<Self, Invalid> {
        let mut collection = &[][..];
        let mut count = 0;
        let mut third = None;
        for field in Fields(encoded) {
            match field.map_err(|_| malformed("request"))? {
                (1, Field::Bytes(name)) => collection = name,
                (2, Field::Bytes(_)) => count += 1,
                (1 | 2, _) => return Err(malformed("request")),
                (3, field) => third = Some(field),
                _ => {}
            }
        }
        if count > most {
            return Err(Invalid::new(items, format!("got {count}, expected at most {most}")));
        }
        Ok(Self { collection: request::name("collection", collection)?, encoded, count, third })
    }

    fn items(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        Fields(self.encoded).filter_map(|field| match field {
            Ok((2, Field::Bytes(item))) => Some(item),
            _ => None,
        })
    }

    /// Of a `DeleteRequest` or a `GetRequest`.
    pub fn ids(&self) -> Result<Blobs, Invalid> {
        let checked = self.items().enumerate().map(|(at, id)| {
            check_id(id).map(|()| id).map_err(|invalid| invalid.within(format_args!("ids[{at}]")))
        });
        checked.collect()
    }

    /// Of a `GetRequest`.
    pub fn min_revision(&self) -> Result<i64, Invalid> {
        match self.third {
            None => Ok(0),
            Some(Field::Varint(revision)) => Ok(revision as i64),
            Some(_) => Err(malformed("min_revision")),
        }
    }

    /// Of an `UpsertRequest` that arrived at `now`.
    pub fn points(&self, schema: Schema, now: Time) -> Result<Points, Invalid> {
        let expiry = match self.third {
            None => Time::NEVER,
            Some(Field::Bytes(ttl)) => after_ttl(ttl, now)?,
            Some(_) => return Err(malformed("ttl")),
        };
        let mut points = Points::new(schema);
        points.coordinates.reserve((self.count * schema.dimensions()).min(self.encoded.len() / 8));
        let mut coordinates = Vec::new();
        for (at, point) in self.items().enumerate() {
            let read = read_point(point, expiry, &mut coordinates, &mut points);
            read.map_err(|invalid| invalid.within(format_args!("points[{at}]")))?;
        }
        Ok(points)
    }
}

#[inline]
fn read_point(
    encoded: &[u8],
    mut expiry: Time,
    coordinates: &mut Vec<f64>,
    points: &mut Points,
) -> Result<(), Invalid> {
    let mut id = &[][..];
    let mut object = None;
    coordinates.clear();
    for field in Fields(encoded) {
        match field.map_err(|_| malformed(""))? {
            (1, Field::Bytes(bytes)) => id = bytes,
            (2, Field::Bytes(packed)) if packed.len() % 8 == 0 => {
                coordinates.extend(doubles(packed))
            }
            (2, Field::Double(value)) => coordinates.push(value),
            (3, Field::Bytes(bytes)) if object.is_none() => object = Some(bytes),
            (4, Field::Bytes(bytes)) => expiry = expire_time(bytes)?,
            (1..=4, _) => return Err(malformed("")),
            _ => {}
        }
    }
    check_id(id).map_err(|invalid| invalid.within("id"))?;
    request::point("coordinates", coordinates, points.schema)?;
    object.map_or(Ok(()), attributes::check).map_err(|invalid| invalid.within("attributes"))?;
    points.push(id, coordinates.iter().copied(), attributes::to_blob(object), expiry);
    Ok(())
}

/// The years 1 to 9999, which is what a protobuf timestamp can hold.
const SECONDS: std::ops::RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;
const NANOS: std::ops::Range<i32> = 0..1_000_000_000;

fn expire_time(encoded: &[u8]) -> Result<Time, Invalid> {
    let Timestamp { seconds, nanos } =
        Timestamp::decode(encoded).map_err(|_| malformed("expire_time"))?;
    if !SECONDS.contains(&seconds) || !NANOS.contains(&nanos) {
        let problem =
            format!("got {seconds} s and {nanos} ns, expected a time in the years 1 to 9999");
        return Err(Invalid::new("expire_time", problem));
    }
    Ok(Time::from_parts(seconds, nanos))
}

fn after_ttl(encoded: &[u8], now: Time) -> Result<Time, Invalid> {
    let Duration { seconds, nanos } = Duration::decode(encoded).map_err(|_| malformed("ttl"))?;
    let expiry = Time(now.0 + Time::from_parts(seconds, nanos).0);
    if expiry <= now || !NANOS.contains(&nanos) || expiry >= Time::from_parts(SECONDS.end() + 1, 0)
    {
        let problem = format!(
            "got {seconds} s and {nanos} ns, expected a positive duration that ends before the year 10000"
        );
        return Err(Invalid::new("ttl", problem));
    }
    Ok(expiry)
}
