//! Immutable k-d trees and the exact search over a forest of them.
//!
//! The names follow Hamid, *(Nearest) Neighbors You Can Rely On* (2024): [`quickselect`],
//! [`build`], the closest enclosed point in [`bounds`], the bounded [`queue`] and the [`search`].
//! In many dimensions, a [`sweep`] of [`codes`] takes the place of the [`walk`].

mod ball;
mod bounds;
mod build;
mod codes;
mod direction;
mod distinct;
mod dots;
mod encode;
mod forest;
mod listed;
mod metric;
mod norm;
mod prefetch;
mod progress;
mod query;
mod queue;
mod quickselect;
mod schema;
mod search;
mod simd;
mod sphere;
mod sweep;
#[cfg(test)]
mod tests;
mod tiny;
mod tree;
mod walk;

pub use ball::Ball;
pub use bounds::{EMPTY, Extent, Overlap, union};
pub use forest::{Forest, Restriction, RowAddress, compare_ids};
pub use metric::Metric;
pub use prefetch::prefetch;
pub use progress::REJECTED_ROWS_THRESHOLD;
pub use query::{After, Query};
pub use queue::Neighbor;
#[cfg(feature = "bench")]
pub use quickselect::quick_select;
pub use schema::Schema;
pub use search::{SWEEP_QUERIES, Searcher};
pub use simd::InstructionSet;
pub use sphere::{RADIUS_METERS, unit_vector};
pub use tree::{LEAF, Lanes, Node, Tree, each_lane};
