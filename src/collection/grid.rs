//! Counting the points in each cell of a grid.

use std::ops::Range;

use super::segment::Segment;
use super::view::View;
use crate::geometry::wrapped;
use crate::kdtree::{Extent, Forest, LEAF, Node, each_lane};
use crate::support::invalid::Invalid;

const MAX_CELLS: usize = 250_000;

/// These give each spelling of the antimeridian a strip of its own.
const ANTIMERIDIAN_EDGES: [f64; 4] = [-180.0, (-180f64).next_up(), 180.0, 180f64.next_up()];

/// Up to this many edges, comparing all of a leaf's values with each beats a binary search for each value.
const FEW_EDGES: usize = 12;

/// The edges on one axis. A value's *slot* is the number of edges that are at most that value. So slot 0
/// is before the grid, and the last slot is after it.
struct Axis(Vec<f64>);

impl Axis {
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

fn check_edges(field: &str, edges: &[f64]) -> Result<(), Invalid> {
    if edges.len() < 2 {
        return Err(Invalid::new(field, format!("got {}, expected 2 or more", edges.len())));
    }
    let ascends = |at: &usize| edges[at - 1] < edges[*at];
    if let Some(at) = (1..edges.len()).find(|at| !ascends(at)) {
        let problem = format!("got {:?}, expected more than {:?}", edges[at], edges[at - 1]);
        return Err(Invalid::new(format!("{field}[{at}]"), problem));
    }
    Ok(())
}

/// Cells over the first two coordinates. Each holds its lower edges, and the last of each row and
/// column also its upper edge.
pub struct Grid {
    x_edges: Vec<f64>,
    y_edges: Vec<f64>,
}

impl Grid {
    pub fn new(x_edges: Vec<f64>, y_edges: Vec<f64>) -> Result<Self, Invalid> {
        check_edges("x_edges", &x_edges)?;
        check_edges("y_edges", &y_edges)?;
        let [columns, rows] = [x_edges.len() - 1, y_edges.len() - 1];
        if columns.saturating_mul(rows) > MAX_CELLS {
            let problem =
                format!("got {columns} by {rows} cells, expected at most {MAX_CELLS} in all");
            return Err(Invalid::new("y_edges", problem));
        }
        Ok(Self { x_edges, y_edges })
    }

    /// What counting takes: the edges, the slots and the answer.
    pub fn memory(&self) -> usize {
        let columns = self.x_edges.len() + 1 + ANTIMERIDIAN_EDGES.len();
        let rows = self.y_edges.len() + 1;
        8 * (2 * (columns + rows) + 2 * columns * rows)
    }

    /// One row after another, from the lowest y and x. The view needs at least two dimensions.
    pub fn count(&self, view: &View) -> Vec<i64> {
        let y_axis = closed_axis(&self.y_edges);
        let columns = self.x_edges.len() - 1;
        let [west, east] = [self.x_edges[0], self.x_edges[columns]];
        let wraps = view.snapshot().schema.metric().is_geographic()
            && (west <= -180.0) != (east >= 180.0)
            && (east - west).is_finite();
        if !wraps {
            return count_cells(&[closed_axis(&self.x_edges), y_axis], view);
        }

        // The strips between these edges are each in one column, or in none.
        let mut strip_edges: Vec<_> = self.x_edges.iter().map(|&edge| wrapped(edge)).collect();
        strip_edges[columns] = strip_edges[columns].next_up();
        strip_edges.extend(ANTIMERIDIAN_EDGES);
        strip_edges.sort_by(f64::total_cmp);
        strip_edges.dedup();
        let strips = strip_edges.len() - 1;
        let axes = [Axis(strip_edges), y_axis];
        let by_strip = count_cells(&axes, view);
        let mut counts = vec![0; columns * axes[1].cells()];
        for (strip, &longitude) in axes[0].0[..strips].iter().enumerate() {
            let Some(column) = self.column_of(longitude) else { continue };
            for (row, of_row) in by_strip.chunks(strips).enumerate() {
                counts[row * columns + column] += of_row[strip];
            }
        }
        counts
    }

    /// The column that holds a longitude as it is, or else after the fewest whole turns.
    fn column_of(&self, longitude: f64) -> Option<usize> {
        let columns = self.x_edges.len() - 1;
        let [west, east] = [self.x_edges[0], self.x_edges[columns]];
        let nearest = (longitude.clamp(west, east) - longitude) / 360.0;
        let turns = [0.0, nearest.trunc(), nearest.trunc() + nearest.signum()];
        turns.into_iter().find_map(|turns| {
            // Moving an edge towards zero is exact, and moving the longitude instead would not be.
            let moved = |edge: f64| edge - 360.0 * turns;
            let is_inside = moved(west) <= longitude && longitude <= moved(east);
            let after = self.x_edges[1..columns].partition_point(|&edge| moved(edge) <= longitude);
            is_inside.then_some(after)
        })
    }
}

/// The last cell holds its upper edge too.
fn closed_axis(edges: &[f64]) -> Axis {
    let mut edges = edges.to_vec();
    if let Some(last) = edges.last_mut() {
        *last = last.next_up();
    }
    Axis(edges)
}

fn count_cells(axes: &[Axis; 2], view: &View) -> Vec<i64> {
    let [columns, rows] = axes.each_ref().map(Axis::cells);
    let mut slots = vec![0; (columns + 2) * (rows + 2)];
    for (index, state) in view.snapshot().segments.iter().enumerate() {
        let mut counter = Counter { axes, view, index, segment: &state.segment, slots: &mut slots };
        counter.visit(Node::ROOT, &[0..columns + 1, 0..rows + 1]);
    }
    let inner_rows = slots.chunks(columns + 2).skip(1).take(rows);
    inner_rows.flat_map(|row| &row[1..=columns]).copied().collect()
}

/// Adds one segment's points to the counts.
struct Counter<'a> {
    axes: &'a [Axis; 2],
    view: &'a View,
    index: usize,
    segment: &'a Segment,
    /// By the slot of y, and then that of x.
    slots: &'a mut [i64],
}

impl Counter<'_> {
    fn add(&mut self, [x, y]: [usize; 2], count: usize) {
        self.slots[y * (self.axes[0].cells() + 2) + x] += count as i64;
    }

    /// `edges` are those that cross the node's parent. A subtree in one cell is counted whole.
    fn visit(&mut self, node: Node, edges: &[Range<usize>; 2]) {
        let Self { axes, view, index, segment, .. } = *self;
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
