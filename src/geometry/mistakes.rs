//! Noticing that a valid shape is probably not the one that its author meant.

use super::chain::{Chain, Location};
use super::parts::{Edges, Part};
use super::predicates::{Rect, Vertex};
use super::sphere_area::SphereRing;
use crate::kdtree::{EMPTY, union};

/// An edge this wide goes around the whole globe, allowing for rounded outlines.
const WHOLE_TURN: f64 = 360.0 - 1e-6;

/// The vertices of a hole that are tested. Testing all could take quadratic time.
const SAMPLES: usize = 8;

/// Projected coordinates of real places are nearly always farther than this from their origin.
pub const FAR_FROM_ORIGIN: f64 = 10_000.0;

/// Whether all the coordinates in a box could be longitudes and latitudes.
pub fn may_be_degrees(&[[west, east], [south, north]]: &Rect) -> bool {
    -360.0 <= west && east <= 360.0 && -90.0 <= south && north <= 90.0
}

/// Whether all the coordinates in a box are far from any that could be degrees, as a map's meters are.
pub fn seems_projected(rect: &Rect) -> bool {
    rect.iter().any(|&[low, high]| low > FAR_FROM_ORIGIN || high < -FAR_FROM_ORIGIN)
}

/// A warning if, in the plane, one of a shape and a collection's points has degrees and the other is projected.
pub fn mixed_systems(shape: &Rect, points: &Rect) -> Option<String> {
    let [of_shape, of_points] = if may_be_degrees(shape) && seems_projected(points) {
        ["degrees", "projected coordinates"]
    } else if seems_projected(shape) && may_be_degrees(points) {
        ["projected coordinates", "degrees"]
    } else {
        return None;
    };
    Some(format!(
        "the shape seems to have {of_shape} and the points {of_points}, so it holds none of them; convert the shape to the points' coordinate system"
    ))
}

/// At most one warning of each kind.
pub fn find(parts: &[Part], is_sphere: bool, has_buffer: bool, edges: Edges) -> Vec<String> {
    let polygons =
        || parts.iter().filter(|part| matches!(part, Part::Polygon(_))).map(Part::chains);
    let mut found = Vec::from_iter(polygons().find_map(|rings| stray_hole(rings, edges)));
    if !is_sphere || edges == Edges::GreatCircles {
        return found;
    }
    let rings = || polygons().flatten();
    found.extend(rings().find_map(|ring| around_a_pole(ring)));
    found.extend(
        rings()
            .find_map(|ring| long_edge(ring, "polygon").filter(|_| around_a_pole(ring).is_none())),
    );
    found.extend(rings().find_map(|ring| jump(ring)));
    // A line with a buffer takes the shorter way by itself.
    if !has_buffer {
        found.extend(parts.iter().find_map(|part| match part {
            Part::Line(line) => long_edge(line, "line"),
            Part::Polygon(_) => None,
        }));
    }
    found
}

fn stray_hole(rings: &[Vec<Vertex>], edges: Edges) -> Option<String> {
    let (outline, holes) = rings.split_first().filter(|(_, holes)| !holes.is_empty())?;
    let samples = |hole: &'_ Vec<Vertex>| -> Vec<Vertex> {
        hole.iter().step_by(hole.len().div_ceil(SAMPLES)).copied().collect()
    };
    let [x, y] = if edges == Edges::GreatCircles {
        // A vertex on the outline may fall to either side, so only a hole that is all outside counts.
        let outline = SphereRing::new(outline);
        let is_outside = |hole: &Vec<Vertex>| !hole.iter().any(|&vertex| outline.contains(vertex));
        holes.iter().map(samples).find(is_outside)?[0]
    } else {
        let outline = Chain::new(outline.clone());
        holes
            .iter()
            .flat_map(samples)
            .find(|&vertex| outline.locate(vertex) == Location::Outside)?
    };
    Some(format!(
        "the polygon's hole at ({x:?}, {y:?}) is outside its outline, and adds nothing; for several parts, give a MULTIPOLYGON as the filter's shape"
    ))
}

fn is_along_a_pole(edge: &[Vertex]) -> bool {
    edge[0][1].abs() == 90.0 && edge[1][1] == edge[0][1]
}

fn span(edge: &[Vertex]) -> f64 {
    edge[1][0] - edge[0][0]
}

fn long_edge(chain: &[Vertex], kind: &str) -> Option<String> {
    let is_long = |edge: &&[Vertex]| {
        span(edge).abs() > 180.0 && span(edge).abs() < WHOLE_TURN && !is_along_a_pole(edge)
    };
    let edge = chain.windows(2).find(is_long)?;
    let [west, east] = [edge[0][0].min(edge[1][0]), edge[0][0].max(edge[1][0])];
    Some(format!(
        "the {kind}'s edge between longitudes {east} and {west} goes the long way around; to cross the antimeridian, write {} for {west} or set the shape's great_circles, or else add a vertex between them",
        west + 360.0
    ))
}

/// An island on the antimeridian is often drawn with edges from 180 to -180, as Natural Earth's Fiji is.
/// A band around the globe has such edges too, but either has straight sides or has vertices all along.
fn jump(ring: &[Vertex]) -> Option<String> {
    let sizes = || ring.iter().map(|[longitude, _]| longitude.abs());
    let is_jump = |edge: &[Vertex]| span(edge).abs() >= WHOLE_TURN && !is_along_a_pole(edge);
    let is_island = sizes().all(|size| size > 170.0) && sizes().any(|size| size < WHOLE_TURN / 2.0);
    (is_island && ring.windows(2).any(is_jump)).then(|| {
        "a ring of the polygon jumps between longitudes 180 and -180, and so goes the long way around; to cross the antimeridian, add 360 to its negative longitudes or set the shape's great_circles".into()
    })
}

/// Whether the ring would go around the globe if each edge took the shorter way.
fn around_a_pole(ring: &[Vertex]) -> Option<String> {
    let [south, north] = ring.iter().map(|&[_, latitude]| [latitude; 2]).fold(EMPTY, union);
    // A band or a cap is closed on purpose by an edge right across its top or its bottom.
    let closes = |edge: &[Vertex]| {
        let is_outermost =
            south < north && edge[0][1] == edge[1][1] && [south, north].contains(&edge[0][1]);
        is_along_a_pole(edge) && span(edge) != 0.0 || is_outermost && span(edge).abs() >= WHOLE_TURN
    };
    let jumps = ring.windows(2).map(span).filter(|span| span.abs() > 180.0);
    let turns: f64 = jumps.map(|span| (span / 360.0).round()).sum();
    let pole = if south + north < 0.0 { -90 } else { 90 };
    (turns != 0.0 && !ring.windows(2).any(closes)).then(|| {
        format!(
            "a ring of the polygon circles a pole, but its edges are straight in longitude and latitude; draw it from longitude -180 to 180, and close it along latitude {pole}, or set the shape's great_circles"
        )
    })
}
