//! The parts that records are made of, in the store and in the stream. `docs/storage.md` lists them.

use prost::encoding::{decode_varint, encode_varint};

use crate::collection::{Blobs, Time, attributes, check_id, check_name};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::Invalid;
use crate::support::protobuf::doubles;

/// The byte that stands for each kind of record.
pub mod kind {
    pub const CREATE: u8 = 1;
    pub const DROP: u8 = 2;
    pub const UPSERT: u8 = 3;
    pub const DELETE: u8 = 4;
    pub const EXPIRE: u8 = 5;
    /// These two occur only in the stream.
    pub const UPDATE: u8 = 6;
    pub const DELETE_WHERE: u8 = 7;
    pub const UPSERT_ZONES: u8 = 8;
    pub const DELETE_ZONES: u8 = 9;
    /// Never in the stream, since each replica derives events for itself.
    pub const EVENTS: u8 = 10;
}

/// What every record has after its revision.
pub struct Header {
    pub collection: String,
    pub time: Time,
    pub kind: u8,
}

/// Appends a record: its length, the revision, and what `put` appends.
pub fn put_record(out: &mut Vec<u8>, revision: u64, put: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0; 4]);
    encode_varint(revision, out);
    put(out);
    let len = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&len.to_le_bytes());
}

pub fn put_header(out: &mut Vec<u8>, collection: &str, time: Time, kind: u8) {
    out.push(collection.len() as u8);
    out.extend(collection.as_bytes());
    out.extend(time.0.to_le_bytes());
    out.push(kind);
}

pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    encode_varint(bytes.len() as u64, out);
    out.extend(bytes);
}

pub fn put_coordinates(out: &mut Vec<u8>, values: &[f64]) {
    out.extend(values.iter().flat_map(|value| value.to_le_bytes()));
}

pub fn put_expiries(out: &mut Vec<u8>, expiries: &[Time]) {
    encode_varint(expiries.len() as u64, out);
    out.extend(expiries.iter().flat_map(|time| time.0.to_le_bytes()));
}

pub fn put_schema(out: &mut Vec<u8>, schema: Schema) {
    out.extend([schema.dimensions() as u8, schema.metric().code()]);
}

/// The count and the total length. Then, unless that is zero, each length and all the bytes.
pub fn put_blobs(out: &mut Vec<u8>, blobs: &Blobs) {
    encode_varint(blobs.len() as u64, out);
    encode_varint(blobs.bytes().len() as u64, out);
    if !blobs.bytes().is_empty() {
        blobs.iter().for_each(|blob| encode_varint(blob.len() as u64, out));
        out.extend(blobs.bytes());
    }
}

/// Reads and checks the parts of a record, in order.
pub struct Reader<'a>(pub &'a [u8]);

pub fn cut_short() -> Invalid {
    Invalid::new("change", "its lengths do not match its bytes")
}

impl<'a> Reader<'a> {
    pub fn take(&mut self, len: usize) -> Result<&'a [u8], Invalid> {
        self.0.split_off(..len).ok_or_else(cut_short)
    }

    pub fn byte(&mut self) -> Result<u8, Invalid> {
        Ok(self.take(1)?[0])
    }

    #[inline]
    pub fn varint(&mut self) -> Result<u64, Invalid> {
        decode_varint(&mut self.0).map_err(|_| cut_short())
    }

    /// A count of things that each take at least a byte of what follows.
    #[inline]
    pub fn count(&mut self) -> Result<usize, Invalid> {
        let count = self.varint()?;
        (count <= self.0.len() as u64).then_some(count as usize).ok_or_else(cut_short)
    }

    /// What [`put_bytes`] wrote.
    pub fn bytes(&mut self) -> Result<&'a [u8], Invalid> {
        self.count().and_then(|len| self.take(len))
    }

    fn time(&mut self) -> Result<Time, Invalid> {
        Ok(Time(i128::from_le_bytes(self.take(16)?.try_into().map_err(|_| cut_short())?)))
    }

    pub fn schema(&mut self) -> Result<Schema, Invalid> {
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

    pub fn ids(&mut self) -> Result<Blobs, Invalid> {
        let ids = self.blobs()?;
        ids.iter().try_for_each(check_id).map_err(|invalid| invalid.within("id"))?;
        Ok(ids)
    }

    /// The blobs of as many points as `count`.
    pub fn attributes(&mut self, count: usize) -> Result<Blobs, Invalid> {
        let blobs = self.blobs()?;
        let checked =
            blobs.iter().filter_map(attributes::from_blob).try_for_each(attributes::check);
        checked.map_err(|invalid| invalid.within("attributes"))?;
        (blobs.len() == count).then_some(blobs).ok_or_else(cut_short)
    }

    /// Of as many points as `count`.
    pub fn coordinates(&mut self, schema: Schema, count: usize) -> Result<Vec<f64>, Invalid> {
        let values: Vec<_> = doubles(self.take(count * schema.dimensions() * 8)?).collect();
        schema.check_points(&values).map_err(|invalid| invalid.within("coordinates"))?;
        Ok(values)
    }

    /// At most as many as `count`.
    pub fn expiries(&mut self, count: usize) -> Result<Vec<Time>, Invalid> {
        let expiries: Vec<_> = (0..self.count()?).map(|_| self.time()).collect::<Result<_, _>>()?;
        (expiries.len() <= count).then_some(expiries).ok_or_else(cut_short)
    }

    /// What [`put_header`] wrote.
    pub fn header(&mut self) -> Result<Header, Invalid> {
        let name = self.byte().and_then(|len| self.take(len.into()))?;
        let collection = check_name(name).map_err(|invalid| invalid.within("collection"))?.into();
        Ok(Header { collection, time: self.time()?, kind: self.byte()? })
    }

    /// Checks that nothing is left.
    pub fn finish(self) -> Result<(), Invalid> {
        match self.0.len() {
            0 => Ok(()),
            extra => Err(Invalid::new("change", format!("{extra} bytes follow its end"))),
        }
    }
}
