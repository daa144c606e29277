//! What points take in memory, and what building their trees takes besides.

use std::ops::{Add, Sub};

use super::attributes;
use super::points::Points;
use super::zones::ZoneBatch;

/// What indexing a zone again takes. Its shape is shared, not copied.
pub const ZONE_BUILD_BYTES: usize = 200;

/// In bytes. These are estimates that err on the high side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    /// The live points and the zones, with their indexes.
    pub live: usize,
    /// The trees that they are in, with their dead rows.
    pub trees: usize,
    /// The peak of building one tree of them all, which includes that tree.
    pub rebuild: usize,
    /// The same for a tree that the next write has to rebuild along with its own points.
    pub next_write: usize,
}

impl Footprint {
    /// Of points that are in no tree yet. All their attributes are taken to differ.
    pub fn of_points(points: &Points) -> Self {
        let encoded_bytes = points.total_encoded_bytes();
        let len = points.len();
        let mut terms = 0;
        for blob in points.attributes.iter() {
            attributes::for_each_value(blob, &mut |_, value| {
                terms += 1 + usize::from(value.instant().is_some());
            });
        }
        // Vectors are kept beside their directions, with boxes of their own.
        let is_angular = points.schema.metric().is_angular();
        let copy = if is_angular { 10 * points.coordinates.len() } else { 0 };
        let live = encoded_bytes + copy + 20 * len;
        let rebuild = encoded_bytes / 2 * 5 + copy + 60 * len + 130 * terms;
        Self { live, trees: live, rebuild, next_write: 0 }
    }

    pub fn of_zones(batch: &ZoneBatch) -> Self {
        let live = batch.zones().iter().map(|zone| zone.memory()).sum();
        Self { live, trees: live, rebuild: ZONE_BUILD_BYTES * batch.zones().len(), next_write: 0 }
    }
}

impl Add for Footprint {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            live: self.live + other.live,
            trees: self.trees + other.trees,
            rebuild: self.rebuild + other.rebuild,
            next_write: self.next_write + other.next_write,
        }
    }
}

impl Sub for Footprint {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            live: self.live - other.live,
            trees: self.trees - other.trees,
            rebuild: self.rebuild - other.rebuild,
            next_write: self.next_write - other.next_write,
        }
    }
}
