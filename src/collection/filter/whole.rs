//! A filter with both of its parts.

use super::condition::Condition;
use crate::geometry::Region;

/// Passes the points that pass both parts. It is immutable, and can be shared between threads.
#[derive(Default)]
pub struct Filter {
    pub condition: Option<Condition>,
    pub region: Option<Region>,
}

impl Filter {
    /// Whether it has neither part, and so passes every point.
    pub fn is_blank(&self) -> bool {
        self.condition.is_none() && self.region.is_none()
    }

    /// Tests one point without any index. `attributes` is its stored blob.
    pub fn passes(&self, id: &[u8], coordinates: &[f64], attributes: &[u8]) -> bool {
        self.condition.as_ref().is_none_or(|condition| condition.holds(id, attributes))
            && self.region.as_ref().is_none_or(|region| region.contains(coordinates))
    }

    /// Whether testing one point can take long, however short the filter's text is.
    pub fn may_be_slow(&self) -> bool {
        self.condition.as_ref().is_some_and(Condition::has_slow_pattern)
    }

    /// About what it takes.
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.condition.as_ref().map_or(0, Condition::memory)
            + self.region.as_ref().map_or(0, Region::memory)
    }
}
