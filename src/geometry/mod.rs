//! Shapes, and exact tests of points and boxes against them.

mod area;
mod buffer;
mod chain;
mod mistakes;
mod parts;
mod predicates;
mod raster;
#[cfg(feature = "server")]
pub mod read;
mod region;
mod shape;
mod source;
#[cfg(test)]
mod tests;

pub use parts::{Part, check_dimensions};
pub use predicates::{Rect, Vertex, holds};
pub use region::{Region, check_distance, first_three_axes};
pub use shape::{Movement, Shape};
pub use source::{Source, Written};
