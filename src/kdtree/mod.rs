//! Immutable k-d trees and the exact search over a forest of them.
//!
//! The names follow Hamid, *(Nearest) Neighbors You Can Rely On* (2024): [`quickselect`],
//! [`build`], the closest enclosed point in [`bounds`], the bounded [`queue`] and the [`search`].

mod ball;
mod bounds;
mod build;
mod distinct;
mod metric;
mod queue;
mod quickselect;
mod search;
mod simd;
mod sphere;
#[cfg(test)]
mod tests;
mod tree;

pub use ball::Ball;
pub use bounds::{EMPTY, Extent, Overlap, union};
pub use metric::Metric;
pub use queue::{Neighbor, RowAddress, compare_ids};
#[cfg(feature = "bench")]
pub use quickselect::quick_select;
pub use search::{After, Forest, Query, REJECTED_ROWS_THRESHOLD, Restriction, Searcher};
pub use simd::InstructionSet;
pub use tree::{LEAF, Lanes, Node, Tree, each_lane};
