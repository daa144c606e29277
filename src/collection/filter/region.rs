//! Where points must lie. Every edge is inclusive.

use super::polygon::Polygon;
use crate::collection::segment::Segment;
use crate::collection::{Invalid, Metric, Schema};
use crate::kdtree::{Ball, EMPTY, Extent, Lanes, Node, Overlap, each_lane, union};

pub enum Region {
    Ball(Ball),
    /// One box, or on the sphere the several that one box amounts to.
    Boxes(Vec<Vec<Extent>>),
    Polygon(Box<Polygon>),
}

/// The first three values, padded: the axes on which regions are indexed.
pub fn axes<T: Default + Copy>(values: impl IntoIterator<Item = T>) -> [T; 3] {
    let mut values = values.into_iter();
    [(); 3].map(|()| values.next().unwrap_or_default())
}

impl Region {
    /// `center` and `radius` have been checked.
    pub fn ball(schema: Schema, center: &[f64], radius: f64) -> Self {
        Self::Ball(Ball::new(schema.metric(), center, radius))
    }

    pub fn bounds(schema: Schema, min: &[f64], max: &[f64]) -> Result<Self, Invalid> {
        schema.check_point(min).map_err(|invalid| invalid.within("min"))?;
        schema.check_point(max).map_err(|invalid| invalid.within("max"))?;
        let is_sphere = schema.metric() == Metric::Haversine;
        if let Some(axis) = (usize::from(is_sphere)..min.len()).find(|&axis| min[axis] > max[axis])
        {
            let problem =
                format!("got {:?}, expected at most max[{axis}], {:?}", min[axis], max[axis]);
            return Err(Invalid::new(format!("min[{axis}]"), problem));
        }
        let extents: Vec<_> = min.iter().zip(max).map(|(&low, &high)| [low, high]).collect();
        Ok(Self::Boxes(if is_sphere {
            on_the_sphere(extents[0], extents[1])
        } else {
            vec![extents]
        }))
    }

    /// Each ring is x0, y0, x1, y1 and so on.
    pub fn polygon(schema: Schema, rings: &[Vec<f64>]) -> Result<Self, Invalid> {
        Polygon::new(schema, rings).map(|polygon| Self::Polygon(Box::new(polygon)))
    }

    pub fn contains(&self, coordinates: &[f64]) -> bool {
        match self {
            Self::Ball(ball) => ball.contains(coordinates),
            Self::Boxes(boxes) => in_any(boxes, || coordinates.iter().copied()),
            Self::Polygon(polygon) => polygon.contains(coordinates[0], coordinates[1]),
        }
    }

    /// A box around the region, on its first three [`axes`].
    pub fn envelope(&self) -> [Extent; 3] {
        match self {
            Self::Ball(ball) => axes(ball.envelope()),
            Self::Boxes(boxes) => {
                let each = boxes.iter().map(|extents| axes(extents.iter().copied()));
                each.fold([EMPTY; 3], |all, one| [0, 1, 2].map(|axis| union(all[axis], one[axis])))
            }
            Self::Polygon(polygon) => axes(polygon.envelope()),
        }
    }

    pub(super) fn overlap(&self, segment: &Segment, node: Node) -> Overlap {
        match self {
            Self::Ball(ball) => ball.overlap(segment.tree.bounds(node)),
            Self::Boxes(boxes) => {
                let each = boxes.iter().map(|extents| box_overlap(extents, segment.bounds(node)));
                each.max().unwrap_or(Overlap::None)
            }
            Self::Polygon(polygon) => polygon.overlap(segment.bounds(node)),
        }
    }

    /// Those of a leaf's `lanes` that are inside.
    pub(super) fn admit(&self, segment: &Segment, leaf: usize, lanes: Lanes) -> Lanes {
        if self.overlap(segment, segment.tree.leaf_node(leaf)) == Overlap::Whole {
            return lanes;
        }
        let first = segment.tree.first_row(leaf);
        let inside = each_lane(lanes).filter(|lane| match self {
            Self::Ball(ball) => ball.contains_row(&segment.tree, first + lane),
            Self::Boxes(boxes) => in_any(boxes, || segment.row(first + lane).coordinates()),
            Self::Polygon(_) => self.contains(&axes(segment.row(first + lane).coordinates())),
        });
        inside.map(|lane| 1 << lane).sum()
    }
}

fn in_any<I: Iterator<Item = f64>>(boxes: &[Vec<Extent>], point: impl Fn() -> I) -> bool {
    boxes.iter().any(|extents| {
        point().zip(extents).all(|(value, &[low, high])| low <= value && value <= high)
    })
}

fn box_overlap(region: &[Extent], node: &[Extent]) -> Overlap {
    let each = region.iter().zip(node).map(|(region, node)| {
        if node[1] < region[0] || region[1] < node[0] {
            Overlap::None
        } else if region[0] <= node[0] && node[1] <= region[1] {
            Overlap::Whole
        } else {
            Overlap::Partial
        }
    });
    each.min().unwrap_or(Overlap::Whole)
}

/// Splits a box at the antimeridian, and adds the other spellings of the places on its edges.
fn on_the_sphere([west, east]: Extent, latitudes: Extent) -> Vec<Vec<Extent>> {
    let mut longitudes =
        if west <= east { vec![[west, east]] } else { vec![[west, 180.0], [-180.0, east]] };
    longitudes
        .extend([west, east].into_iter().filter(|edge| edge.abs() == 180.0).map(|edge| [-edge; 2]));
    let poles = latitudes.into_iter().filter(|edge| edge.abs() == 90.0);
    let boxes = longitudes.into_iter().map(|longitudes| vec![longitudes, latitudes]);
    boxes.chain(poles.map(|pole| vec![[-180.0, 180.0], [pole; 2]])).collect()
}
