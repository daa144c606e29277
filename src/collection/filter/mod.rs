//! Filters: a condition on attributes and a region, compiled once and then bound to each segment.

mod condition;
mod segment_filter;
mod sql;
mod tokens;

pub use condition::{Condition, Filter};
pub(super) use segment_filter::SegmentFilter;
