//! What is inside polygons whose edges follow great circles.
//!
//! A place on an edge may fall to either side here. The shape's buffer covers the edges themselves.

use std::f64::consts::PI;
use std::ops::ControlFlow::Continue;

use super::by_envelope::ByEnvelope;
use super::edge_index::EdgeIndex;
use super::globe::{Vector, cross, dot, minus, plus, straying, wrapped};
use super::parts::Part;
use super::predicates::{Rect, Vertex, holds, rect_of};
use crate::kdtree::{RADIUS_METERS, unit_vector};

/// Within this many radians of a great circle, rounding may put a place on the wrong side of it.
const UNSURE: f64 = 1e-14;

/// The union of any number of polygons, which may overlap.
pub struct SphereArea(ByEnvelope<Polygon>);

struct Polygon {
    outline: SphereRing,
    holes: Option<Box<ByEnvelope<SphereRing>>>,
}

impl SphereArea {
    /// It leaves out lines and points, which have nothing inside.
    pub fn new(parts: &[Part]) -> Self {
        let polygons = parts.iter().filter_map(|part| {
            let Part::Polygon(rings) = part else { return None };
            let mut rings = rings.iter().map(|ring| SphereRing::new(ring));
            let outline = rings.next()?;
            let holes =
                (rings.len() > 0).then(|| Box::new(ByEnvelope::new(rings, |hole| hole.envelope)));
            Some(Polygon { outline, holes })
        });
        Self(ByEnvelope::new(polygons, |polygon| polygon.outline.envelope))
    }

    pub fn contains(&self, point: Vertex) -> bool {
        let spot = rect_of(point, point);
        self.0.any(&spot, |Polygon { outline, holes }| {
            let is_in_hole =
                |holes: &ByEnvelope<SphereRing>| holes.any(&spot, |it| it.contains(point));
            outline.contains(point) && !holes.as_deref().is_some_and(is_in_hole)
        })
    }

    pub fn envelopes(&self) -> impl Iterator<Item = Rect> {
        self.0.iter().map(|polygon| polygon.outline.envelope)
    }

    pub fn memory(&self) -> usize {
        let rings = self.0.iter().flat_map(|Polygon { outline, holes }| {
            holes.iter().flat_map(|holes| holes.iter()).chain([outline])
        });
        // Besides itself, each ring has a place in an R-tree.
        rings.map(|ring| ring.memory() + 100).sum()
    }
}

/// A ring of great-circle arcs, which holds its smaller side.
///
/// The edges that a place's meridian crosses on the way north tell how often the ring winds around that
/// place, compared with the north pole.
pub struct SphereRing {
    /// It ends with its first. Longitudes are from -180 to under 180.
    vertices: Box<[(Vertex, Vector)]>,
    edges: EdgeIndex,
    winding_at_north_pole: i64,
    /// Around all that is inside.
    envelope: Rect,
}

impl SphereRing {
    /// No edge may join opposite places.
    pub fn new(ring: &[Vertex]) -> Self {
        let vertices: Box<[_]> =
            ring.iter().map(|&[x, y]| ([below_180(x), y], unit_vector(x, y))).collect();
        let ends = || vertices.windows(2).map(|edge| [edge[0].0, edge[1].0]);
        let edges = EdgeIndex::new(ends().map(|[a, b]| around_arc(a, b)));

        // This is the area inside if the north pole is outside. Each turn around that adds a sphere's.
        let area: f64 = ends().map(|[a, b]| -area_to_south_pole(a, b)).sum();
        // A ring that halves the sphere holds the side to its left.
        let winding_at_north_pole = ((2.0 * PI - area + 1e-9) / (4.0 * PI)).floor() as i64;
        let turns = ends().map(|[a, b]| eastward(a, b)).sum::<f64>() / 360.0;
        let winding_at_south_pole = winding_at_north_pole - turns.round() as i64;

        let mut envelope = edges.envelope();
        if winding_at_north_pole != 0 {
            envelope = [[-180.0, 180.0], [envelope[1][0], 90.0]];
        }
        if winding_at_south_pole != 0 {
            envelope = [[-180.0, 180.0], [-90.0, envelope[1][1]]];
        }
        Self { vertices, edges, winding_at_north_pole, envelope }
    }

    pub fn contains(&self, point: Vertex) -> bool {
        if !holds(&self.envelope, point) {
            return false;
        }
        let point @ [x, y] = [below_180(point[0]), point[1]];
        let vector = unit_vector(x, y);
        let mut winding = self.winding_at_north_pole;
        let _ = self.edges.visit(&[[x, x], [y, 90.0]], |run| {
            for edge in self.vertices[run.start..=run.end].windows(2) {
                let is_eastward = eastward(edge[0].0, edge[1].0) > 0.0;
                let [west, east] =
                    if is_eastward { [edge[0], edge[1]] } else { [edge[1], edge[0]] };
                if passes_north_of(west, east, (point, vector)) {
                    winding += if is_eastward { -1 } else { 1 };
                }
            }
            Continue(())
        });
        winding != 0
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.vertices[..]) + self.edges.memory()
    }
}

fn below_180(longitude: f64) -> f64 {
    let longitude = wrapped(longitude);
    if longitude == 180.0 { -180.0 } else { longitude }
}

/// The degrees of longitude from `a` to `b`, the shorter way.
fn eastward(a: Vertex, b: Vertex) -> f64 {
    wrapped(b[0] - a[0])
}

/// A box around an arc. One that crosses the antimeridian has every longitude.
fn around_arc(a: Vertex, b: Vertex) -> Rect {
    let [mut longitudes, [south, north]] = rect_of(a, b);
    if longitudes[1] - longitudes[0] > 180.0 {
        longitudes = [-180.0, 180.0];
    }
    let meters = straying(a, [a[0] + eastward(a, b), b[1]]) + 1e-3;
    let degrees = (meters / RADIUS_METERS).to_degrees();
    [longitudes, [south - degrees, north + degrees]]
}

/// Of the triangle between an arc and the south pole, on the unit sphere. It is negative for a westward arc.
fn area_to_south_pole(a: Vertex, b: Vertex) -> f64 {
    let [(sin_a, cos_a), (sin_b, cos_b)] =
        [a, b].map(|[_, latitude]| libm::sincos((latitude + 90.0).to_radians() / 2.0));
    let (sin, cos) = libm::sincos(eastward(a, b).to_radians());
    2.0 * libm::atan2(sin_a * sin_b * sin, cos_a * cos_b + sin_a * sin_b * cos)
}

/// Whether an arc crosses the meridian of a place, north of that place. Its western end counts as a
/// crossing and its eastern end does not, so that two edges that meet on the meridian count once.
fn passes_north_of(
    (west, from): (Vertex, Vector),
    (east, to): (Vertex, Vector),
    ([x, y], vector): (Vertex, Vector),
) -> bool {
    let crosses_meridian =
        if west[0] <= east[0] { west[0] <= x && x < east[0] } else { west[0] <= x || x < east[0] };
    if !crosses_meridian {
        return false;
    }
    // Unlike from × to, this is accurate for ends that are close together or nearly opposite.
    let pole = cross(plus(from, to), minus(to, from));
    let height = dot(pole, minus(vector, from));
    if height.abs() > UNSURE * dot(pole, pole).sqrt() {
        return height < 0.0;
    }
    // The place is on the arc, or the arc runs along a meridian and the place is beyond one of its ends.
    let is_nearer_west = wrapped(x - west[0]).abs() <= wrapped(x - east[0]).abs();
    y < if is_nearer_west { west[1] } else { east[1] }
}
