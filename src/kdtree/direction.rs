//! Vectors as their directions, for the cosine metric.
//!
//! One minus the cosine of the angle between two vectors is half the squared distance between their
//! unit vectors. That form keeps its digits at small angles, where the cosine rounds to 1.

use super::norm::{Maximum, Norm, SumOfSquares};

/// Scales a vector that is not all zeros to length 1.
///
/// Dividing by the largest value first avoids overflow and underflow. It also gives vectors that are
/// exactly parallel the same bits, so their distance is 0.
pub fn normalize(vector: &mut [f64]) {
    let largest = vector.iter().copied().fold(0.0, Maximum::add);
    vector.iter_mut().for_each(|value| *value /= largest);
    let length = vector.iter().copied().fold(0.0, SumOfSquares::add).sqrt();
    vector.iter_mut().for_each(|value| *value /= length);
}

/// From 0 to 2.
pub fn cosine_distance(chord_squared: f64) -> f64 {
    (chord_squared / 2.0).min(2.0)
}
