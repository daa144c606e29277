//! All that is within a distance of some edges: straight ones in the plane, or great-circle arcs.

use std::f64::consts::PI;

use rstar::{AABB, RTree, RTreeObject, SelectionFunction};

use super::parts::Part;
use super::predicates::{Rect, Vertex, rect_of};
use crate::kdtree::{EMPTY, Metric, Overlap, RADIUS_METERS, union, unit_vector};

/// A point of the plane with a z of 0, or a point of the unit sphere.
type Position = [f64; 3];

/// A line that is straight in longitude and latitude is followed by arcs that stray this many meters.
const LINE_TOLERANCE: f64 = 1e-3;

/// The edges of a shape, indexed by position. Distances are those that a search would report.
pub struct Buffer {
    metric: Metric,
    distance: f64,
    edges: RTree<Edge>,
    /// In coordinates.
    pub envelope: Rect,
    /// More than rounding can add to a distance from an edge.
    margin: f64,
}

struct Edge {
    from: Position,
    to: Position,
    /// How far an arc strays from its chord, at most.
    bulge: f64,
}

impl RTreeObject for Edge {
    type Envelope = AABB<Position>;

    fn envelope(&self) -> Self::Envelope {
        let ends = AABB::from_corners(self.from, self.to);
        AABB::from_corners(
            ends.lower().map(|low| low - self.bulge),
            ends.upper().map(|high| high + self.bulge),
        )
    }
}

/// Selects the edges whose boxes are within a raw distance of a position.
struct Near(Position, f64);

impl SelectionFunction<Edge> for Near {
    fn should_unpack_parent(&self, envelope: &AABB<Position>) -> bool {
        envelope.distance_2(&self.0) <= self.1
    }

    fn should_unpack_leaf(&self, edge: &Edge) -> bool {
        self.should_unpack_parent(&edge.envelope())
    }
}

impl Buffer {
    /// `metric` is Euclidean or haversine.
    pub fn new(metric: Metric, parts: &[Part], distance: f64) -> Self {
        let mut edges = Vec::new();
        let mut envelope = [EMPTY; 2];
        // The size of the numbers that a distance is computed from.
        let mut scale = if metric.is_geographic() { 1e3 * RADIUS_METERS } else { 0.0 };
        let mut add = |a: Vertex, b: Vertex| {
            let [from, to] = [a, b].map(|vertex| position(metric, vertex));
            let chord = minus(to, from);
            let bulge = if metric.is_geographic() { dot(chord, chord) / 4.0 + 1e-15 } else { 0.0 };
            edges.push(Edge { from, to, bulge });
            let around = metric.envelope(&a, distance + metric.distance(chord.into_iter()));
            envelope = [0, 1].map(|axis| union(envelope[axis], around[axis]));
            scale = a.into_iter().chain(b).map(f64::abs).fold(scale, f64::max);
        };
        for pair in parts.iter().flat_map(Part::chains).flat_map(|chain| chain.windows(2)) {
            let [a, b] = [pair[0], pair[1]];
            if metric.is_geographic() && are_opposite(a, b) {
                // Every great circle joins these. Take the one that the coordinates suggest.
                let middle = [0, 1].map(|axis| a[axis].midpoint(b[axis]));
                add(a, middle);
                add(middle, b);
            } else {
                add(a, b);
            }
        }
        Self { metric, distance, edges: RTree::bulk_load(edges), envelope, margin: 1e-12 * scale }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + 2 * size_of::<Edge>() * self.edges.size()
    }

    pub fn contains(&self, point: Vertex) -> bool {
        self.is_within(position(self.metric, point), self.distance)
    }

    /// Goes by the distance from the box's center, give or take how far the box reaches from there.
    pub fn overlap(&self, rect: &Rect) -> Overlap {
        let center = rect.map(|[low, high]| low.midpoint(high));
        let mut sides =
            [0, 1].map(|axis| (center[axis] - rect[axis][0]).max(rect[axis][1] - center[axis]));
        if self.metric.is_geographic() {
            // The way along the parallel and then along a meridian is no shorter than the direct one.
            let degrees = sides[0] * center[1].to_radians().cos() + sides[1];
            sides = [degrees.to_radians() * RADIUS_METERS, 0.0];
        }
        let reach = libm::hypot(sides[0], sides[1]);
        let reach = (reach + 1e-9 * (reach + self.distance) + self.margin).next_up();
        let center = position(self.metric, center);
        if !self.is_within(center, self.distance + reach) {
            Overlap::None
        } else if reach < self.distance && self.is_within(center, self.distance - reach) {
            Overlap::Whole
        } else {
            Overlap::Partial
        }
    }

    /// Whether any of the line from `a` to `b`, which is straight in coordinates, is within the distance.
    pub fn meets(&self, a: Vertex, b: Vertex) -> bool {
        let [across, up] = [0, 1].map(|axis| (b[axis] - a[axis]).abs().to_radians());
        let straying = RADIUS_METERS * across * (across + 2.0 * up) / 8.0;
        let is_long = straying > LINE_TOLERANCE || up > 1.0;
        if !self.metric.is_geographic() || !is_long {
            let [from, to] = [a, b].map(|vertex| position(self.metric, vertex));
            return self.meets_edge(&Edge { from, to, bulge: 0.0 });
        }
        let middle = [0, 1].map(|axis| a[axis].midpoint(b[axis]));
        match self.overlap(&rect_of(a, b)) {
            Overlap::Partial => self.meets(a, middle) || self.meets(middle, b),
            overlap => overlap == Overlap::Whole,
        }
    }

    /// Two edges are nearest at an end of one, or where they cross.
    fn meets_edge(&self, line: &Edge) -> bool {
        let length = self.metric.distance(minus(line.to, line.from).into_iter());
        self.edges_near(line.from, self.distance + length).any(|edge| {
            let on_line = [line.from, line.to].into_iter().chain(self.crossing(line, edge));
            let mut pairs =
                on_line.map(|point| (edge, point)).chain([(line, edge.from), (line, edge.to)]);
            pairs.any(|(edge, point)| self.is_near(edge, point, self.distance))
        })
    }

    /// Where `line` crosses the straight line or the great circle that `edge` lies on.
    fn crossing(&self, line: &Edge, edge: &Edge) -> Option<Position> {
        let upward = if self.metric.is_geographic() { edge.from } else { [0.0, 0.0, 1.0] };
        let normal = near_unit_length(cross(upward, minus(edge.to, edge.from)))?;
        let [before, after] = [line.from, line.to].map(|end| dot(normal, minus(end, edge.from)));
        let share = Some(before / (before - after)).filter(|share| (0.0..=1.0).contains(share))?;
        let point =
            [0, 1, 2].map(|axis| line.from[axis] + share * (line.to[axis] - line.from[axis]));
        let size = if self.metric.is_geographic() { dot(point, point).sqrt() } else { 1.0 };
        Some(point.map(|value| value / size))
    }

    fn is_within(&self, point: Position, distance: f64) -> bool {
        self.edges_near(point, distance).any(|edge| self.is_near(edge, point, distance))
    }

    /// At least those within a distance.
    fn edges_near(&self, point: Position, distance: f64) -> impl Iterator<Item = &Edge> {
        let raw = self.metric.raw(distance * (1.0 + 1e-9) + self.margin);
        self.edges.locate_with_selection_function(Near(point, raw * (1.0 + 1e-9) + 1e-300))
    }

    fn is_near(&self, edge: &Edge, point: Position, distance: f64) -> bool {
        let to_end = |end| self.metric.distance(minus(point, end).into_iter());
        let across = if self.metric.is_geographic() { across_arc } else { across_segment };
        to_end(edge.from) <= distance
            || to_end(edge.to) <= distance
            || across(edge, point).is_some_and(|across| across <= distance)
    }
}

fn position(metric: Metric, [x, y]: Vertex) -> Position {
    if metric.is_geographic() { unit_vector(x, y) } else { [x, y, 0.0] }
}

fn are_opposite(a: Vertex, b: Vertex) -> bool {
    let [a, b] = [a, b].map(|[x, y]| unit_vector(x, y));
    (0..3).all(|axis| (a[axis] + b[axis]).abs() < 1e-6)
}

/// The distance at right angles, if that meets the edge between its ends.
fn across_segment(edge: &Edge, point: Position) -> Option<f64> {
    let direction = near_unit_length(minus(edge.to, edge.from))?;
    let offset = minus(point, edge.from);
    let is_beside = dot(offset, direction) >= 0.0 && dot(minus(point, edge.to), direction) <= 0.0;
    is_beside.then(|| cross(direction, offset)[2].abs() / dot(direction, direction).sqrt())
}

/// The same on the sphere, in meters.
fn across_arc(edge: &Edge, point: Position) -> Option<f64> {
    let pole = near_unit_length(cross(edge.from, minus(edge.to, edge.from)))?;
    let offset = minus(point, edge.from);
    let is_beside = dot(offset, cross(pole, edge.from)) >= 0.0
        && dot(minus(point, edge.to), cross(pole, edge.to)) <= 0.0;
    let sine = dot(offset, pole).abs() / dot(pole, pole).sqrt();
    is_beside.then(|| RADIUS_METERS * if sine < 1.0 { libm::asin(sine) } else { PI / 2.0 })
}

/// Scales by a power of two, which is exact, so that no product overflows or underflows. `None` for
/// a vector of zeros.
fn near_unit_length(vector: Position) -> Option<Position> {
    let largest = vector.into_iter().map(f64::abs).fold(0.0, f64::max);
    (largest > 0.0).then(|| vector.map(|value| libm::scalbn(value, -libm::ilogb(largest))))
}

fn minus(a: Position, b: Position) -> Position {
    [0, 1, 2].map(|axis| a[axis] - b[axis])
}

fn dot(a: Position, b: Position) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Position, b: Position) -> Position {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}
