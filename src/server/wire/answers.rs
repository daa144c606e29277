//! Reading other nodes' answers, just far enough to merge them. Points stay encoded.

use std::cmp::Ordering;

use bytes::Bytes;
use tonic::{Code, Status};

use super::fields::{neighbor, point};
use super::status;
use crate::kdtree::compare_ids;
use crate::support::protobuf::{Field, Fields};

pub fn malformed() -> Status {
    status::plain(Code::Internal, "another node's answer is malformed")
}

pub fn decode<M: prost::Message + Default>(message: Bytes) -> Result<M, Status> {
    M::decode(message).map_err(|_| malformed())
}

/// The values of a repeated field of messages or strings.
pub fn items(message: &[u8], number: u64) -> impl Iterator<Item = Result<&[u8], Status>> {
    Fields(message).filter_map(move |field| match field {
        Ok((its, Field::Bytes(item))) if its == number => Some(Ok(item)),
        Ok(_) => None,
        Err(_) => Some(Err(malformed())),
    })
}

/// A field of a message or a string, which is empty if it is unset.
pub fn item(message: &[u8], number: u64) -> Result<&[u8], Status> {
    items(message, number).next().unwrap_or(Ok(&[]))
}

/// An integer or a boolean field.
pub fn number(message: &[u8], number: u64) -> u64 {
    let values = Fields(message).flatten().filter_map(|field| match field {
        (its, Field::Varint(value)) if its == number => Some(value),
        _ => None,
    });
    values.last().unwrap_or(0)
}

pub fn id_of(point: &[u8]) -> Result<&[u8], Status> {
    item(point, point::ID)
}

/// The order of neighbors, each given as its distance and its id.
#[inline]
pub fn compare(a: (f64, &[u8]), b: (f64, &[u8])) -> Ordering {
    a.0.partial_cmp(&b.0).unwrap_or(Ordering::Equal).then_with(|| compare_ids(a.1, b.1))
}

/// An encoded `Neighbor`, with what orders it.
#[derive(Clone)]
pub struct Found {
    pub encoded: Bytes,
    pub id: Bytes,
    pub distance: f64,
}

impl Found {
    pub fn read(encoded: Bytes) -> Result<Self, Status> {
        let mut id = &[][..];
        let mut distance = 0.0;
        for field in Fields(&encoded) {
            match field.map_err(|_| malformed())? {
                (neighbor::POINT, Field::Bytes(point)) => id = id_of(point)?,
                (neighbor::DISTANCE, Field::Double(value)) => distance = value,
                _ => {}
            }
        }
        Ok(Self { id: encoded.slice_ref(id), distance, encoded })
    }

    /// Those in a repeated field. They keep the message's memory.
    pub fn all_in(message: &Bytes, number: u64) -> impl Iterator<Item = Result<Self, Status>> {
        items(message, number).map(|item| Self::read(message.slice_ref(item?)))
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        compare((self.distance, &self.id), (other.distance, &other.id))
    }
}
