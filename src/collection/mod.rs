//! A collection in memory: a few immutable segments, each with a mask of dead rows.
//!
//! One [`Editor`] applies writes and hands out [`Snapshot`]s. Any number of [`View`]s read them.

pub mod attributes;
mod batch;
mod blobs;
mod dead;
mod editor;
mod filter;
mod footprint;
mod knn_cursor;
mod live_query;
mod merge;
mod points;
mod schema;
mod segment;
mod snapshot;
mod terms;
#[cfg(test)]
mod tests;
mod time;
mod view;

pub use batch::Answers;
pub use blobs::Blobs;
pub use editor::Editor;
pub use filter::{Condition, Filter, Region, axes};
pub use footprint::Footprint;
pub use knn_cursor::{Knn, KnnCursor};
pub use live_query::{Changes, LiveQuery, TooMany};
pub use merge::{Merge, Merged, Tuning};
pub use points::Points;
pub use schema::{Invalid, Schema, check_id, check_name, quoted};
pub use segment::Row;
pub use snapshot::Snapshot;
pub use time::Time;
pub use view::{ScanCursor, StopOnDrop, View};

pub use crate::kdtree::{InstructionSet, Metric, Query};
