//! Writing points into responses, straight from their columns.

use prost::Message;
use prost_types::Timestamp;

use super::codec::Encoded;
use super::fields::{neighbor, point};
use super::memory::StreamLimits;
use crate::collection::{Row, Time, attributes};
use crate::support::protobuf::{delimited_len, put_bytes, put_double, put_header, put_varint};

/// What the items of a streamed message may take: 1 MiB, less room for its other fields.
pub const MESSAGE_BYTES: usize = (1 << 20) - 64;

const DOUBLE_FIELD_BYTES: usize = 9;

/// How much of each point a response carries.
#[derive(Clone, Copy)]
pub struct Detail {
    pub ids_only: bool,
}

impl Detail {
    pub const FULL: Self = Self { ids_only: false };

    #[inline]
    fn point_len(self, row: Row) -> usize {
        let id = delimited_len(row.id().len());
        if self.ids_only {
            return id;
        }
        let object = attributes::from_blob(row.attributes());
        id + delimited_len(8 * row.schema().dimensions())
            + object.map_or(0, |object| delimited_len(object.len()))
            + timestamp(row.expiry()).map_or(0, |time| delimited_len(time.encoded_len()))
    }

    #[inline]
    fn put_point_fields(self, out: &mut Vec<u8>, row: Row) {
        put_bytes(out, point::ID, row.id());
        if self.ids_only {
            return;
        }
        put_header(out, point::COORDINATES, 8 * row.schema().dimensions());
        row.coordinates().for_each(|value| out.extend_from_slice(&value.to_le_bytes()));
        if let Some(object) = attributes::from_blob(row.attributes()) {
            put_bytes(out, point::ATTRIBUTES, object);
        }
        if let Some(time) = timestamp(row.expiry()) {
            put_header(out, point::EXPIRE_TIME, time.encoded_len());
            time.encode_raw(out);
        }
    }
}

/// `None` for the expiry of a point that has none.
#[inline]
pub fn timestamp(time: Time) -> Option<Timestamp> {
    let (seconds, nanos) = Some(time).filter(|&time| time != Time::NEVER)?.to_parts();
    Some(Timestamp { seconds, nanos })
}

/// Writes one response that lists points, neighbors or ids.
pub struct PointListWriter {
    out: Vec<u8>,
    detail: Detail,
    limit: usize,
}

impl PointListWriter {
    /// One message of a stream.
    pub fn within(limits: &StreamLimits, detail: Detail) -> Self {
        Self { limit: limits.step_bytes(MESSAGE_BYTES), ..Self::unlimited(detail) }
    }

    pub fn unlimited(detail: Detail) -> Self {
        Self { out: Vec::with_capacity(256), detail, limit: usize::MAX }
    }

    /// Starts a field of `len` bytes if it fits. Any one point fits in an empty message.
    #[inline]
    fn open(&mut self, number: u64, len: usize) -> bool {
        let fits = self.out.len() + delimited_len(len) <= self.limit || self.out.is_empty();
        if fits {
            put_header(&mut self.out, number, len);
        }
        fits
    }

    /// Adds a `Point` as field `number`, if it fits.
    #[inline]
    pub fn point(&mut self, number: u64, row: Row) -> bool {
        let fits = self.open(number, self.detail.point_len(row));
        if fits {
            self.detail.put_point_fields(&mut self.out, row);
        }
        fits
    }

    /// Adds a `Neighbor` as field `number`, if it fits.
    #[inline]
    pub fn neighbor(&mut self, number: u64, row: Row, distance: f64) -> bool {
        let point_len = self.detail.point_len(row);
        let fits = self.open(number, delimited_len(point_len) + DOUBLE_FIELD_BYTES);
        if fits {
            put_header(&mut self.out, neighbor::POINT, point_len);
            self.detail.put_point_fields(&mut self.out, row);
            put_double(&mut self.out, neighbor::DISTANCE, distance);
        }
        fits
    }

    /// Adds an id, or an item that is already encoded, as field `number`, if it fits.
    pub fn item(&mut self, number: u64, item: &[u8]) -> bool {
        let fits = self.open(number, item.len());
        if fits {
            self.out.extend_from_slice(item);
        }
        fits
    }

    /// Adds an integer or a boolean as field `number`. There is always room for two.
    pub fn with(mut self, number: u64, value: u64) -> Self {
        put_varint(&mut self.out, number, value);
        self
    }

    /// Adds a packed column as field `number`, whatever the limit.
    pub fn with_bytes(mut self, number: u64, bytes: &[u8]) -> Self {
        put_bytes(&mut self.out, number, bytes);
        self
    }

    /// Adds fields that are already encoded, whatever the limit.
    pub fn with_fields(mut self, fields: &[u8]) -> Self {
        self.out.extend_from_slice(fields);
        self
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.out.reserve(bytes);
    }

    /// The bytes so far.
    pub fn len(&self) -> usize {
        self.out.len()
    }

    pub fn finish(self) -> Encoded {
        self.out.into()
    }
}
