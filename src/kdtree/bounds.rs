//! Boxes, and the distances from a query to their nearest and farthest points.

use super::norm::{Norm, larger, smaller};

/// The lowest and the highest value on one axis. A box is one of these per axis.
pub type Extent = [f64; 2];

/// The extent of nothing, which any value widens.
pub const EMPTY: Extent = [f64::INFINITY, f64::NEG_INFINITY];

/// How much of a box lies in some region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Overlap {
    None,
    Partial,
    Whole,
}

#[inline(always)]
pub fn union([low, high]: Extent, other: Extent) -> Extent {
    [smaller(low, other[0]), larger(high, other[1])]
}

/// The point of the box that is nearest to `query`, in every metric.
#[inline(always)]
pub fn closest_enclosed_point(bounds: &[Extent], query: &[f64]) -> impl Iterator<Item = f64> {
    bounds.iter().zip(query).map(|(&[low, high], &value)| smaller(larger(value, low), high))
}

/// At most the raw distance of every point in the box. It is computed by the same operations as
/// they are, so rounding cannot lift it above one of them.
#[inline(always)]
pub fn closest_raw<N: Norm>(bounds: &[Extent], query: &[f64]) -> f64 {
    let closest = closest_enclosed_point(bounds, query);
    closest.zip(query).fold(0.0, |sum, (value, from)| N::add(sum, value - from))
}

/// At least the raw distance of every point in the box.
pub fn farthest_raw<N: Norm>(bounds: &[Extent], query: &[f64]) -> f64 {
    let axes = bounds.iter().zip(query);
    axes.fold(0.0, |sum, (&[low, high], from)| N::add(sum, larger(high - from, from - low)))
}
