//! Making polygons of rings that a file lists in any order, and tells apart only by their direction.

use super::by_envelope::ByEnvelope;
use super::chain::{Chain, Location};
use super::predicates::{Vertex, rect_of};

/// The edges of a hole that are tested against an outline.
const SAMPLES: usize = 16;

/// Clockwise rings are outlines, as in Shapefiles and ArcGIS. Each other ring is a hole of the smallest
/// outline around it, or an outline itself if it is in none. Each polygon is its outline and then its holes.
pub fn polygons_of(rings: Vec<Vec<Vertex>>) -> Vec<Vec<Vec<Vertex>>> {
    let (outlines, holes): (Vec<_>, Vec<_>) = rings.into_iter().partition(|it| area(it) > 0.0);
    let mut polygons: Vec<_> = outlines.into_iter().map(|ring| vec![ring]).collect();
    if !holes.is_empty() {
        let prepared = polygons.iter().enumerate().map(|(at, rings)| Outline {
            at,
            area: area(&rings[0]),
            chain: Chain::new(rings[0].clone()),
        });
        let outlines = ByEnvelope::new(prepared, |outline| outline.chain.envelope());
        for hole in holes {
            match smallest_around(&outlines, &hole) {
                Some(at) => polygons[at].push(hole),
                None => polygons.push(vec![hole]),
            }
        }
    }
    polygons
}

struct Outline {
    /// The index of its polygon.
    at: usize,
    area: f64,
    chain: Chain,
}

fn smallest_around(outlines: &ByEnvelope<Outline>, hole: &[Vertex]) -> Option<usize> {
    let hole_area = area(hole).abs();
    let near = rect_of(*hole.first()?, hole[hole.len() / 2]);
    let mut smallest: Option<(f64, usize)> = None;
    outlines.any(&near, |outline| {
        let is_smaller = smallest.is_none_or(|it| (outline.area, outline.at) < it);
        if outline.area > hole_area && is_smaller && is_around(&outline.chain, hole) {
            smallest = Some((outline.area, outline.at));
        }
        false
    });
    smallest.map(|(_, at)| at)
}

/// A hole may touch its outline, and rounding may put a shared point to either side. So some of its
/// vertices and the middles of some of its edges vote, except those that are on the outline.
fn is_around(outline: &Chain, hole: &[Vertex]) -> bool {
    let mut lead = 0;
    for edge in hole.windows(2).step_by(hole.len().div_ceil(SAMPLES)) {
        let middle = [0, 1].map(|axis| edge[0][axis].midpoint(edge[1][axis]));
        for point in [edge[0], middle] {
            match outline.locate(point) {
                Location::Inside => lead += 1,
                Location::Outside => lead -= 1,
                Location::OnEdge => {}
            }
        }
    }
    lead > 0
}

/// Positive for a clockwise ring.
fn area(ring: &[Vertex]) -> f64 {
    let Some(&[_, base]) = ring.first() else { return 0.0 };
    let trapezoid =
        |edge: &[Vertex]| (edge[1][0] - edge[0][0]) * (edge[0][1] - base + edge[1][1] - base);
    ring.windows(2).map(trapezoid).sum::<f64>() / 2.0
}
