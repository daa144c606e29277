//! Shapes, and exact tests of points and boxes against them.

mod area;
mod buffer;
mod chain;
mod mistakes;
mod parts;
mod predicates;
#[cfg(feature = "server")]
pub mod read;
mod region;
mod shape;
#[cfg(test)]
mod tests;

pub use region::{Region, check_distance, first_three_axes};
