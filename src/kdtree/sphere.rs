//! The Earth as a unit sphere in three dimensions, where chords rank as great circles do.
//!
//! The trigonometry comes from `libm`, so that every platform computes the same bits.

use std::f64::consts::FRAC_PI_2;

pub const RADIUS_METERS: f64 = 6_371_008.8;
const DIAMETER_METERS: f64 = 2.0 * RADIUS_METERS;

pub fn unit_vector(longitude: f64, latitude: f64) -> [f64; 3] {
    let (sin_longitude, cos_longitude) = sin_cos_degrees(longitude);
    let (sin_latitude, cos_latitude) = sin_cos_degrees(latitude);
    [cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude]
}

/// Exact at multiples of 90°, so that a pole is one place and ±180° is one meridian.
fn sin_cos_degrees(degrees: f64) -> (f64, f64) {
    let quadrant = (degrees / 90.0 + 0.5f64.copysign(degrees)) as i32;
    let (sin, cos) = libm::sincos((degrees - f64::from(quadrant) * 90.0).to_radians());
    [(sin, cos), (cos, -sin), (-sin, -cos), (-cos, sin)][(quadrant & 3) as usize]
}

pub fn meters(chord: f64) -> f64 {
    DIAMETER_METERS * libm::asin((chord / 2.0).min(1.0))
}

pub fn chord_squared(meters: f64) -> f64 {
    let chord = 2.0 * libm::sin((meters / DIAMETER_METERS).min(FRAC_PI_2));
    chord * chord
}

/// Longitudes and latitudes that hold all within `meters` of a place, with a meter to spare.
pub fn envelope(longitude: f64, latitude: f64, meters: f64) -> [[f64; 2]; 2] {
    let angle = (2.0 * (meters + 1.0) / DIAMETER_METERS).min(4.0);
    let latitudes = [latitude - angle.to_degrees(), latitude + angle.to_degrees()];
    let across = (angle.sin() / latitude.to_radians().cos()).asin().to_degrees();
    let is_plain =
        latitudes.iter().all(|edge| edge.abs() < 90.0) && longitude.abs() + across < 180.0;
    [if is_plain { [longitude - across, longitude + across] } else { [-180.0, 180.0] }, latitudes]
}
