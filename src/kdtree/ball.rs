//! All that is within a distance of a center, by the distance that a client is told.

use fearless_simd::Simd;

use super::bounds::{Extent, Overlap, closest_raw, farthest_raw};
use super::metric::{Metric, PositionBuffer};
use super::norm::{Maximum, Norm, NormKind, Sum, SumOfSquares, narrow, widen};
use super::simd::{Distances, InstructionSet, Kernel};
use super::tiny;
use super::tree::{COINCIDENT, Lanes, Node, Tree, each_lane};

/// A point is inside exactly if a search from the center would report it at most `radius` away.
pub struct Ball {
    metric: Metric,
    center: Vec<f64>,
    position: Vec<f64>,
    radius: f64,
    raw_radius: f64,
}

impl Ball {
    pub fn new(metric: Metric, center: &[f64], radius: f64) -> Self {
        let position = metric.position(center, &mut PositionBuffer::default()).to_vec();
        Self { metric, center: center.into(), position, radius, raw_radius: metric.raw(radius) }
    }

    pub fn contains(&self, coordinates: &[f64]) -> bool {
        self.reaches(self.metric.position(coordinates, &mut PositionBuffer::default()), 1)
    }

    pub fn contains_row(&self, tree: &Tree, row: usize) -> bool {
        let (values, stride) = tree.position(row);
        self.reaches(values, stride)
    }

    /// Those of a leaf's `lanes` that are inside.
    pub fn lanes_inside(&self, tree: &Tree, leaf: usize, lanes: Lanes) -> Lanes {
        let [surely, maybe] = if self.is_tiny() {
            [0, lanes]
        } else {
            InstructionSet::best().run(MeasureLeaf { ball: self, tree, leaf })
        };
        let is_inside = |lane: &usize| self.contains_row(tree, tree.first_row(leaf) + lane);
        let on_the_edge = each_lane(lanes & maybe & !surely).filter(is_inside);
        on_the_edge.fold(lanes & surely, |inside, lane| inside | 1 << lane)
    }

    fn reaches(&self, values: &[f64], stride: usize) -> bool {
        let offsets =
            values.iter().step_by(stride).zip(&self.position).map(|(value, from)| value - from);
        if self.is_tiny() {
            return self.metric.distance(offsets) <= self.radius;
        }
        let raw = match self.metric.norm() {
            NormKind::SumOfSquares => offsets.fold(0.0, SumOfSquares::add),
            NormKind::Sum => offsets.fold(0.0, Sum::add),
            NormKind::Maximum => offsets.fold(0.0, Maximum::add),
        };
        raw < narrow(self.raw_radius)
            || raw <= widen(self.raw_radius) && self.metric.reported(raw) <= self.radius
    }

    /// `bounds` is a box of a tree.
    pub fn overlap(&self, bounds: &[Extent]) -> Overlap {
        if self.is_tiny() {
            let is_beyond = tiny::closest(self.metric, bounds, &self.position) > self.radius;
            return if is_beyond { Overlap::None } else { Overlap::Partial };
        }
        match self.metric.norm() {
            NormKind::SumOfSquares => self.overlap_in::<SumOfSquares>(bounds),
            NormKind::Sum => self.overlap_in::<Sum>(bounds),
            NormKind::Maximum => self.overlap_in::<Maximum>(bounds),
        }
    }

    /// A subtree that holds all of a tree's points that are inside. It reads only splits.
    pub fn enclosing_node(&self, tree: &Tree) -> Node {
        // No norm is less than the offset on one axis.
        let reach = match self.metric.norm() {
            NormKind::SumOfSquares => widen(self.raw_radius.sqrt()).max(tiny::DISTANCE),
            NormKind::Sum | NormKind::Maximum => widen(self.raw_radius),
        };
        let mut node = Node::ROOT.0;
        while let Some(&axis) = tree.axes.get(node).filter(|&&axis| axis != COINCIDENT)
            && (tree.splits[node] - self.position[usize::from(axis)]).abs() > reach
        {
            node = tree.near_child(node, &self.position);
        }
        Node(node)
    }

    /// If so, raw distances cannot be trusted near its edge.
    fn is_tiny(&self) -> bool {
        self.radius < tiny::DISTANCE && self.metric.can_underflow()
    }

    fn overlap_in<N: Norm>(&self, bounds: &[Extent]) -> Overlap {
        if closest_raw::<N>(bounds, &self.position) > widen(self.raw_radius) {
            Overlap::None
        } else if farthest_raw::<N>(bounds, &self.position) < narrow(self.raw_radius) {
            Overlap::Whole
        } else {
            Overlap::Partial
        }
    }

    /// A box of coordinates that holds the ball, with a margin for rounding.
    pub fn envelope(&self) -> Vec<Extent> {
        self.metric.envelope(&self.center, self.radius)
    }
}

/// Finds the lanes of a leaf that are surely inside a ball, and those that may be.
struct MeasureLeaf<'a> {
    ball: &'a Ball,
    tree: &'a Tree,
    leaf: usize,
}

impl Kernel for MeasureLeaf<'_> {
    type Output = [Lanes; 2];

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> [Lanes; 2] {
        let Self { ball, tree, leaf } = self;
        let center = &ball.position;
        let columns = &tree.columns[tree.first_row(leaf) * center.len()..];
        let len = tree.leaf_len(leaf);
        let raws = match ball.metric.norm() {
            NormKind::SumOfSquares => {
                Distances::measure::<SumOfSquares, 4>(simd, columns, len, center)
            }
            NormKind::Sum => Distances::measure::<Sum, 4>(simd, columns, len, center),
            NormKind::Maximum => Distances::measure::<Maximum, 4>(simd, columns, len, center),
        };
        [raws.at_most(narrow(ball.raw_radius).next_down()), raws.at_most(widen(ball.raw_radius))]
    }
}
