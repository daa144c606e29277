//! A line or a ring, with an index of its edges.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::predicates::{Rect, Vertex, edge_meets, edges_meet, holds, rect_of, rects_meet, side};
use super::raster::Raster;
use crate::kdtree::{EMPTY, Overlap, union};

/// How many edges share the smallest box.
const RUN: usize = 8;
/// A ring with fewer vertices gets no raster.
const RASTER_VERTICES: usize = 32;

/// Where a point is, relative to a ring.
#[derive(Clone, Copy, PartialEq)]
pub enum Location {
    Outside,
    OnEdge,
    Inside,
}

/// Edges that follow one another. Such edges are near one another, so boxes around runs of them,
/// and around pairs of those, make a good index without any sorting.
pub struct Chain {
    /// At least two. A ring ends with its first.
    vertices: Vec<Vertex>,
    /// The children of box n are 2n and 2n + 1. The second half has a box for each run.
    boxes: Vec<Rect>,
    raster: Option<Box<LazyRaster>>,
}

/// Made only once locating points without it has cost about as much as making it.
#[derive(Default)]
struct LazyRaster {
    calls: AtomicUsize,
    raster: OnceLock<Raster>,
}

impl Chain {
    pub fn new(vertices: Vec<Vertex>) -> Self {
        let runs = (vertices.len() - 1).div_ceil(RUN).next_power_of_two();
        let join = |a: Rect, b: Rect| [0, 1].map(|axis| union(a[axis], b[axis]));
        let mut boxes = vec![[EMPTY; 2]; 2 * runs];
        for (at, edge) in vertices.windows(2).enumerate() {
            let run = &mut boxes[runs + at / RUN];
            *run = join(*run, rect_of(edge[0], edge[1]));
        }
        for node in (1..runs).rev() {
            boxes[node] = join(boxes[2 * node], boxes[2 * node + 1]);
        }
        let raster = (vertices.len() >= RASTER_VERTICES).then(Box::default);
        Self { vertices, boxes, raster }
    }

    pub fn envelope(&self) -> Rect {
        self.boxes[1]
    }

    pub fn memory(&self) -> usize {
        let side = if self.raster.is_some() { Raster::side(self.vertices.len()) } else { 0 };
        let raster = side * (side + 2 * size_of::<f64>());
        size_of::<Self>() + size_of_val(&self.vertices[..]) + size_of_val(&self.boxes[..]) + raster
    }

    /// Shows `visit` at least the edges under `node` that meet `near`, until it breaks off.
    fn visit(
        &self,
        node: usize,
        near: &Rect,
        visit: &mut impl FnMut(Vertex, Vertex) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if !rects_meet(&self.boxes[node], near) {
            return Continue(());
        }
        let Some(run) = node.checked_sub(self.boxes.len() / 2) else {
            self.visit(2 * node, near, visit)?;
            return self.visit(2 * node + 1, near, visit);
        };
        self.vertices[run * RUN..].windows(2).take(RUN).try_for_each(|edge| visit(edge[0], edge[1]))
    }

    /// Whether an edge has any point in a box.
    pub fn meets(&self, rect: &Rect) -> bool {
        let mut test = |a, b| if edge_meets(a, b, rect) { Break(()) } else { Continue(()) };
        self.visit(1, rect, &mut test).is_break()
    }

    /// Whether an edge has any point in common with the line from `a` to `b`.
    pub fn is_touched_by(&self, a: Vertex, b: Vertex) -> bool {
        let mut test = |c, d| if edges_meet([a, b], [c, d]) { Break(()) } else { Continue(()) };
        self.visit(1, &rect_of(a, b), &mut test).is_break()
    }

    /// A point is inside if the ring winds around it, whichever way and however often.
    pub fn locate(&self, point: Vertex) -> Location {
        if !holds(&self.envelope(), point) {
            return Location::Outside;
        }
        match self.raster().map(|raster| raster.at(point)) {
            Some(Overlap::None) => Location::Outside,
            Some(Overlap::Whole) => Location::Inside,
            _ => self.locate_by_edges(point),
        }
    }

    fn raster(&self) -> Option<&Raster> {
        let LazyRaster { calls, raster } = self.raster.as_deref()?;
        let len = self.vertices.len();
        // One caller makes it, and the others go on without it meanwhile.
        if raster.get().is_none() && calls.fetch_add(1, Relaxed) == 4 * len {
            let _ =
                raster.set(Raster::new(self.envelope(), Raster::side(len), |it| self.overlap(it)));
        }
        raster.get()
    }

    /// How much of a box is inside the ring. One that no edge touches is all on the side of its corner.
    pub fn overlap(&self, rect: &Rect) -> Overlap {
        if self.meets(rect) {
            Overlap::Partial
        } else if self.locate_by_edges(rect.map(|[low, _]| low)) == Location::Inside {
            Overlap::Whole
        } else {
            Overlap::None
        }
    }

    fn locate_by_edges(&self, point @ [x, y]: Vertex) -> Location {
        let eastward = [[x, f64::MAX], [y, y]];
        let mut winding = 0;
        let mut count = |a: Vertex, b: Vertex| {
            let rect = rect_of(a, b);
            if !rects_meet(&rect, &eastward) {
                return Continue(());
            }
            let side = side(a, b, point);
            if side.is_eq() && rect[0][0] <= x {
                return Break(());
            }
            winding += i32::from(a[1] <= y && y < b[1] && side.is_gt());
            winding -= i32::from(b[1] <= y && y < a[1] && side.is_lt());
            Continue(())
        };
        match self.visit(1, &eastward, &mut count) {
            Break(()) => Location::OnEdge,
            Continue(()) if winding == 0 => Location::Outside,
            Continue(()) => Location::Inside,
        }
    }
}
