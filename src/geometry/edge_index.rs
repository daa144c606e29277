//! Finding the edges of a line or a ring that are near a place.

use std::ops::ControlFlow::{self, Continue};
use std::ops::Range;

use super::predicates::{Rect, joined, rects_meet};
use crate::kdtree::EMPTY;

/// How many edges share the smallest box.
const RUN: usize = 8;

/// Edges that follow one another are near one another. So boxes around runs of them, and around pairs
/// of those boxes, make a good index without any sorting.
pub struct EdgeIndex {
    /// The children of box n are 2n and 2n + 1. The second half has a box for each run.
    boxes: Box<[Rect]>,
    edge_count: usize,
}

impl EdgeIndex {
    /// From a box around each edge. There must be at least one.
    pub fn new(edges: impl ExactSizeIterator<Item = Rect>) -> Self {
        let edge_count = edges.len();
        let runs = edge_count.div_ceil(RUN).next_power_of_two();
        let mut boxes = vec![[EMPTY; 2]; 2 * runs];
        for (at, edge) in edges.enumerate() {
            let run = &mut boxes[runs + at / RUN];
            *run = joined(*run, edge);
        }
        for node in (1..runs).rev() {
            boxes[node] = joined(boxes[2 * node], boxes[2 * node + 1]);
        }
        Self { boxes: boxes.into(), edge_count }
    }

    pub fn envelope(&self) -> Rect {
        self.boxes[1]
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.boxes[..])
    }

    /// Shows `visit` the numbers of at least the edges that meet `near`, until it breaks off.
    pub fn visit(
        &self,
        near: &Rect,
        mut visit: impl FnMut(Range<usize>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.visit_under(1, near, &mut visit)
    }

    fn visit_under(
        &self,
        node: usize,
        near: &Rect,
        visit: &mut impl FnMut(Range<usize>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if !rects_meet(&self.boxes[node], near) {
            return Continue(());
        }
        let Some(run) = node.checked_sub(self.boxes.len() / 2) else {
            self.visit_under(2 * node, near, visit)?;
            return self.visit_under(2 * node + 1, near, visit);
        };
        let first = run * RUN;
        visit(first..self.edge_count.min(first + RUN))
    }
}
