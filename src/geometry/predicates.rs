//! Tests of points, edges and boxes in the plane, which rounding never gets wrong.

use std::cmp::Ordering;

use num_bigint::BigInt;

use crate::kdtree::{Extent, union};

/// An x and a y, or a longitude and a latitude.
pub type Vertex = [f64; 2];

/// A box in the plane.
pub type Rect = [Extent; 2];

/// `Greater` if `point` is to the left of the line from `a` to `b`, and `Equal` if it is on it.
pub fn side(a: Vertex, b: Vertex, point: Vertex) -> Ordering {
    let corners = [a, b, point];
    let [a, b, point] = corners.map(|[x, y]| robust::Coord { x, y });
    let area = robust::orient2d(a, b, point);
    // That is exact unless a product underflows, which takes a tiny coordinate and changes little.
    let is_tiny = |&value: &f64| value != 0.0 && value.abs() < 1e-120;
    if area.abs() > 1e-280 || !corners.as_flattened().iter().any(is_tiny) {
        return area.partial_cmp(&0.0).unwrap_or(Ordering::Equal);
    }
    let [[ax, ay], [bx, by], [x, y]] = corners.map(|vertex| vertex.map(in_smallest_units));
    ((bx - &ax) * (y - &ay)).cmp(&((by - ay) * (x - ax)))
}

/// A double, as a multiple of the smallest positive one.
fn in_smallest_units(value: f64) -> BigInt {
    let exponent = value.abs().to_bits() >> 52;
    let fraction = value.to_bits() & ((1 << 52) - 1);
    let size = if exponent == 0 {
        BigInt::from(fraction)
    } else {
        BigInt::from(fraction | 1 << 52) << (exponent - 1)
    };
    if value < 0.0 { -size } else { size }
}

#[inline]
pub fn rect_of(a: Vertex, b: Vertex) -> Rect {
    [0, 1].map(|axis| [a[axis].min(b[axis]), a[axis].max(b[axis])])
}

/// The smallest box around two others.
#[inline]
pub fn joined(a: Rect, b: Rect) -> Rect {
    [0, 1].map(|axis| union(a[axis], b[axis]))
}

#[inline]
pub fn holds(&[[west, east], [south, north]]: &Rect, [x, y]: Vertex) -> bool {
    (west <= x) & (x <= east) & (south <= y) & (y <= north)
}

#[inline]
pub fn rects_meet(a: &Rect, b: &Rect) -> bool {
    (a[0][0] <= b[0][1]) & (b[0][0] <= a[0][1]) & (a[1][0] <= b[1][1]) & (b[1][0] <= a[1][1])
}

/// Whether the edge from `a` to `b` has any point in a box.
#[inline]
pub fn edge_meets(a: Vertex, b: Vertex, rect: &Rect) -> bool {
    let [[west, east], [south, north]] = *rect;
    // The two corners that are farthest to either side of the edge's line.
    let rises = (a[0] < b[0]) == (a[1] < b[1]);
    let corners =
        if rises { [[west, north], [east, south]] } else { [[west, south], [east, north]] };
    rects_meet(&rect_of(a, b), rect) && {
        if holds(rect, a) {
            return true;
        }
        let [first, second] = corners.map(|corner| side(a, b, corner));
        first != second || first.is_eq()
    }
}

/// Whether two edges have any point in common.
pub fn edges_meet([a, b]: [Vertex; 2], [c, d]: [Vertex; 2]) -> bool {
    let straddle = |first: Ordering, second: Ordering| first != second || first.is_eq();
    rects_meet(&rect_of(a, b), &rect_of(c, d))
        && straddle(side(a, b, c), side(a, b, d))
        && straddle(side(c, d, a), side(c, d, b))
}
