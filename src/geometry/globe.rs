//! Longitudes, vectors, and how far a great circle is from a line that is straight in degrees.

use std::f64::consts::FRAC_PI_2;

use super::predicates::Vertex;
use crate::kdtree::{RADIUS_METERS, unit_vector};

/// A point of the unit sphere, or a point of the plane with a z of 0.
pub type Vector = [f64; 3];

/// The same meridian, from -180 to 180. No step of this rounds.
pub fn wrapped(longitude: f64) -> f64 {
    let rest = longitude % 360.0;
    if rest.abs() > 180.0 { rest - 360f64.copysign(rest) } else { rest }
}

/// Whether two places are within about 6 m of being opposite, so that no one great circle joins them.
pub fn are_opposite(a: Vertex, b: Vertex) -> bool {
    if (a[1] + b[1]).abs() > 1.0 {
        return false;
    }
    let [a, b] = [a, b].map(|[x, y]| unit_vector(x, y));
    (0..3).all(|axis| (a[axis] + b[axis]).abs() < 1e-6)
}

/// At least the length of the line from `a` to `b` that is straight in degrees, in meters.
pub fn flat_length(a: Vertex, b: Vertex) -> f64 {
    RADIUS_METERS * libm::hypot(b[0] - a[0], b[1] - a[1]).to_radians()
}

/// No point of that line is farther than this from the arc between its ends, nor the reverse. In meters.
pub fn straying(a: Vertex, b: Vertex) -> f64 {
    let [across, up] = [0, 1].map(|axis| (b[axis] - a[axis]).abs().to_radians());
    let is_meridian = across == 0.0 && up < 3.0;
    if !is_meridian && across.max(up) > 0.5 {
        return flat_length(a, b) / 2.0;
    }
    // The line bends by across² × sin × cos of the latitude to the side, and by 2 × across × up at most
    // along it. A curve that bends by so much strays an eighth of that, or a little more on a sphere.
    let from_pole = FRAC_PI_2 - a[1].abs().min(b[1].abs()).to_radians() + up;
    RADIUS_METERS * across * (across * from_pole.min(0.5) + 2.0 * up) / 6.0
}

/// Scales by a power of two, which is exact, so that no product overflows or underflows. `None` for
/// a vector of zeros.
pub fn near_unit_length(vector: Vector) -> Option<Vector> {
    let largest = vector.into_iter().map(f64::abs).fold(0.0, f64::max);
    (largest > 0.0).then(|| vector.map(|value| libm::scalbn(value, -libm::ilogb(largest))))
}

pub fn plus(a: Vector, b: Vector) -> Vector {
    [0, 1, 2].map(|axis| a[axis] + b[axis])
}

pub fn minus(a: Vector, b: Vector) -> Vector {
    [0, 1, 2].map(|axis| a[axis] - b[axis])
}

pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}
