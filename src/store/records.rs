//! A change as the records that the log holds.

use super::directory::Features;
use super::{Action, Change};

/// The length of a record has 32 bits, so a larger change is stored as several. Unit tests reach it sooner.
const MAX_RECORD_BYTES: usize = if cfg!(test) { 1_500_000 } else { 1 << 30 };

/// The bytes of one change. Any thread may make them, and the store can take them a part at a time.
pub struct Records {
    pub(super) revision: u64,
    pub(super) bytes: Vec<u8>,
    /// How many of them the store has taken.
    pub(super) appended: usize,
    pub(super) features: Features,
    pub(super) adds_zones: bool,
}

impl Records {
    /// The change must belong in a collection's log, which events and the collection's deletion do not.
    pub fn of(revision: u64, change: &Change) -> Self {
        let mut bytes = Vec::new();
        encode(revision, change, &mut bytes);
        Self {
            revision,
            bytes,
            appended: 0,
            features: change.action.features(),
            adds_zones: matches!(change.action, Action::UpsertZones(_)),
        }
    }

    pub fn bytes_left(&self) -> usize {
        self.bytes.len() - self.appended
    }
}

fn encode(revision: u64, change: &Change, out: &mut Vec<u8>) {
    if change.encoded_bytes() > MAX_RECORD_BYTES
        && let Some(halves) = change.halves()
    {
        halves.iter().for_each(|half| encode(revision, half, out));
        return;
    }
    change.encode_record(revision, out);
}
