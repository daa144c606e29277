//! Some zones that were indexed together.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, ParentNode, RTree, RTreeNode, RTreeObject};

use super::zone::Zone;
use crate::geometry::{Rect, Vertex};
use crate::kdtree::compare_ids;
use crate::support::quota::Reservation;

/// A zone's envelope, and its place in [`Level::zones`].
type Entry = GeomWithData<Rectangle<Vertex>, u32>;

/// Zones in id order, with an R-tree of their envelopes. Every version of a collection's zones that
/// has this level shares it.
pub struct Level {
    pub zones: Vec<Arc<Zone>>,
    /// By zone: the first version that no longer has it. Earlier versions are not affected by this.
    removed_in: Vec<AtomicU64>,
    tree: RTree<Entry>,
    pub memory: usize,
    /// Counts its memory against a quota for as long as it exists.
    pub charge: OnceLock<Reservation>,
}

impl Level {
    /// The zones are in id order, with no id twice.
    pub fn new(zones: Vec<Arc<Zone>>) -> Self {
        let entries = zones.iter().zip(0..).map(|(zone, at)| {
            let [[west, east], [south, north]] = zone.shape.envelope();
            Entry::new(Rectangle::from_corners([west, south], [east, north]), at)
        });
        Self {
            tree: RTree::bulk_load(entries.collect()),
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

    /// Shows `visit` the place of each zone whose envelope `meets` accepts.
    #[inline]
    pub fn search(&self, meets: &impl Fn(&Rect) -> bool, visit: &mut impl FnMut(usize)) {
        search(self.tree.root(), meets, visit);
    }
}

fn search(node: &ParentNode<Entry>, meets: &impl Fn(&Rect) -> bool, visit: &mut impl FnMut(usize)) {
    let accepts = |envelope: AABB<Vertex>| {
        meets(&[0, 1].map(|axis| [envelope.lower()[axis], envelope.upper()[axis]]))
    };
    for child in node.children() {
        match child {
            RTreeNode::Leaf(entry) if accepts(entry.envelope()) => visit(entry.data as usize),
            RTreeNode::Parent(inner) if accepts(inner.envelope()) => search(inner, meets, visit),
            _ => {}
        }
    }
}
