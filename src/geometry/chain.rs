//! A line or a ring, with an index of its edges.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::edge_index::EdgeIndex;
use super::predicates::{Rect, Vertex, edge_meets, edges_meet, holds, rect_of, rects_meet, side};
use super::raster::Raster;
use crate::kdtree::Overlap;

/// A ring with fewer vertices gets no raster.
const RASTER_VERTICES: usize = 32;

/// Where a point is, relative to a ring.
#[derive(Clone, Copy, PartialEq)]
pub enum Location {
    Outside,
    OnEdge,
    Inside,
}

/// Straight edges that follow one another.
pub struct Chain {
    /// At least two. A ring ends with its first.
    vertices: Vec<Vertex>,
    edges: EdgeIndex,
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
        let edges = EdgeIndex::new(vertices.windows(2).map(|edge| rect_of(edge[0], edge[1])));
        let raster = (vertices.len() >= RASTER_VERTICES).then(Box::default);
        Self { vertices, edges, raster }
    }

    pub fn envelope(&self) -> Rect {
        self.edges.envelope()
    }

    pub fn memory(&self) -> usize {
        let side = if self.raster.is_some() { Raster::side(self.vertices.len()) } else { 0 };
        let raster = side * (side + 2 * size_of::<f64>());
        size_of::<Self>() + size_of_val(&self.vertices[..]) + self.edges.memory() + raster
    }

    /// Shows `visit` the ends of at least the edges that meet `near`, until it breaks off.
    fn visit(
        &self,
        near: &Rect,
        mut visit: impl FnMut(Vertex, Vertex) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.edges.visit(near, |run| {
            let mut edges = self.vertices[run.start..=run.end].windows(2);
            edges.try_for_each(|edge| visit(edge[0], edge[1]))
        })
    }

    /// Whether an edge has any point in a box.
    pub fn meets(&self, rect: &Rect) -> bool {
        let test = |a, b| if edge_meets(a, b, rect) { Break(()) } else { Continue(()) };
        self.visit(rect, test).is_break()
    }

    /// Whether an edge has any point in common with the line from `a` to `b`.
    pub fn is_touched_by(&self, a: Vertex, b: Vertex) -> bool {
        let test = |c, d| if edges_meet([a, b], [c, d]) { Break(()) } else { Continue(()) };
        self.visit(&rect_of(a, b), test).is_break()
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
        let count = |a: Vertex, b: Vertex| {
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
        match self.visit(&eastward, count) {
            Break(()) => Location::OnEdge,
            Continue(()) if winding == 0 => Location::Outside,
            Continue(()) => Location::Inside,
        }
    }
}
