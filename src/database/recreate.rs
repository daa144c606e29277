//! A snapshot as changes, which is what a compaction and a backup write.

use std::sync::Arc;

use crate::collection::{Snapshot, View, ZoneBatch};
use crate::store::{Action, Change};

/// The points of one record. Damage to a store costs the whole of each record that it touches.
const RECORD_BYTES: usize = 64 << 10;

/// The changes that recreate a collection as it is in `snapshot`.
pub fn recreate(
    name: &str,
    snapshot: Arc<Snapshot>,
) -> impl Iterator<Item = Change> + Send + use<> {
    let collection = name.to_owned();
    let time = snapshot.clock;
    let create = Action::Create(snapshot.schema);
    let zones = zone_batches(&snapshot).map(Action::UpsertZones);
    let upserts = View::new(snapshot).into_batches(RECORD_BYTES).map(Action::Upsert);
    [create].into_iter().chain(zones).chain(upserts).map(move |action| Change {
        collection: collection.clone(),
        time,
        action,
    })
}

fn zone_batches(snapshot: &Snapshot) -> impl Iterator<Item = ZoneBatch> + Send + use<> {
    let schema = snapshot.schema;
    let mut all = snapshot.zones.clone().into_sorted();
    std::iter::from_fn(move || {
        let mut zones = Vec::new();
        let mut bytes = 0;
        while bytes < RECORD_BYTES
            && let Some(zone) = all.next()
        {
            bytes += zone.encoded_bytes();
            zones.push(zone);
        }
        (!zones.is_empty()).then(|| ZoneBatch::new(schema, zones))
    })
}
