//! Filters: a condition on attributes and a region, compiled once and then bound to each segment.

mod condition;
mod polygon;
mod region;
mod segment_filter;
mod sql;
mod tokens;

pub use condition::Condition;
pub use region::{Region, axes};
pub(super) use segment_filter::SegmentFilter;

/// Passes the points that pass both parts.
#[derive(Default)]
pub struct Filter {
    pub condition: Option<Condition>,
    pub region: Option<Region>,
}
