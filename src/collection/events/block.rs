//! Events as bytes. `docs/storage.md` gives the format.

use prost::encoding::{decode_varint, encode_varint};

use crate::collection::attributes;
use crate::collection::names::check_id;
use crate::collection::points::Points;
use crate::collection::time::Time;
use crate::geometry::Vertex;
use crate::support::invalid::Invalid;

/// A block takes no more events once it has this many bytes.
const BLOCK_BYTES: usize = 32 << 10;

/// Starts a point. The bytes from 1 to 3 start an event.
const POINT: u8 = 0;

/// What happened. The numbers are the proto's. A move's events come in the order exit, cross, enter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Enter = 1,
    Exit = 2,
    Cross = 3,
}

/// Why it happened. The numbers are the proto's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    Written = 1,
    Deleted = 2,
    Expired = 3,
    ZoneChanged = 4,
}

/// A point as the write left it or, if it is gone, as it last was.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EventPoint<'a> {
    pub id: &'a [u8],
    pub coordinates: Vertex,
    pub attributes: &'a [u8],
    pub expiry: Time,
}

impl<'a> EventPoint<'a> {
    /// One of some points of two dimensions.
    pub fn of(points: &'a Points, at: usize) -> Self {
        Self {
            id: points.ids.get(at),
            coordinates: [0, 1].map(|axis| points.coordinates(at)[axis]),
            attributes: points.attributes.get(at),
            expiry: points.expiry(at),
        }
    }
}

/// One point entering, leaving or crossing one zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event<'a> {
    pub kind: Kind,
    pub cause: Cause,
    pub zone: &'a [u8],
    pub point: EventPoint<'a>,
    /// Its number among the events of this point in this revision, from 1.
    pub count: u32,
}

/// Events of one revision that follow one another. A point is written once for all its zones.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct EventBlock(Vec<u8>);

impl EventBlock {
    /// Checks all that a client relies on in an event.
    pub fn checked(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut reader = Reader { rest: bytes, last: None };
        while !reader.rest.is_empty() {
            let is_new_point = reader.rest[0] == POINT;
            let event = reader.next().ok_or_else(|| Invalid::new("events", "one is malformed"))?;
            check_id(event.zone)?;
            if is_new_point {
                check_id(event.point.id)?;
                attributes::from_blob(event.point.attributes).map_or(Ok(()), attributes::check)?;
            }
        }
        Ok(Self(bytes.into()))
    }

    /// Bytes that [`Self::bytes`] gave in this process.
    pub fn trusted(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// The last point is not counted, or a large one would be written again for each of its events.
    pub fn is_full_besides(&self, point: EventPoint) -> bool {
        self.0.len() >= BLOCK_BYTES + point.attributes.len()
    }

    pub fn events(&self) -> impl Iterator<Item = Event<'_>> {
        Reader { rest: &self.0, last: None }
    }

    /// `is_new_point` is false if the event before it had the same point, as it was then, and cause.
    pub fn push(&mut self, event: &Event, is_new_point: bool) {
        let out = &mut self.0;
        if is_new_point || out.is_empty() {
            let EventPoint { id, coordinates, attributes, expiry } = event.point;
            out.extend([POINT, event.cause as u8]);
            encode_varint(event.count.into(), out);
            put_bytes(out, id);
            out.extend(coordinates.map(f64::to_le_bytes).as_flattened());
            put_bytes(out, attributes);
            let expiry_bytes = expiry.0.to_le_bytes();
            put_bytes(out, if expiry == Time::NEVER { &[] } else { &expiry_bytes });
        }
        out.push(event.kind as u8);
        put_bytes(out, event.zone);
    }
}

impl<'a> FromIterator<Event<'a>> for EventBlock {
    /// The events must be of one revision, and in order.
    fn from_iter<I: IntoIterator<Item = Event<'a>>>(events: I) -> Self {
        let mut block = Self::default();
        let mut last: Option<Event> = None;
        for event in events {
            let follows = last.is_some_and(|last| {
                let bits = |event: Event| event.point.coordinates.map(f64::to_bits);
                last.point == event.point
                    && bits(last) == bits(event)
                    && last.cause == event.cause
                    && last.count.checked_add(1) == Some(event.count)
            });
            block.push(&event, !follows);
            last = Some(event);
        }
        block
    }
}

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    encode_varint(bytes.len() as u64, out);
    out.extend(bytes);
}

/// Ends at the first event that is malformed.
struct Reader<'a> {
    rest: &'a [u8],
    last: Option<Event<'a>>,
}

impl<'a> Reader<'a> {
    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = decode_varint(&mut self.rest).ok()?;
        self.rest.split_off(..usize::try_from(len).ok()?)
    }

    fn double(&mut self) -> Option<f64> {
        Some(f64::from_le_bytes(self.rest.split_off(..8)?.try_into().ok()?))
    }

    /// An event whose kind and zone are still to be read.
    fn point(&mut self) -> Option<Event<'a>> {
        let code = self.byte()?;
        let causes = [Cause::Written, Cause::Deleted, Cause::Expired, Cause::ZoneChanged];
        let cause = causes.into_iter().find(|&cause| cause as u8 == code)?;
        let count = decode_varint(&mut self.rest).ok()?.try_into().ok()?;
        let id = self.bytes()?;
        let coordinates = [self.double()?, self.double()?];
        let attributes = self.bytes()?;
        let expiry = match self.bytes()? {
            [] => Time::NEVER,
            bytes => Time(i128::from_le_bytes(bytes.try_into().ok()?)),
        };
        let point = EventPoint { id, coordinates, attributes, expiry };
        Some(Event { kind: Kind::Enter, cause, zone: &[], point, count })
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Event<'a>;

    fn next(&mut self) -> Option<Event<'a>> {
        let mut code = self.byte()?;
        let started = if code == POINT {
            let event = self.point()?;
            code = self.byte()?;
            event
        } else {
            let last = self.last?;
            Event { count: last.count.checked_add(1)?, ..last }
        };
        let kind =
            [Kind::Enter, Kind::Exit, Kind::Cross].into_iter().find(|&it| it as u8 == code)?;
        self.last = Some(Event { kind, zone: self.bytes()?, ..started });
        self.last
    }
}
