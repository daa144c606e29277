//! One zone, and the zones of one write.

use std::fmt;
use std::sync::{Arc, Mutex};

use crate::geometry::{Shape, Source};
use crate::kdtree::{Schema, compare_ids};
use crate::support::mutex::lock;
use crate::support::quota::Reservation;

/// What a zone takes in the index and in the allocator, besides its own parts.
const OVERHEAD_BYTES: usize = 150;

/// A named area. It never changes, and any thread may read it.
pub struct Zone {
    pub id: Box<[u8]>,
    pub source: Source,
    /// See [`crate::collection::attributes::to_blob`].
    pub attributes: Box<[u8]>,
    /// Prepared from `source`.
    pub shape: Arc<Shape>,
}

impl Zone {
    /// About what it takes on disk.
    pub fn encoded_bytes(&self) -> usize {
        12 + self.id.len() + self.source.geometry.bytes().len() + self.attributes.len()
    }

    /// About what it takes in memory.
    pub fn memory(&self) -> usize {
        Self::memory_of(self.encoded_bytes(), &self.shape)
    }

    /// The same for a zone that is not made yet.
    pub fn memory_of(encoded_bytes: usize, shape: &Shape) -> usize {
        OVERHEAD_BYTES + size_of::<Self>() + encoded_bytes + shape.memory()
    }
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id && self.source == other.source && self.attributes == other.attributes
    }
}

impl fmt::Debug for Zone {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_tuple("Zone").field(&String::from_utf8_lossy(&self.id)).finish_non_exhaustive()
    }
}

/// Zones that are valid for one schema, in id order, and with no id twice.
#[derive(Clone, Debug)]
pub struct ZoneBatch {
    pub schema: Schema,
    zones: Vec<Arc<Zone>>,
    /// Counts the memory of a request's zones until they are admitted.
    charge: Arc<Mutex<Option<Reservation>>>,
}

impl PartialEq for ZoneBatch {
    fn eq(&self, other: &Self) -> bool {
        self.schema == other.schema && self.zones == other.zones
    }
}

impl ZoneBatch {
    /// If an id repeats, its last zone wins.
    pub fn new(schema: Schema, mut zones: Vec<Arc<Zone>>) -> Self {
        zones.reverse();
        zones.sort_by(|a, b| compare_ids(&a.id, &b.id));
        zones.dedup_by(|later, earlier| later.id == earlier.id);
        Self { schema, zones, charge: Arc::default() }
    }

    pub fn count_with(&self, charge: Option<Reservation>) {
        *lock(&self.charge) = charge;
    }

    pub fn stop_counting(&self) {
        self.count_with(None);
    }

    pub fn zones(&self) -> &[Arc<Zone>] {
        &self.zones
    }
}
