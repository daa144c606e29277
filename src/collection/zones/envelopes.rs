//! An R-tree of boxes, laid out in one array.
//!
//! Searching it is most of what zones cost a write, and that time goes to cache misses. So rstar only
//! builds it, and its boxes are rounded outward to half their size.

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree, RTreeNode, RTreeObject};

use crate::geometry::{Rect, Vertex};

/// Beyond all shapes, and small enough that products of two such numbers are finite.
const FARTHEST: f64 = 1e153;

/// Finds boxes by their indexes. It never changes.
pub struct Envelopes {
    /// The root's children come first, and the children of each node follow one another.
    nodes: Vec<Node>,
    top_len: u32,
}

struct Node {
    rect: [[f32; 2]; 2],
    /// Its first child or, in a leaf, the index of its box.
    first: u32,
    children: u32,
}

fn rounded_outward(envelope: AABB<Vertex>) -> [[f32; 2]; 2] {
    [0, 1].map(|axis| {
        [(envelope.lower()[axis] as f32).next_down(), (envelope.upper()[axis] as f32).next_up()]
    })
}

impl Envelopes {
    pub fn new(rects: impl Iterator<Item = Rect>) -> Self {
        let entries = rects.zip(0..).map(|([[west, east], [south, north]], at)| {
            GeomWithData::new(Rectangle::from_corners([west, south], [east, north]), at)
        });
        let tree = RTree::bulk_load(entries.collect());
        let mut order: Vec<_> = tree.root().children().iter().collect();
        let top_len = order.len() as u32;
        let mut nodes = Vec::new();
        while let Some(&node) = order.get(nodes.len()) {
            let (first, children) = match node {
                RTreeNode::Leaf(entry) => (entry.data, &[][..]),
                RTreeNode::Parent(inner) => (order.len() as u32, inner.children()),
            };
            order.extend(children);
            let rect = rounded_outward(node.envelope());
            nodes.push(Node { rect, first, children: children.len() as u32 });
        }
        nodes.shrink_to_fit();
        Self { nodes, top_len }
    }

    /// Shows `visit` the index of each box for which `meets` accepts a slightly larger one.
    #[inline]
    pub fn search(&self, meets: &impl Fn(&Rect) -> bool, visit: &mut impl FnMut(usize)) {
        self.search_among(&self.nodes[..self.top_len as usize], meets, visit);
    }

    fn search_among(
        &self,
        nodes: &[Node],
        meets: &impl Fn(&Rect) -> bool,
        visit: &mut impl FnMut(usize),
    ) {
        for &Node { rect, first, children } in nodes {
            let rect = rect
                .map(|[low, high]| [f64::from(low).max(-FARTHEST), f64::from(high).min(FARTHEST)]);
            match children as usize {
                _ if !meets(&rect) => {}
                0 => visit(first as usize),
                len => self.search_among(&self.nodes[first as usize..][..len], meets, visit),
            }
        }
    }
}
