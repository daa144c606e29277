//! Filters: a condition on attributes and a region, compiled once and then bound to each segment.

mod condition;
mod operands;
mod pattern;
mod predicate;
mod segment_filter;
mod sql;
mod tokens;
mod warnings;
mod whole;

pub use condition::Condition;
pub(super) use segment_filter::SegmentFilter;
#[cfg(feature = "server")]
pub use warnings::warnings_in_common;
pub use whole::{Filter, UnknownZone};
