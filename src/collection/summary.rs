//! What is in a collection, as far as its indexes tell without reading its points.

use std::collections::{BTreeMap, BTreeSet};

use super::attributes::Kind;
use super::snapshot::Snapshot;
use crate::geometry::{Rect, Shape, mixed_systems};
use crate::kdtree::{EMPTY, Extent, Metric, Node, union};

/// Of a summary.
pub const MAX_KEYS: usize = 200;
/// The keys of a segment that are looked at, nested ones included.
const MAX_KEYS_SEEN: usize = 10_000;
/// So that a summary stays a small message.
const MAX_KEY_BYTES: usize = 1024;

pub const KINDS: [Kind; 7] =
    [Kind::Bool, Kind::Number, Kind::Text, Kind::Instant, Kind::List, Kind::Object, Kind::Null];

impl Snapshot {
    /// A box of coordinates around its points and its dead rows, unless it has no points.
    pub fn extent(&self) -> Option<Vec<Extent>> {
        let boxes = self.segments.iter().map(|state| state.segment.bounds(Node::ROOT));
        let on_axis = |axis: usize| boxes.clone().map(|bounds| bounds[axis]).fold(EMPTY, union);
        (self.len() > 0).then(|| (0..self.schema.dimensions()).map(on_axis).collect())
    }

    /// A warning if a shape seems to be in another coordinate system than its points.
    pub fn warning_of_system(&self, shape: &Shape) -> Option<String> {
        if self.schema.metric() != Metric::Euclidean || shape.envelope() == Rect::default() {
            return None;
        }
        mixed_systems(&shape.envelope(), &self.extent()?.try_into().ok()?)
    }

    /// The top-level keys of its attributes, or some of them, each with the kinds of its values.
    pub fn attribute_keys(&self) -> BTreeMap<&[u8], BTreeSet<Kind>> {
        let mut keys = BTreeMap::<_, BTreeSet<_>>::new();
        for state in &self.segments {
            let found = state.segment.dictionary().keys_under(&[], MAX_KEYS_SEEN);
            for (name, terms) in found.filter(|(name, _)| name.len() <= MAX_KEY_BYTES) {
                for kind in
                    KINDS.into_iter().filter(|&it| state.has_live_row_with(terms.of_kind(it)))
                {
                    keys.entry(name).or_default().insert(kind);
                }
                if keys.len() > MAX_KEYS {
                    keys.pop_last();
                }
            }
        }
        keys
    }
}
