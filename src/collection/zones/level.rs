//! Some zones that were indexed together.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::envelopes::Envelopes;
use super::zone::Zone;
use crate::kdtree::compare_ids;
use crate::support::quota::Reservation;

/// Zones in id order, with an R-tree of their envelopes. Every version of a collection's zones that
/// has this level shares it.
pub struct Level {
    pub zones: Vec<Arc<Zone>>,
    /// By zone: the first version that no longer has it. Earlier versions are not affected by this.
    removed_in: Vec<AtomicU64>,
    /// By zone.
    pub envelopes: Envelopes,
    pub memory: usize,
    /// Counts its memory against a quota for as long as it exists.
    pub charge: OnceLock<Reservation>,
}

impl Level {
    /// The zones are in id order, with no id twice.
    pub fn new(zones: Vec<Arc<Zone>>) -> Self {
        Self {
            envelopes: Envelopes::new(zones.iter().map(|zone| zone.shape.envelope())),
            removed_in: zones.iter().map(|_| AtomicU64::new(u64::MAX)).collect(),
            memory: zones.iter().map(|zone| zone.memory()).sum(),
            charge: OnceLock::new(),
            zones,
        }
    }

    pub fn find(&self, id: &[u8]) -> Option<usize> {
        self.zones.binary_search_by(|zone| compare_ids(&zone.id, id)).ok()
    }

    #[inline]
    pub fn is_in(&self, at: usize, version: u64) -> bool {
        self.removed_in[at].load(Relaxed) > version
    }

    /// Whoever reads that version gets it through a publication, which orders this store before.
    pub fn remove_from(&self, at: usize, version: u64) {
        self.removed_in[at].store(version, Relaxed);
    }
}
