//! Reading the requests that carry many items, straight into columns.
//!
//! Items are counted before any is kept, so a request cannot take much more memory than its size.

use prost::Message;
use prost_types::{Duration, Timestamp};

use super::fields::{
    delete_request, delete_zones_request, events_request, get_request, list_zones_request, point,
    update_request, upsert_batch_request, upsert_request, upsert_zones_request,
};
use super::request;
use crate::collection::{Blobs, Patches, Points, Time, attributes, check_id};
use crate::database::Update;
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::protobuf::{Field, Fields, doubles};

/// Where one kind of request keeps its parts.
pub struct Layout {
    collection: u64,
    /// The field that repeats, and its name for errors.
    items: u64,
    items_name: &'static str,
    max_items: usize,
    /// Its `ttl` or its `min_revision`, if it has either.
    option: Option<u64>,
}

const MAX_WRITE_ITEMS: usize = 100_000;
pub const MAX_GET_IDS: usize = 1000;

pub const UPSERT: Layout = Layout {
    collection: upsert_request::COLLECTION,
    items: upsert_request::POINTS,
    items_name: "points",
    max_items: MAX_WRITE_ITEMS,
    option: Some(upsert_request::TTL),
};
/// Only the size of the request limits its points, which take about as much once they are read.
pub const UPSERT_BATCH: Layout = Layout {
    collection: upsert_batch_request::COLLECTION,
    items: upsert_batch_request::IDS,
    items_name: "ids",
    max_items: usize::MAX,
    option: Some(upsert_batch_request::TTL),
};
pub const UPDATE: Layout = Layout {
    collection: update_request::COLLECTION,
    items: update_request::POINTS,
    items_name: "points",
    max_items: MAX_WRITE_ITEMS,
    option: Some(update_request::TTL),
};
pub const DELETE: Layout = Layout {
    collection: delete_request::COLLECTION,
    items: delete_request::IDS,
    items_name: "ids",
    max_items: MAX_WRITE_ITEMS,
    option: None,
};
pub const GET: Layout = Layout {
    collection: get_request::COLLECTION,
    items: get_request::IDS,
    items_name: "ids",
    max_items: MAX_GET_IDS,
    option: Some(get_request::MIN_REVISION),
};

pub const UPSERT_ZONES: Layout = Layout {
    collection: upsert_zones_request::COLLECTION,
    items: upsert_zones_request::ZONES,
    items_name: "zones",
    max_items: MAX_WRITE_ITEMS,
    option: None,
};
pub const DELETE_ZONES: Layout = Layout {
    collection: delete_zones_request::COLLECTION,
    items: delete_zones_request::IDS,
    items_name: "ids",
    max_items: MAX_WRITE_ITEMS,
    option: None,
};
pub const LIST_ZONES: Layout = Layout {
    collection: list_zones_request::COLLECTION,
    items: list_zones_request::IDS,
    items_name: "ids",
    max_items: MAX_WRITE_ITEMS,
    option: Some(list_zones_request::MIN_REVISION),
};
pub const EVENTS: Layout = Layout {
    collection: events_request::COLLECTION,
    items: events_request::ZONES,
    items_name: "zones",
    max_items: MAX_WRITE_ITEMS,
    option: None,
};

/// A request whose items have been counted, and not yet read.
pub struct BulkRequest<'a> {
    pub collection: &'a str,
    encoded: &'a [u8],
    items: u64,
    items_name: &'static str,
    count: usize,
    option: Option<Field<'a>>,
}

pub fn malformed(field: &str) -> Invalid {
    Invalid::new(field, "got bytes that do not decode, expected the protobuf message")
}

impl<'a> BulkRequest<'a> {
    pub fn read(encoded: &'a [u8], layout: &Layout) -> Result<Self, Invalid> {
        let Layout { items, items_name, max_items, .. } = *layout;
        let mut collection = &[][..];
        let mut count = 0;
        let mut option = None;
        for field in Fields(encoded) {
            let (number, field) = field.map_err(|_| malformed("request"))?;
            match field {
                Field::Bytes(_) if number == items => count += 1,
                Field::Bytes(name) if number == layout.collection => collection = name,
                _ if number == items || number == layout.collection => {
                    return Err(malformed("request"));
                }
                _ if Some(number) == layout.option => option = Some(field),
                _ => {}
            }
        }
        if count > max_items {
            let problem = format!("got {count}, expected at most {max_items}");
            return Err(Invalid::new(items_name, problem));
        }
        let collection = request::name("collection", collection)?;
        Ok(Self { collection, encoded, items, items_name, count, option })
    }

    pub fn items(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let items = self.items;
        Fields(self.encoded).filter_map(move |field| match field {
            Ok((number, Field::Bytes(item))) if number == items => Some(item),
            _ => None,
        })
    }

    /// Of a request whose items are ids.
    pub fn ids(&self) -> Result<Blobs, Invalid> {
        let checked = self.items().enumerate().map(|(at, id)| {
            check_id(id)
                .map(|()| id)
                .map_err(|invalid| invalid.within(format_args!("{}[{at}]", self.items_name)))
        });
        checked.collect()
    }

    /// All its fields, which are known to be well formed.
    pub fn fields(&self) -> impl Iterator<Item = (u64, Field<'a>)> + use<'a> {
        Fields(self.encoded).flatten()
    }

    /// The last of the fields with any of these numbers.
    pub fn last_of(&self, numbers: &[u64]) -> Option<(u64, Field<'a>)> {
        self.fields().filter(|(number, _)| numbers.contains(number)).last()
    }

    /// Of a read.
    pub fn min_revision(&self) -> Result<i64, Invalid> {
        match self.option {
            None => Ok(0),
            Some(Field::Varint(revision)) => Ok(revision as i64),
            Some(_) => Err(malformed("min_revision")),
        }
    }

    /// What the `ttl` of a write that arrived at `now` comes to.
    pub fn expiry(&self, now: Time) -> Result<Time, Invalid> {
        match self.option {
            None => Ok(Time::NEVER),
            Some(Field::Bytes(ttl)) => after_ttl(ttl, now),
            Some(_) => Err(malformed("ttl")),
        }
    }

    /// Of an `UpsertRequest` that arrived at `now`.
    pub fn points(&self, schema: Schema, now: Time) -> Result<Points, Invalid> {
        let mut points = Points::new(schema);
        points.coordinates.reserve((self.count * schema.dimensions()).min(self.encoded.len() / 8));
        self.for_each_point(now, |SentPoint { id, coordinates, blob, expiry }| {
            request::point("coordinates", coordinates, schema)?;
            points.push(id, coordinates.iter().copied(), blob, expiry);
            Ok(())
        })?;
        Ok(points)
    }

    /// Of an `UpdateRequest` that arrived at `now`: all but its `only_if`, and then that, encoded.
    pub fn update(&self, schema: Schema, now: Time) -> Result<(Update, &'a [u8]), Invalid> {
        use update_request::{CREATE_MISSING, NEWER_BY, ONLY_IF};
        let mut only_if = &[][..];
        let mut key = "";
        let mut creates_missing = false;
        for field in self.fields() {
            match field {
                (ONLY_IF, Field::Bytes(filter)) => only_if = filter,
                (NEWER_BY, Field::Bytes(text)) => {
                    key = str::from_utf8(text).map_err(|_| malformed("newer_by"))?
                }
                (CREATE_MISSING, Field::Varint(flag)) => creates_missing = flag != 0,
                (ONLY_IF | NEWER_BY | CREATE_MISSING, _) => return Err(malformed("request")),
                _ => {}
            }
        }
        let mut patches = Patches::new(schema);
        self.for_each_point(now, |SentPoint { id, coordinates, blob, expiry }| {
            if !coordinates.is_empty() {
                request::point("coordinates", coordinates, schema)?;
            }
            patches.push(id, coordinates, blob, expiry);
            Ok(())
        })?;
        let newer_by = (!key.is_empty()).then(|| key.to_owned());
        newer_by.as_deref().map_or(Ok(()), |key| patches.check_stamps(key))?;
        Ok((Update { patches, only_if: None, newer_by, creates_missing }, only_if))
    }

    #[inline]
    fn for_each_point(
        &self,
        now: Time,
        mut take: impl FnMut(SentPoint) -> Result<(), Invalid>,
    ) -> Result<(), Invalid> {
        let expiry = self.expiry(now)?;
        let mut coordinates = Vec::new();
        for (at, point) in self.items().enumerate() {
            let taken = read_point(point, expiry, &mut coordinates).and_then(&mut take);
            taken.map_err(|invalid| invalid.within(format_args!("points[{at}]")))?;
        }
        Ok(())
    }
}

/// A point of a request, of which all but the coordinates have been checked.
struct SentPoint<'a> {
    id: &'a [u8],
    coordinates: &'a [f64],
    /// Of its attributes.
    blob: &'a [u8],
    expiry: Time,
}

#[inline]
fn read_point<'a>(
    encoded: &'a [u8],
    mut expiry: Time,
    coordinates: &'a mut Vec<f64>,
) -> Result<SentPoint<'a>, Invalid> {
    let mut id = &[][..];
    let mut object = None;
    coordinates.clear();
    for field in Fields(encoded) {
        match field.map_err(|_| malformed(""))? {
            (point::ID, Field::Bytes(bytes)) => id = bytes,
            (point::COORDINATES, Field::Bytes(packed)) if packed.len() % 8 == 0 => {
                coordinates.extend(doubles(packed))
            }
            (point::COORDINATES, Field::Double(value)) => coordinates.push(value),
            (point::ATTRIBUTES, Field::Bytes(bytes)) if object.is_none() => object = Some(bytes),
            (point::EXPIRE_TIME, Field::Bytes(bytes)) => expiry = expire_time(bytes)?,
            (point::ID | point::COORDINATES | point::ATTRIBUTES | point::EXPIRE_TIME, _) => {
                return Err(malformed(""));
            }
            _ => {}
        }
    }
    check_id(id).map_err(|invalid| invalid.within("id"))?;
    object.map_or(Ok(()), attributes::check).map_err(|invalid| invalid.within("attributes"))?;
    Ok(SentPoint { id, coordinates, blob: attributes::to_blob(object), expiry })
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
