//! Shapes, and exact tests of points and boxes against them.

mod polygon;
mod region;

pub use region::{Region, check_distance, first_three_axes};
