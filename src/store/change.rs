//! One write, and its encoding.

use std::borrow::Cow;
use std::sync::Arc;

use super::directory::Features;
use super::encoding::{
    Header, Reader, kind, put_blobs, put_bytes, put_coordinates, put_expiries, put_header,
    put_record, put_schema,
};
use super::zones::{put_zones, read_zones};
use crate::collection::events::EventBlock;
use crate::collection::{Blobs, Points, Time, Zone, ZoneBatch};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::Invalid;
use crate::support::shard::Shard;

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
    UpsertZones(ZoneBatch),
    DeleteZones(Blobs),
    /// Changes no point and no zone. It adds to the events that the write of its revision caused.
    Events(EventBlock),
}

impl Action {
    /// What a format must have in order to hold it.
    pub fn features(&self) -> Features {
        match self {
            Self::UpsertZones(batch) => features_of_zones(batch.zones()),
            _ if self.is_about_zones() => Features::Extended,
            _ => self.schema().map_or(Features::Plain, features_of_schema),
        }
    }

    pub fn is_about_zones(&self) -> bool {
        matches!(self, Self::UpsertZones(_) | Self::DeleteZones(_) | Self::Events(_))
    }

    /// The schema that its content was checked against, if it has one.
    pub fn schema(&self) -> Option<Schema> {
        match self {
            Self::Create(schema) => Some(*schema),
            Self::Upsert(points) => Some(points.schema),
            Self::UpsertZones(batch) => Some(batch.schema),
            _ => None,
        }
    }
}

/// What a format must have for a collection, even while that has no zones.
pub fn features_of_schema(schema: Schema) -> Features {
    if schema.metric() == Metric::Cosine { Features::Extended } else { Features::Plain }
}

/// What a format must have for a collection that has or has had zones, of which these are left.
pub fn features_of_zones<'a>(zones: impl IntoIterator<Item = &'a Arc<Zone>>) -> Features {
    if zones.into_iter().any(|zone| zone.shape.is_revised) {
        Features::RevisedShapes
    } else {
        Features::Extended
    }
}

impl Change {
    pub fn new(collection: impl Into<String>, action: Action) -> Self {
        Self { collection: collection.into(), time: Time::now(), action }
    }

    /// What it does to the ids of one shard. Every shard has all the collections and zones.
    pub fn within(&self, shard: Shard) -> Cow<'_, Self> {
        let action = match &self.action {
            _ if shard.is_whole() => return Cow::Borrowed(self),
            Action::Upsert(points) => {
                let held = (0..points.len()).filter(|&at| shard.holds(points.ids.get(at)));
                Action::Upsert(select(points, held))
            }
            Action::Delete(ids) => {
                Action::Delete(ids.iter().filter(|id| shard.holds(id)).collect())
            }
            _ => return Cow::Borrowed(self),
        };
        Cow::Owned(self.with(action))
    }

    /// Two changes that together do the same, if it is about several points.
    pub(super) fn halves(&self) -> Option<[Self; 2]> {
        let halves = |len: usize| (len > 1).then_some([0..len / 2, len / 2..len]);
        let actions = match &self.action {
            Action::Upsert(points) => {
                halves(points.len())?.map(|half| Action::Upsert(select(points, half)))
            }
            Action::Delete(ids) => {
                halves(ids.len())?.map(|half| Action::Delete(half.map(|at| ids.get(at)).collect()))
            }
            _ => return None,
        };
        Some(actions.map(|action| self.with(action)))
    }

    /// Another action on the same collection at the same time.
    pub fn with(&self, action: Action) -> Self {
        Self { collection: self.collection.clone(), time: self.time, action }
    }

    /// About its encoded size.
    pub fn encoded_bytes(&self) -> usize {
        64 + match &self.action {
            Action::Upsert(points) => points.total_encoded_bytes(),
            Action::Delete(ids) | Action::DeleteZones(ids) => ids.bytes().len() + ids.len(),
            Action::UpsertZones(batch) => batch.zones().iter().map(|it| it.encoded_bytes()).sum(),
            Action::Events(block) => block.bytes().len(),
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
            Action::UpsertZones(batch) => {
                start(kind::UPSERT_ZONES);
                put_zones(out, batch);
            }
            Action::DeleteZones(ids) => {
                start(kind::DELETE_ZONES);
                put_blobs(out, ids);
            }
            Action::Events(block) => {
                start(kind::EVENTS);
                put_bytes(out, block.bytes());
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
            kind::UPSERT_ZONES => Action::UpsertZones(read_zones(&mut reader)?),
            kind::DELETE_ZONES => Action::DeleteZones(reader.ids()?),
            kind::EVENTS => Action::Events(EventBlock::checked(reader.bytes()?)?),
            kind => return Err(Invalid::new("kind", format!("{kind} is unknown"))),
        };
        reader.finish()?;
        Ok(Self { collection, time, action })
    }
}

fn select(points: &Points, indexes: impl Iterator<Item = usize>) -> Points {
    let mut selected = Points::new(points.schema);
    indexes.for_each(|at| selected.push_from(points, at));
    selected
}

fn read_points(reader: &mut Reader) -> Result<Points, Invalid> {
    let schema = reader.schema()?;
    let ids = reader.ids()?;
    let attributes = reader.attributes(ids.len())?;
    let coordinates = reader.coordinates(schema, ids.len())?;
    let expiries = reader.expiries(ids.len())?;
    Ok(Points { schema, ids, coordinates, attributes, expiries })
}
