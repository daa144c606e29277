//! A collection in memory: a few immutable segments, each with a mask of its dead rows. A row is
//! dead once its point has been replaced, deleted or has expired.
//!
//! One [`Editor`] applies writes and hands out [`Snapshot`]s. Any number of [`View`]s read them.

pub mod attributes;
mod batch;
mod blobs;
mod dead;
mod editor;
pub mod events;
mod filter;
mod footprint;
mod grid;
mod hash;
mod id_table;
mod knn_cursor;
mod live_query;
mod merge;
mod names;
mod pending;
mod points;
mod segment;
mod snapshot;
mod summary;
mod terms;
#[cfg(test)]
mod tests;
mod time;
mod update;
mod view;
mod zones;

pub use batch::{Answers, NeighborRun};
pub use blobs::Blobs;
pub use editor::Editor;
#[cfg(feature = "server")]
pub use filter::warnings_in_common;
pub use filter::{Condition, Filter, UnknownZone};
pub use footprint::Footprint;
pub use grid::Grid;
pub use knn_cursor::{Knn, KnnCursor, LastSeen};
pub use live_query::{Changes, LiveQuery, MAX_WATCHED, Nearest, TooMany};
pub use merge::{Merge, Merged, Tuning};
pub use names::{check_id, check_name};
pub use pending::Pending;
pub use points::Points;
pub use segment::Row;
pub use snapshot::Snapshot;
pub use summary::{KINDS, MAX_KEYS};
pub use time::Time;
pub use update::{Conditions, MAX_UPDATED_BYTES, Move, Patches, Resolved, Skipped, TooLarge};
pub use view::{ScanCursor, StopOnDrop, View};
pub use zones::{Zone, ZoneBatch, Zones};
