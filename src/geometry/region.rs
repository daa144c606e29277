//! Where points must lie. Every edge is inclusive.

use std::sync::Arc;

use super::globe::wrapped;
use super::parts::{Edges, polygon_of_rings};
use super::shape::Shape;
use crate::kdtree::{Ball, EMPTY, Extent, Lanes, Node, Overlap, Schema, Tree, each_lane, union};
use crate::support::invalid::Invalid;

/// A checked and prepared part of a collection's space. Any thread may test points against it.
pub enum Region {
    Ball(Ball),
    /// One box, or on the sphere the several that one box amounts to.
    Boxes(Vec<Vec<Extent>>),
    Shape(Arc<Shape>),
}

/// The first three values, padded: the axes on which regions are indexed.
pub fn first_three_axes<T: Default + Copy>(values: impl IntoIterator<Item = T>) -> [T; 3] {
    let mut values = values.into_iter();
    [(); 3].map(|()| values.next().unwrap_or_default())
}

pub fn check_distance(field: &str, value: f64) -> Result<f64, Invalid> {
    if value >= 0.0 {
        return Ok(value);
    }
    Err(Invalid::new(field, format!("got {value:?}, expected a distance of 0 or more")))
}

impl Region {
    /// A ball whose center and radius are known to be valid.
    pub fn ball(schema: Schema, center: &[f64], radius: f64) -> Self {
        Self::Ball(Ball::new(schema.metric(), center, radius))
    }

    pub fn checked_ball(schema: Schema, center: &[f64], radius: f64) -> Result<Self, Invalid> {
        schema.check_point(center).map_err(|invalid| invalid.within("center"))?;
        Ok(Self::ball(schema, center, check_distance("radius", radius)?))
    }

    pub fn bounds(schema: Schema, min: &[f64], max: &[f64]) -> Result<Self, Invalid> {
        let is_sphere = schema.metric().is_geographic();
        for (name, corner) in [("min", min), ("max", max)] {
            let mut corner = corner.to_vec();
            if let Some(longitude) =
                corner.first_mut().filter(|value| is_sphere && value.is_finite())
            {
                *longitude = wrapped(*longitude);
            }
            schema.check_corner(&corner).map_err(|invalid| invalid.within(name))?;
        }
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
        let parts = vec![polygon_of_rings(schema, rings)?];
        Ok(Self::Shape(Arc::new(Shape::new(schema.metric(), parts, 0.0, Edges::Flat)?)))
    }

    /// What is probably mistaken about it.
    pub fn warnings(&self) -> &[String] {
        if let Self::Shape(shape) = self { &shape.warnings } else { &[] }
    }

    /// About what it takes.
    pub fn memory(&self) -> usize {
        match self {
            Self::Ball(ball) => size_of_val(&ball.envelope()[..]),
            Self::Boxes(boxes) => boxes.iter().map(|extents| size_of_val(&extents[..])).sum(),
            Self::Shape(shape) => shape.memory(),
        }
    }

    pub fn contains(&self, coordinates: &[f64]) -> bool {
        match self {
            Self::Ball(ball) => ball.contains(coordinates),
            Self::Boxes(boxes) => in_any(boxes, || coordinates.iter().copied()),
            Self::Shape(shape) => shape.contains([coordinates[0], coordinates[1]]),
        }
    }

    /// A box around the region, on its first three axes.
    pub fn envelope(&self) -> [Extent; 3] {
        match self {
            Self::Ball(ball) => first_three_axes(ball.envelope()),
            Self::Boxes(boxes) => {
                let each = boxes.iter().map(|extents| first_three_axes(extents.iter().copied()));
                each.fold([EMPTY; 3], |all, one| [0, 1, 2].map(|axis| union(all[axis], one[axis])))
            }
            Self::Shape(shape) => first_three_axes(shape.envelope()),
        }
    }

    /// How much of a subtree is inside, given the box of its positions and that of its coordinates.
    pub fn overlap(&self, positions: &[Extent], coordinates: &[Extent]) -> Overlap {
        match self {
            Self::Ball(ball) => ball.overlap(positions),
            Self::Boxes(boxes) => {
                let each = boxes.iter().map(|extents| box_overlap(extents, coordinates));
                each.max().unwrap_or(Overlap::None)
            }
            Self::Shape(shape) => shape.overlap([coordinates[0], coordinates[1]]),
        }
    }

    /// A subtree that holds all of a tree's points that are inside.
    #[inline]
    pub fn enclosing_node(&self, tree: &Tree) -> Node {
        if let Self::Ball(ball) = self { ball.enclosing_node(tree) } else { Node::ROOT }
    }

    /// Those of a leaf's `lanes` that are inside. `coordinates` yields a row's, as they were written.
    #[inline]
    pub fn lanes_inside<I: Iterator<Item = f64>>(
        &self,
        tree: &Tree,
        leaf: usize,
        lanes: Lanes,
        coordinates: impl Fn(usize) -> I,
    ) -> Lanes {
        if let Self::Ball(ball) = self {
            return ball.lanes_inside(tree, leaf, lanes);
        }
        let first = tree.first_row(leaf);
        let is_inside = |row| self.contains_row(tree, row, || coordinates(row));
        each_lane(lanes).map(|lane| Lanes::from(is_inside(first + lane)) << lane).sum()
    }

    /// Whether a row of a tree is inside. `coordinates` yields the row's, as they were written.
    #[inline]
    pub fn contains_row<I: Iterator<Item = f64>>(
        &self,
        tree: &Tree,
        row: usize,
        coordinates: impl Fn() -> I,
    ) -> bool {
        match self {
            Self::Ball(ball) => ball.contains_row(tree, row),
            Self::Boxes(boxes) => in_any(boxes, coordinates),
            Self::Shape(_) => self.contains(&first_three_axes(coordinates())),
        }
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
    let [west, east] =
        if east - west >= 360.0 { [-180.0, 180.0] } else { [west, east].map(wrapped) };
    let mut longitudes =
        if west <= east { vec![[west, east]] } else { vec![[west, 180.0], [-180.0, east]] };
    longitudes
        .extend([west, east].into_iter().filter(|edge| edge.abs() == 180.0).map(|edge| [-edge; 2]));
    let poles = latitudes.into_iter().filter(|edge| edge.abs() == 90.0);
    let boxes = longitudes.into_iter().map(|longitudes| vec![longitudes, latitudes]);
    boxes.chain(poles.map(|pole| vec![[-180.0, 180.0], [pole; 2]])).collect()
}
