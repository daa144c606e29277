//! A snapshot as changes, which is what a compaction and a backup write.

use std::sync::Arc;

use crate::collection::{Snapshot, View};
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
    let upserts = View::new(snapshot).into_batches(RECORD_BYTES).map(Action::Upsert);
    [create].into_iter().chain(upserts).map(move |action| Change {
        collection: collection.clone(),
        time,
        action,
    })
}
