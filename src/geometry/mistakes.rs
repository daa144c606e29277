//! Noticing that a valid polygon is probably not the one that its author meant.

use super::chain::{Chain, Location};
use super::parts::Part;
use super::predicates::Vertex;
use crate::kdtree::{EMPTY, union};

/// An edge this wide goes around the whole globe, allowing for rounded outlines.
const WHOLE_TURN: f64 = 360.0 - 1e-6;

/// The vertices of a hole that are tested. Testing all could take quadratic time.
const SAMPLES: usize = 8;

/// At most one warning of each kind.
pub fn find(parts: &[Part], is_sphere: bool) -> Vec<String> {
    let polygons =
        || parts.iter().filter(|part| matches!(part, Part::Polygon(_))).map(Part::chains);
    let rings = || polygons().flatten().filter(|_| is_sphere);
    let found = [
        polygons().find_map(stray_hole),
        rings().find_map(|ring| around_a_pole(ring)),
        rings().find_map(|ring| long_edge(ring).filter(|_| around_a_pole(ring).is_none())),
        rings().find_map(|ring| jump(ring)),
    ];
    found.into_iter().flatten().collect()
}

fn stray_hole(rings: &[Vec<Vertex>]) -> Option<String> {
    let (outline, holes) = rings.split_first().filter(|(_, holes)| !holes.is_empty())?;
    let outline = Chain::new(outline.clone());
    let mut vertices =
        holes.iter().flat_map(|hole| hole.iter().step_by(hole.len().div_ceil(SAMPLES)));
    let [x, y] = vertices.find(|&&vertex| outline.locate(vertex) == Location::Outside)?;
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

fn long_edge(ring: &[Vertex]) -> Option<String> {
    let is_long = |edge: &&[Vertex]| {
        span(edge).abs() > 180.0 && span(edge).abs() < WHOLE_TURN && !is_along_a_pole(edge)
    };
    let edge = ring.windows(2).find(is_long)?;
    let [west, east] = [edge[0][0].min(edge[1][0]), edge[0][0].max(edge[1][0])];
    Some(format!(
        "the polygon's edge between longitudes {east} and {west} goes the long way around; to cross the antimeridian, write {} for {west}, or else add a vertex between them",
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
        "a ring of the polygon jumps between longitudes 180 and -180, and so goes the long way around; to cross the antimeridian, add 360 to its negative longitudes".into()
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
            "a ring of the polygon circles a pole, but its edges are straight in longitude and latitude; draw it from longitude -180 to 180, and close it along latitude {pole}"
        )
    })
}
