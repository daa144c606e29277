//! Shapes, and exact tests of points and boxes against them.

mod area;
mod buffer;
mod by_envelope;
mod chain;
mod edge_index;
mod globe;
#[cfg(feature = "server")]
pub mod holes;
mod mistakes;
mod parts;
mod predicates;
mod raster;
#[cfg(feature = "server")]
pub mod read;
mod region;
mod shape;
mod source;
mod sphere_area;
#[cfg(test)]
mod tests;

pub use globe::wrapped;
#[cfg(feature = "server")]
pub use globe::{Vector, dot, minus, plus};
pub use mistakes::{FAR_FROM_ORIGIN, may_be_degrees, mixed_systems, seems_projected};
pub use parts::{Edges, Part, check_dimensions, envelope_of, envelope_of_vertices};
pub use predicates::{Rect, Vertex, holds, joined};
pub use region::{Region, check_distance, first_three_axes};
pub use shape::{Movement, Shape};
pub use source::{Source, Written};
