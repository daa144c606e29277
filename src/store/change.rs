//! One write, and its encoding.

use prost::encoding::{decode_varint, encode_varint};

use crate::collection::{Blobs, Points, Time, attributes, check_id, check_name};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::Invalid;
use crate::support::protobuf::doubles;

/// One write to one collection, as it is logged and replicated.
///
/// Applying the same changes in the same order always gives the same state.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub collection: String,
    /// The clock when the change was made, since applying it must not read one.
    pub time: Time,
    pub action: Action,
}

/// What a [`Change`] does.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Create(Schema),
    Drop,
    Upsert(Points),
    Delete(Blobs),
    /// Does only what every change does first: removes the points that expire by its time.
    Expire,
}

/// The byte that stands for each action.
mod kind {
    pub const CREATE: u8 = 1;
    pub const DROP: u8 = 2;
    pub const UPSERT: u8 = 3;
    pub const DELETE: u8 = 4;
    pub const EXPIRE: u8 = 5;
}

impl Change {
    pub fn new(collection: impl Into<String>, action: Action) -> Self {
        Self { collection: collection.into(), time: Time::now(), action }
    }

    /// About its encoded size.
    pub fn encoded_bytes(&self) -> usize {
        64 + match &self.action {
            Action::Upsert(points) => points.total_encoded_bytes(),
            Action::Delete(ids) => ids.bytes().len() + ids.len(),
            _ => 0,
        }
    }

    /// Appends a record: its length, the revision and the change.
    pub fn encode_record(&self, revision: u64, out: &mut Vec<u8>) {
        out.reserve(self.encoded_bytes());
        let start = out.len();
        out.extend([0; 4]);
        encode_varint(revision, out);
        self.encode(out);
        let len = (out.len() - start - 4) as u32;
        out[start..start + 4].copy_from_slice(&len.to_le_bytes());
    }

    /// Reads what follows a record's length.
    pub fn decode_record(record: &[u8]) -> Result<(u64, Self), Invalid> {
        let mut reader = Reader(record);
        Ok((reader.varint()?, Self::decode(reader.0)?))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.collection.len() as u8);
        out.extend(self.collection.as_bytes());
        out.extend(self.time.0.to_le_bytes());
        match &self.action {
            Action::Create(schema) => {
                out.push(kind::CREATE);
                put_schema(out, *schema);
            }
            Action::Drop => out.push(kind::DROP),
            Action::Expire => out.push(kind::EXPIRE),
            Action::Upsert(points) => {
                out.push(kind::UPSERT);
                put_schema(out, points.schema);
                put_blobs(out, &points.ids);
                put_blobs(out, &points.attributes);
                out.extend(points.coordinates.iter().flat_map(|value| value.to_le_bytes()));
                encode_varint(points.expiries.len() as u64, out);
                out.extend(points.expiries.iter().flat_map(|time| time.0.to_le_bytes()));
            }
            Action::Delete(ids) => {
                out.push(kind::DELETE);
                put_blobs(out, ids);
            }
        }
    }

    /// Checks all that a request is checked for, so that no bytes can give an invalid change.
    pub fn decode(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut reader = Reader(bytes);
        let name = reader.byte().and_then(|len| reader.take(len.into()))?;
        let collection = check_name(name).map_err(|invalid| invalid.within("collection"))?.into();
        let time = reader.time()?;
        let action = match reader.byte()? {
            kind::CREATE => Action::Create(reader.schema()?),
            kind::DROP => Action::Drop,
            kind::UPSERT => Action::Upsert(reader.points()?),
            kind::DELETE => Action::Delete(reader.ids()?),
            kind::EXPIRE => Action::Expire,
            kind => return Err(Invalid::new("kind", format!("{kind} is unknown"))),
        };
        match reader.0.len() {
            0 => Ok(Self { collection, time, action }),
            extra => Err(Invalid::new("change", format!("{extra} bytes follow its end"))),
        }
    }
}

fn put_schema(out: &mut Vec<u8>, schema: Schema) {
    out.extend([schema.dimensions() as u8, schema.metric().code()]);
}

/// The count and the total length. Then, unless that is zero, each length and all the bytes.
fn put_blobs(out: &mut Vec<u8>, blobs: &Blobs) {
    encode_varint(blobs.len() as u64, out);
    encode_varint(blobs.bytes().len() as u64, out);
    if !blobs.bytes().is_empty() {
        blobs.iter().for_each(|blob| encode_varint(blob.len() as u64, out));
        out.extend(blobs.bytes());
    }
}

struct Reader<'a>(&'a [u8]);

fn cut_short() -> Invalid {
    Invalid::new("change", "its lengths do not match its bytes")
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], Invalid> {
        self.0.split_off(..len).ok_or_else(cut_short)
    }

    fn byte(&mut self) -> Result<u8, Invalid> {
        Ok(self.take(1)?[0])
    }

    #[inline]
    fn varint(&mut self) -> Result<u64, Invalid> {
        decode_varint(&mut self.0).map_err(|_| cut_short())
    }

    /// A count of things that each take at least a byte of what follows.
    #[inline]
    fn count(&mut self) -> Result<usize, Invalid> {
        let count = self.varint()?;
        (count <= self.0.len() as u64).then_some(count as usize).ok_or_else(cut_short)
    }

    fn time(&mut self) -> Result<Time, Invalid> {
        Ok(Time(i128::from_le_bytes(self.take(16)?.try_into().map_err(|_| cut_short())?)))
    }

    fn schema(&mut self) -> Result<Schema, Invalid> {
        let dimensions = self.byte()?;
        let code = self.byte()?;
        let metric = Metric::from_code(code.into());
        let unknown = || Invalid::new("metric", format!("{code} is unknown"));
        Schema::new(dimensions.into(), metric.ok_or_else(unknown)?)
    }

    fn blobs(&mut self) -> Result<Blobs, Invalid> {
        let count = self.count()?;
        let total = self.count()?;
        if total == 0 {
            return Ok(std::iter::repeat_n([], count).collect());
        }
        let mut lengths = Reader(self.0);
        (0..count).try_for_each(|_| self.varint().map(drop))?;
        let mut bytes = Reader(self.take(total)?);
        let blobs = (0..count).map(|_| bytes.take(lengths.count()?)).collect::<Result<_, _>>()?;
        bytes.0.is_empty().then_some(blobs).ok_or_else(cut_short)
    }

    fn ids(&mut self) -> Result<Blobs, Invalid> {
        let ids = self.blobs()?;
        ids.iter().try_for_each(check_id).map_err(|invalid| invalid.within("id"))?;
        Ok(ids)
    }

    fn points(&mut self) -> Result<Points, Invalid> {
        let schema = self.schema()?;
        let ids = self.ids()?;
        let attributes = self.blobs()?;
        let coordinates: Vec<_> =
            doubles(self.take(ids.len() * schema.dimensions() * 8)?).collect();
        let expiries: Vec<_> = (0..self.count()?).map(|_| self.time()).collect::<Result<_, _>>()?;
        if attributes.len() != ids.len() || expiries.len() > ids.len() {
            return Err(cut_short());
        }
        schema.check_values(&coordinates).map_err(|invalid| invalid.within("coordinates"))?;
        let checked =
            attributes.iter().filter_map(attributes::from_blob).try_for_each(attributes::check);
        checked.map_err(|invalid| invalid.within("attributes"))?;
        Ok(Points { schema, ids, coordinates, attributes, expiries })
    }
}
