//! Counting the points in each cell of a grid.

use std::ops::Range;

use super::segment::Segment;
use super::view::View;
use crate::kdtree::{Extent, Forest, LEAF, Node, each_lane};
use crate::support::invalid::Invalid;

const MAX_CELLS: usize = 250_000;

/// Up to this many edges, comparing all of a leaf's values with each beats a binary search for each value.
const FEW_EDGES: usize = 12;

/// The edges on one axis. A value's *slot* is the number of edges that are at most that value. So slot 0
/// is before the grid, and the last slot is after it.
struct Axis(Vec<f64>);

impl Axis {
    fn new(field: &str, mut edges: Vec<f64>) -> Result<Self, Invalid> {
        let [_, .., last] = edges[..] else {
            return Err(Invalid::new(field, format!("got {}, expected 2 or more", edges.len())));
        };
        let ascends = |at: &usize| edges[at - 1] < edges[*at];
        if let Some(at) = (1..edges.len()).find(|at| !ascends(at)) {
            let problem = format!("got {:?}, expected more than {:?}", edges[at], edges[at - 1]);
            return Err(Invalid::new(format!("{field}[{at}]"), problem));
        }
        // The last cell holds its upper edge too.
        edges.pop();
        edges.push(last.next_up());
        Ok(Self(edges))
    }

    fn cells(&self) -> usize {
        self.0.len() - 1
    }

    /// Those of `edges` that part some values of an extent from others. With none, its start is their slot.
    fn crossing(&self, edges: &Range<usize>, [low, high]: Extent) -> Range<usize> {
        let slot =
            |value| edges.start + self.0[edges.clone()].partition_point(|&edge| edge <= value);
        slot(low)..slot(high)
    }

    /// The slots of values that only `edges` can part.
    fn slots(&self, edges: &Range<usize>, values: &[f64; LEAF]) -> [usize; LEAF] {
        let these = &self.0[edges.clone()];
        if these.len() > FEW_EDGES {
            return values.map(|value| edges.start + these.partition_point(|&edge| edge <= value));
        }
        let mut slots = [edges.start; LEAF];
        for &edge in these {
            for (slot, &value) in slots.iter_mut().zip(values) {
                *slot += usize::from(edge <= value);
            }
        }
        slots
    }
}

/// Cells over the first two coordinates. Each holds its lower edges, and the last of each row and
/// column also its upper edge.
pub struct Grid([Axis; 2]);

impl Grid {
    pub fn new(x_edges: Vec<f64>, y_edges: Vec<f64>) -> Result<Self, Invalid> {
        let axes = [Axis::new("x_edges", x_edges)?, Axis::new("y_edges", y_edges)?];
        let [columns, rows] = axes.each_ref().map(Axis::cells);
        if columns.saturating_mul(rows) > MAX_CELLS {
            let problem =
                format!("got {columns} by {rows} cells, expected at most {MAX_CELLS} in all");
            return Err(Invalid::new("y_edges", problem));
        }
        Ok(Self(axes))
    }

    /// What counting takes: the edges, the slots and the answer.
    pub fn memory(&self) -> usize {
        let [columns, rows] = self.0.each_ref().map(|axis| axis.cells() + 2);
        8 * (columns + rows + 2 * columns * rows)
    }

    /// One row after another, from the lowest y and x. The view needs at least two dimensions.
    pub fn count(&self, view: &View) -> Vec<i64> {
        let [columns, rows] = self.0.each_ref().map(Axis::cells);
        let mut slots = vec![0; (columns + 2) * (rows + 2)];
        for (index, state) in view.snapshot().segments.iter().enumerate() {
            let mut counter =
                Counter { grid: self, view, index, segment: &state.segment, slots: &mut slots };
            counter.visit(Node::ROOT, &[0..columns + 1, 0..rows + 1]);
        }
        let inner_rows = slots.chunks(columns + 2).skip(1).take(rows);
        inner_rows.flat_map(|row| &row[1..=columns]).copied().collect()
    }
}

/// Adds one segment's points to the counts.
struct Counter<'a> {
    grid: &'a Grid,
    view: &'a View,
    index: usize,
    segment: &'a Segment,
    /// By the slot of y, and then that of x.
    slots: &'a mut [i64],
}

impl Counter<'_> {
    fn add(&mut self, [x, y]: [usize; 2], count: usize) {
        self.slots[y * (self.grid.0[0].cells() + 2) + x] += count as i64;
    }

    /// `edges` are those that cross the node's parent. A subtree in one cell is counted whole.
    fn visit(&mut self, node: Node, edges: &[Range<usize>; 2]) {
        let Self { grid: Grid(axes), view, index, segment, .. } = *self;
        let bounds = segment.bounds(node);
        let edges = [0, 1].map(|axis| axes[axis].crossing(&edges[axis], bounds[axis]));
        let is_outside =
            |axis: usize| edges[axis].end == 0 || edges[axis].start > axes[axis].cells();
        if is_outside(0) || is_outside(1) || view.is_stopped() {
            return;
        }
        if edges.iter().all(Range::is_empty) {
            return self.add(edges.map(|edges| edges.start), view.count_under(index, node));
        }
        if !view.may_admit(index, node, 0) {
            return;
        }
        let Some(leaf) = segment.tree.as_leaf(node) else {
            return node.children().into_iter().for_each(|child| self.visit(child, &edges));
        };
        let lanes = view.admit(index, leaf, segment.tree.lanes(leaf));
        let [xs, ys] = [0, 1].map(|axis| match &edges[axis] {
            none if none.is_empty() => [none.start; LEAF],
            some => axes[axis].slots(some, &segment.leaf_coordinates(leaf, axis)),
        });
        each_lane(lanes).for_each(|lane| self.add([xs[lane], ys[lane]], 1));
    }
}
