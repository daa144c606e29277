//! Events and their cursors, as clients see them.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use prost::Message;
use prost::encoding::{decode_varint, encode_varint};

use super::decode::{BulkRequest, malformed};
use super::encode::timestamp;
use super::fields::events_request::{CURSOR, FROM_OLDEST};
use super::fields::{event, point};
use crate::collection::events::{Event, EventPoint, Position};
use crate::collection::{Time, attributes};
use crate::database::Start;
use crate::support::invalid::{Invalid, quoted};
use crate::support::protobuf::{Field, put_bytes, put_varint};

/// Clients store cursors, so every later release must read this form.
const CURSOR_VERSION: u8 = 1;

/// The checksum also covers the collection's name, so one collection's cursor is refused by another.
fn checksum(collection: &str, bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(collection.as_bytes());
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}

pub fn cursor(collection: &str, position: &Position) -> String {
    let mut bytes = Vec::with_capacity(32 + position.id.len());
    bytes.push(CURSOR_VERSION);
    for number in [position.revision, position.count.into(), position.stamp] {
        encode_varint(number, &mut bytes);
    }
    bytes.extend(&position.id);
    bytes.extend(checksum(collection, &bytes));
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn read_cursor(collection: &str, text: &[u8]) -> Result<Position, Invalid> {
    let read = || {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
        let (covered, sum) = bytes.split_last_chunk()?;
        let mut rest = covered.strip_prefix(&[CURSOR_VERSION])?;
        let [revision, count, stamp] = [(); 3].map(|()| decode_varint(&mut rest).ok());
        let count = count?.try_into().ok()?;
        let position = Position { revision: revision?, id: rest.into(), count, stamp: stamp? };
        (*sum == checksum(collection, covered)).then_some(position)
    };
    let problem = || format!("got {}, expected a cursor that this collection gave", quoted(text));
    read().ok_or_else(|| Invalid::new("cursor", problem()))
}

/// Where an `EventsRequest` begins.
pub fn start(request: &BulkRequest) -> Result<Start, Invalid> {
    match request.last_of(&[CURSOR, FROM_OLDEST]) {
        None | Some((FROM_OLDEST, Field::Varint(0))) => Ok(Start::Now),
        Some((FROM_OLDEST, Field::Varint(_))) => Ok(Start::Oldest),
        Some((CURSOR, Field::Bytes(cursor))) => {
            read_cursor(request.collection, cursor).map(Start::After)
        }
        Some(_) => Err(malformed("request")),
    }
}

/// Sets `out` to an `Event` message. `position` is the one after the event.
pub fn encode(out: &mut Vec<u8>, collection: &str, event: &Event, position: &Position, time: Time) {
    out.clear();
    put_varint(out, event::KIND, event.kind as u64);
    put_varint(out, event::CAUSE, event.cause as u64);
    put_bytes(out, event::ZONE, event.zone);
    put_bytes(out, event::POINT, &encode_point(event.point));
    put_time(out, event::TIME, time);
    put_varint(out, event::REVISION, position.revision);
    put_bytes(out, event::CURSOR, cursor(collection, position).as_bytes());
}

fn encode_point(EventPoint { id, coordinates, attributes, expiry }: EventPoint) -> Vec<u8> {
    let mut out = Vec::with_capacity(48 + id.len() + attributes.len());
    put_bytes(&mut out, point::ID, id);
    put_bytes(&mut out, point::COORDINATES, coordinates.map(f64::to_le_bytes).as_flattened());
    if let Some(object) = attributes::from_blob(attributes) {
        put_bytes(&mut out, point::ATTRIBUTES, object);
    }
    put_time(&mut out, point::EXPIRE_TIME, expiry);
    out
}

fn put_time(out: &mut Vec<u8>, number: u64, time: Time) {
    if let Some(time) = timestamp(time) {
        put_bytes(out, number, &time.encode_to_vec());
    }
}
