//! A grid over a large ring, which tells where most points are without looking at any edge.

use std::ops::Range;

use super::predicates::{Rect, Vertex, holds};
use crate::kdtree::Overlap;

/// How much of each cell of a square grid is inside. A cell includes all its edges.
pub struct Raster {
    /// By axis: the edges of the cells, ascending.
    edges: [Vec<f64>; 2],
    /// One row after another.
    cells: Vec<Overlap>,
}

impl Raster {
    /// The cells on each side, for a ring with so many vertices.
    pub fn side(vertices: usize) -> usize {
        (4 * vertices.isqrt()).min(1024)
    }

    /// `overlap` tells how much of a box is inside.
    pub fn new(envelope: Rect, side: usize, overlap: impl Fn(&Rect) -> Overlap) -> Self {
        let edges = envelope.map(|[low, high]| {
            (0..=side).map(|at| low + (high - low) * (at as f64 / side as f64)).collect()
        });
        let mut raster = Self { edges, cells: vec![Overlap::Partial; side * side] };
        raster.fill([0..side, 0..side], &overlap);
        raster
    }

    fn rect(&self, block: &[Range<usize>; 2]) -> Rect {
        [0, 1].map(|axis| [block[axis].start, block[axis].end].map(|at| self.edges[axis][at]))
    }

    /// Halves a block of cells until it is all on one side, or is one cell.
    fn fill(&mut self, block: [Range<usize>; 2], overlap: &impl Fn(&Rect) -> Overlap) {
        let found = overlap(&self.rect(&block));
        let axis = usize::from(block[1].len() > block[0].len());
        if found != Overlap::Partial {
            let side = self.edges[0].len() - 1;
            let [columns, rows] = block;
            rows.for_each(|row| self.cells[row * side..][columns.clone()].fill(found));
        } else if block[axis].len() > 1 {
            let Range { start, end } = block[axis];
            for half in [start..start.midpoint(end), start.midpoint(end)..end] {
                let mut part = block.clone();
                part[axis] = half;
                self.fill(part, overlap);
            }
        }
    }

    /// `Partial` if the edges have to decide.
    pub fn at(&self, point: Vertex) -> Overlap {
        let side = self.edges[0].len() - 1;
        let [column, row] = [0, 1].map(|axis| {
            let edges = &self.edges[axis];
            let share = (point[axis] - edges[0]) / (edges[side] - edges[0]);
            ((share * side as f64) as usize).min(side - 1)
        });
        // Rounding can pick the cell beside the right one.
        let is_right = holds(&self.rect(&[column..column + 1, row..row + 1]), point);
        if is_right { self.cells[row * side + column] } else { Overlap::Partial }
    }
}
