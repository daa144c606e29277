//! One write, and its encoding.

use super::encoding::{
    Header, Reader, kind, put_blobs, put_coordinates, put_expiries, put_header, put_record,
    put_schema,
};
use crate::collection::{Blobs, Points, Time};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;

/// One write to one collection, as it is stored. Its effect does not depend on the points before it.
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
        put_record(out, revision, |out| self.encode(out));
    }

    /// Reads what follows a record's length.
    pub fn decode_record(record: &[u8]) -> Result<(u64, Self), Invalid> {
        let mut reader = Reader(record);
        Ok((reader.varint()?, Self::decode(reader.0)?))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut start = |kind| put_header(out, &self.collection, self.time, kind);
        match &self.action {
            Action::Create(schema) => {
                start(kind::CREATE);
                put_schema(out, *schema);
            }
            Action::Drop => start(kind::DROP),
            Action::Expire => start(kind::EXPIRE),
            Action::Upsert(points) => {
                start(kind::UPSERT);
                put_schema(out, points.schema);
                put_blobs(out, &points.ids);
                put_blobs(out, &points.attributes);
                put_coordinates(out, &points.coordinates);
                put_expiries(out, &points.expiries);
            }
            Action::Delete(ids) => {
                start(kind::DELETE);
                put_blobs(out, ids);
            }
        }
    }

    /// Checks all that a request is checked for, so that no bytes can give an invalid change.
    pub fn decode(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut reader = Reader(bytes);
        let Header { collection, time, kind } = reader.header()?;
        let action = match kind {
            kind::CREATE => Action::Create(reader.schema()?),
            kind::DROP => Action::Drop,
            kind::UPSERT => Action::Upsert(read_points(&mut reader)?),
            kind::DELETE => Action::Delete(reader.ids()?),
            kind::EXPIRE => Action::Expire,
            kind => return Err(Invalid::new("kind", format!("{kind} is unknown"))),
        };
        reader.finish()?;
        Ok(Self { collection, time, action })
    }
}

fn read_points(reader: &mut Reader) -> Result<Points, Invalid> {
    let schema = reader.schema()?;
    let ids = reader.ids()?;
    let attributes = reader.attributes(ids.len())?;
    let coordinates = reader.coordinates(schema, ids.len())?;
    let expiries = reader.expiries(ids.len())?;
    Ok(Points { schema, ids, coordinates, attributes, expiries })
}
