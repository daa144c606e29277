//! All that is within a distance of some edges.
//!
//! An edge is straight in the plane, or a great-circle arc, or on the sphere straight in degrees. The last
//! kind is halved, only near the place that is tested, until arcs follow it closely enough.

use std::f64::consts::PI;

use rstar::{AABB, RTree, RTreeObject, SelectionFunction};

use super::globe::{
    Vector, are_opposite, cross, dot, flat_length, minus, near_unit_length, straying,
};
use super::parts::{Edges, Part};
use super::predicates::{Rect, Vertex, joined, rect_of};
use crate::kdtree::{EMPTY, Extent, Metric, Overlap, RADIUS_METERS, unit_vector};
use crate::support::stop;

/// A line that is straight in longitude and latitude is followed by arcs that stray this many meters.
const LINE_TOLERANCE: f64 = 1e-3;

/// The edges of a shape, indexed by position. Distances are those that a search would report.
pub struct Buffer {
    metric: Metric,
    distance: f64,
    edges: RTree<Edge>,
    /// In coordinates.
    pub envelope: Rect,
    /// More than rounding and [`LINE_TOLERANCE`] can add to a distance from an edge.
    margin: f64,
    memory: usize,
}

/// A straight line in the plane, or the shorter great-circle arc on the sphere.
#[derive(Clone, Copy)]
struct Span {
    from: Vector,
    to: Vector,
}

struct Edge {
    arc: Span,
    /// How far the edge strays from the chord between its ends, at most.
    bulge: f64,
    /// The ends in degrees, if the edge is straight in those and the arc does not follow it closely.
    flat: Option<Box<[Vertex; 2]>>,
}

impl RTreeObject for Edge {
    type Envelope = AABB<Vector>;

    fn envelope(&self) -> Self::Envelope {
        let ends = AABB::from_corners(self.arc.from, self.arc.to);
        AABB::from_corners(
            ends.lower().map(|low| low - self.bulge),
            ends.upper().map(|high| high + self.bulge),
        )
    }
}

/// Selects the edges whose boxes are within a raw distance of a position.
struct Near(Vector, f64);

impl SelectionFunction<Edge> for Near {
    fn should_unpack_parent(&self, envelope: &AABB<Vector>) -> bool {
        envelope.distance_2(&self.0) <= self.1
    }

    fn should_unpack_leaf(&self, edge: &Edge) -> bool {
        self.should_unpack_parent(&edge.envelope())
    }
}

impl Buffer {
    /// `metric` is Euclidean or haversine. On the sphere, only polygons can have flat edges.
    pub fn new(metric: Metric, parts: &[Part], distance: f64, kind: Edges) -> Self {
        let is_sphere = metric.is_geographic();
        let chains = parts.iter().flat_map(Part::chains);
        let mut edges = Vec::with_capacity(chains.map(|chain| chain.len() - 1).sum());
        let mut envelope = [EMPTY; 2];
        // The size of the numbers that a distance is computed from.
        let mut scale = if is_sphere { 1e3 * RADIUS_METERS } else { 0.0 };
        let mut add = |a: Vertex, b: Vertex, is_flat: bool| {
            let [from, to] = [a, b].map(|vertex| position(metric, vertex));
            let chord = minus(to, from);
            let mut length = metric.distance(chord.into_iter());
            let mut bulge = if is_sphere { dot(chord, chord) / 4.0 + 1e-15 } else { 0.0 };
            let mut flat = None;
            if is_flat && straying(a, b) > LINE_TOLERANCE {
                length = flat_length(a, b);
                bulge += straying(a, b) / RADIUS_METERS;
                flat = Some(Box::new([a, b]));
            }
            edges.push(Edge { arc: Span { from, to }, bulge, flat });
            let around = metric.envelope(&a, distance + length);
            envelope = joined(envelope, [around[0], around[1]]);
            scale = a.into_iter().chain(b).map(f64::abs).fold(scale, f64::max);
        };
        for part in parts {
            let is_flat = is_sphere && kind == Edges::Flat && matches!(part, Part::Polygon(_));
            for pair in part.chains().iter().flat_map(|chain| chain.windows(2)) {
                let [a, b] = [pair[0], pair[1]];
                if is_sphere && are_opposite(a, b) {
                    // Every great circle joins these. Take the one that the coordinates suggest.
                    add(a, middle(a, b), is_flat);
                    add(middle(a, b), b, is_flat);
                } else {
                    add(a, b, is_flat);
                }
            }
        }
        let flat_count = edges.iter().filter(|edge| edge.flat.is_some()).count();
        let memory = size_of::<Self>()
            + 2 * size_of::<Edge>() * edges.len()
            + size_of::<[Vertex; 2]>() * flat_count;
        let edges = RTree::bulk_load(edges);
        Self { metric, distance, edges, envelope, margin: 1e-12 * scale, memory }
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn contains(&self, point: Vertex) -> bool {
        self.is_within(point, self.distance)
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
            let latitudes = rect_of(a, b)[1];
            return self.meets_arc(&Span { from, to }, latitudes);
        }
        match self.overlap(&rect_of(a, b)) {
            Overlap::Partial => self.meets(a, middle(a, b)) || self.meets(middle(a, b), b),
            overlap => overlap == Overlap::Whole,
        }
    }

    fn meets_arc(&self, line: &Span, latitudes: Extent) -> bool {
        // Two arcs are nearest at an end of one, or where they cross.
        let is_near = |arc: &Span, distance: f64| {
            let on_line = [line.from, line.to].into_iter().chain(self.crossing(line, arc));
            let mut pairs =
                on_line.map(|point| (arc, point)).chain([(line, arc.from), (line, arc.to)]);
            pairs.any(|(arc, point)| self.is_near(arc, point, distance))
        };
        let length = self.metric.distance(minus(line.to, line.from).into_iter());
        let nearness = Nearness { is_near, latitudes, distance: self.distance };
        self.edges_near(line.from, self.distance + length).any(|edge| nearness.holds_for(edge))
    }

    /// Where `line` crosses the straight line or the great circle that `edge` lies on.
    fn crossing(&self, line: &Span, edge: &Span) -> Option<Vector> {
        let upward = if self.metric.is_geographic() { edge.from } else { [0.0, 0.0, 1.0] };
        let normal = near_unit_length(cross(upward, minus(edge.to, edge.from)))?;
        let [before, after] = [line.from, line.to].map(|end| dot(normal, minus(end, edge.from)));
        let share = Some(before / (before - after)).filter(|share| (0.0..=1.0).contains(share))?;
        let point =
            [0, 1, 2].map(|axis| line.from[axis] + share * (line.to[axis] - line.from[axis]));
        let size = if self.metric.is_geographic() { dot(point, point).sqrt() } else { 1.0 };
        Some(point.map(|value| value / size))
    }

    fn is_within(&self, vertex: Vertex, distance: f64) -> bool {
        let point = position(self.metric, vertex);
        let is_near = |arc: &Span, distance: f64| self.is_near(arc, point, distance);
        let nearness = Nearness { is_near, latitudes: [vertex[1]; 2], distance };
        self.edges_near(point, distance).any(|edge| nearness.holds_for(edge))
    }

    /// At least those within a distance.
    fn edges_near(&self, point: Vector, distance: f64) -> impl Iterator<Item = &Edge> {
        let raw = self.metric.raw(distance * (1.0 + 1e-9) + self.margin);
        self.edges.locate_with_selection_function(Near(point, raw * (1.0 + 1e-9) + 1e-300))
    }

    fn is_near(&self, edge: &Span, point: Vector, distance: f64) -> bool {
        let to_end = |end| self.metric.distance(minus(point, end).into_iter());
        let across = if self.metric.is_geographic() { across_arc } else { across_segment };
        to_end(edge.from) <= distance
            || to_end(edge.to) <= distance
            || across(edge, point).is_some_and(|across| across <= distance)
    }
}

/// Tests whether edges are within a distance of some target, which is a point or a short arc.
struct Nearness<F> {
    /// Whether an arc is within a distance of the target.
    is_near: F,
    /// The least and the greatest of the target.
    latitudes: Extent,
    distance: f64,
}

impl<F: Fn(&Span, f64) -> bool> Nearness<F> {
    fn holds_for(&self, edge: &Edge) -> bool {
        match edge.flat.as_deref() {
            None => (self.is_near)(&edge.arc, self.distance),
            Some(&[a, b]) => self.holds_for_flat(a, b, &edge.arc),
        }
    }

    /// For the line from `a` to `b` that is straight in degrees. `arc` joins the same ends.
    fn holds_for_flat(&self, a: Vertex, b: Vertex, arc: &Span) -> bool {
        let straying = straying(a, b);
        if straying <= LINE_TOLERANCE {
            return (self.is_near)(arc, self.distance);
        }
        // A pole is equally near all of a parallel. Without this, every piece of that would be tried.
        let [south, north] = rect_of(a, b)[1];
        let degrees_apart = (south - self.latitudes[1]).max(self.latitudes[0] - north);
        if degrees_apart.to_radians() * RADIUS_METERS > self.distance + 1e-6 {
            return false;
        }
        if stop::is_due(20) || !(self.is_near)(arc, self.distance + straying) {
            return false;
        }
        if straying < self.distance && (self.is_near)(arc, self.distance - straying) {
            return true;
        }
        let middle = middle(a, b);
        let between = unit_vector(middle[0], middle[1]);
        self.holds_for_flat(a, middle, &Span { from: arc.from, to: between })
            || self.holds_for_flat(middle, b, &Span { from: between, to: arc.to })
    }
}

fn position(metric: Metric, [x, y]: Vertex) -> Vector {
    if metric.is_geographic() { unit_vector(x, y) } else { [x, y, 0.0] }
}

fn middle(a: Vertex, b: Vertex) -> Vertex {
    [0, 1].map(|axis| a[axis].midpoint(b[axis]))
}

/// The distance at right angles, if that meets the edge between its ends.
fn across_segment(edge: &Span, point: Vector) -> Option<f64> {
    let direction = near_unit_length(minus(edge.to, edge.from))?;
    let offset = minus(point, edge.from);
    let is_beside = dot(offset, direction) >= 0.0 && dot(minus(point, edge.to), direction) <= 0.0;
    is_beside.then(|| cross(direction, offset)[2].abs() / dot(direction, direction).sqrt())
}

/// The same on the sphere, in meters.
fn across_arc(edge: &Span, point: Vector) -> Option<f64> {
    let pole = near_unit_length(cross(edge.from, minus(edge.to, edge.from)))?;
    let offset = minus(point, edge.from);
    let is_beside = dot(offset, cross(pole, edge.from)) >= 0.0
        && dot(minus(point, edge.to), cross(pole, edge.to)) <= 0.0;
    let sine = dot(offset, pole).abs() / dot(pole, pole).sqrt();
    is_beside.then(|| RADIUS_METERS * if sine < 1.0 { libm::asin(sine) } else { PI / 2.0 })
}
