//! A polygon with holes, on the exact predicates of `geo`.

use geo::indexed::IntervalTreeMultiPolygon;
use geo::orient::Direction;
use geo::{Contains, Coord, Intersects, Line, MultiPolygon, Orient, Rect};
use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};

use crate::kdtree::{Extent, Overlap, Schema};
use crate::support::invalid::Invalid;

/// All that is on or inside the outline, less what is strictly inside a hole.
pub struct Polygon {
    outline: IntervalTreeMultiPolygon<f64>,
    holes: IntervalTreeMultiPolygon<f64>,
    each_hole: MultiPolygon,
    /// Each with the index of its ring.
    edges: RTree<GeomWithData<Line, usize>>,
}

/// `geo` orders -0 before 0 in its index, and adding 0 turns one into the other.
fn coord(x: f64, y: f64) -> Coord {
    Coord { x: x + 0.0, y: y + 0.0 }
}

impl Polygon {
    pub fn new(schema: Schema, rings: &[Vec<f64>]) -> Result<Self, Invalid> {
        if schema.dimensions() != 2 {
            let problem =
                format!("the collection has {} dimensions, expected 2", schema.dimensions());
            return Err(Invalid::new("", problem));
        }
        if rings.is_empty() {
            return Err(Invalid::new("rings", "got none, expected the outline"));
        }
        let mut areas = Vec::new();
        let mut edges = Vec::new();
        for (index, ring) in rings.iter().enumerate() {
            let field = || format!("rings[{index}].coordinates");
            let (vertices, odd) = ring.as_chunks::<2>();
            if !odd.is_empty()
                || vertices.len() < 3 + usize::from(vertices.first() == vertices.last())
            {
                let problem = format!(
                    "got {} numbers, expected x and y of 3 or more vertices, besides any that closes the ring",
                    ring.len()
                );
                return Err(Invalid::new(field(), problem));
            }
            schema.check_values(ring).map_err(|invalid| invalid.within(field()))?;
            let area =
                geo::Polygon::new(vertices.iter().map(|&[x, y]| coord(x, y)).collect(), Vec::new());
            edges.extend(area.exterior().lines().map(|edge| GeomWithData::new(edge, index)));
            // Holes that wind the same way add up where they overlap.
            areas.push(area.orient(Direction::Default));
        }
        let each_hole = MultiPolygon(areas.split_off(1));
        let holes = IntervalTreeMultiPolygon::new(&each_hole);
        let outline = IntervalTreeMultiPolygon::new(&MultiPolygon(areas));
        Ok(Self { outline, holes, each_hole, edges: RTree::bulk_load(edges) })
    }

    pub fn contains(&self, x: f64, y: f64) -> bool {
        let point = coord(x, y);
        let is_on = |rings: fn(usize) -> bool| {
            let mut near =
                self.edges.locate_in_envelope_intersecting(AABB::from_point(point.into()));
            near.any(|edge| rings(edge.data) && edge.geom().intersects(&point))
        };
        // The index takes the edge of one hole for an edge even where another hole covers it.
        let is_covered = || {
            self.each_hole.0.len() > 1
                && is_on(|ring| ring > 0)
                && self.each_hole.iter().any(|hole| hole.contains(&point))
        };
        (self.outline.contains(&point) || is_on(|ring| ring == 0))
            && !self.holes.contains(&point)
            && !is_covered()
    }

    pub fn envelope(&self) -> [Extent; 2] {
        let envelope = self.edges.root().envelope();
        let low = envelope.lower();
        let high = envelope.upper();
        [[low.x(), high.x()], [low.y(), high.y()]]
    }

    /// A box that no edge touches is all on one side, which any of its corners shows.
    pub fn overlap(&self, bounds: &[Extent]) -> Overlap {
        let [low, high] = [0, 1].map(|end| coord(bounds[0][end], bounds[1][end]));
        let mut near =
            self.edges.locate_in_envelope_intersecting(AABB::from_corners(low.into(), high.into()));
        if near.any(|edge| Rect::new(low, high).intersects(edge.geom())) {
            Overlap::Partial
        } else if self.contains(low.x, low.y) {
            Overlap::Whole
        } else {
            Overlap::None
        }
    }
}
