//! The memory layout of a tree.
//!
//! ```text
//! nodes            1               splits[1], axes[1]
//!              2       3           the children of n are 2n and 2n + 1
//!            4   5   6   7         leaves 0 to 3, all at one depth
//! rows     |···|···|···|···|       leaf i starts at row i × len / leaves
//! columns  |xxxyyy|xxxyyy|…        each leaf holds its points one axis after another
//! ```

use std::ops::Range;

use super::bounds::Extent;
use super::codes::Codes;
use super::prefetch::{prefetch, prefetch_all};

/// The most points in a leaf.
pub const LEAF: usize = 32;

/// The axis of a node whose points all coincide. Its rows are in id order.
pub const COINCIDENT: u8 = u8::MAX;

/// A set of rows within one leaf: bit `i` stands for the leaf's `i`-th row.
pub type Lanes = u32;

/// The members of `lanes`, lowest first.
#[inline(always)]
pub fn each_lane(mut lanes: Lanes) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (lanes != 0).then(|| lanes.trailing_zeros() as usize);
        lanes &= lanes.wrapping_sub(1);
        lane
    })
}

/// A subtree, by its position in breadth-first order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Node(pub usize);

impl Node {
    pub const ROOT: Self = Self(1);

    pub fn children(self) -> [Self; 2] {
        [Self(2 * self.0), Self(2 * self.0 + 1)]
    }
}

/// A balanced k-d tree over at least one point. A *row* is a point's index in leaf order.
///
/// It never changes once it is built, so any number of threads may search it.
pub struct Tree {
    pub(super) dimensions: usize,
    pub(super) len: usize,
    /// The depth of the leaves.
    pub(super) height: u32,
    /// By inner node. On the node's axis, left rows are at most this and right rows at least.
    pub(super) splits: Vec<f64>,
    pub(super) axes: Vec<u8>,
    /// By node: the smallest box around its points.
    pub(super) boxes: Vec<Extent>,
    /// Followed by [`LEAF`] spare values, so that any column can be loaded at full width.
    pub(super) columns: Vec<f64>,
    /// Only if most points share their position with several others.
    pub(super) distinct: Option<Box<DistinctPositions>>,
    /// Only if its boxes prune little.
    pub(super) codes: Option<Codes>,
    /// Whether any value of a position is so near zero that an offset from it can underflow.
    pub(super) has_tiny_values: bool,
}

impl Tree {
    pub fn memory(&self) -> usize {
        size_of::<f64>() * (self.splits.len() + 2 * self.boxes.len() + self.columns.len())
            + self.axes.len()
            + self.distinct.as_ref().map_or(0, |distinct| distinct.memory())
            + self.codes.as_ref().map_or(0, Codes::memory)
    }

    /// What building a tree of these points takes at its peak, including that tree.
    pub fn build_memory(&self) -> usize {
        // The columns, and the boxes of leaves that are only half full. Splitting takes 16 bytes.
        let per_point = (10 * self.dimensions).max(16) + size_of::<u32>();
        // Finding the distinct positions sorts a digest of each row, and then builds their tree.
        let distinct =
            self.distinct.as_ref().map_or(0, |distinct| (20 * self.len).max(2 * distinct.memory()));
        per_point * self.len + distinct
    }

    /// Starts loading a leaf of few dimensions into the cache, with the box of its sibling.
    #[inline(always)]
    pub(super) fn prefetch_leaf(&self, leaf: usize) {
        let start = self.first_row(leaf) * self.dimensions;
        prefetch_all(&self.columns[start..][..self.leaf_len(leaf) * self.dimensions.min(3)]);
        prefetch(&self.boxes, (self.leaf_node(leaf).0 ^ 1) * self.dimensions);
    }

    /// Its codes, if it has any and they pay in a search of `k` points.
    #[inline]
    pub(super) fn codes_for(&self, k: usize) -> Option<&Codes> {
        self.codes.as_ref().filter(|codes| k >= codes.uses.min_k)
    }

    /// Whether a query reads much of it, so that queries gain by reading it together.
    pub fn is_read_widely(&self) -> bool {
        self.codes.as_ref().is_some_and(|codes| codes.uses.is_read_widely)
    }

    #[inline(always)]
    pub fn leaf_count(&self) -> usize {
        1 << self.height
    }

    /// The node's index among the leaves, if it is one.
    #[inline(always)]
    pub fn as_leaf(&self, node: Node) -> Option<usize> {
        node.0.checked_sub(self.leaf_count())
    }

    pub fn leaf_node(&self, leaf: usize) -> Node {
        Node(self.leaf_count() + leaf)
    }

    /// The leaves under a node.
    #[inline(always)]
    pub fn leaves(&self, node: Node) -> Range<usize> {
        let levels = self.height - node.0.ilog2();
        let first = (node.0 << levels) - self.leaf_count();
        first..first + (1 << levels)
    }

    /// The rows under a node.
    #[inline(always)]
    pub fn rows(&self, node: Node) -> Range<usize> {
        let leaves = self.leaves(node);
        self.first_row(leaves.start)..self.first_row(leaves.end)
    }

    #[inline(always)]
    pub fn first_row(&self, leaf: usize) -> usize {
        ((leaf as u64 * self.len as u64) >> self.height) as usize
    }

    #[inline(always)]
    pub fn leaf_len(&self, leaf: usize) -> usize {
        self.first_row(leaf + 1) - self.first_row(leaf)
    }

    /// Every row of a leaf.
    #[inline(always)]
    pub fn lanes(&self, leaf: usize) -> Lanes {
        ((1u64 << self.leaf_len(leaf)) - 1) as Lanes
    }

    /// The leaf and the lane of a row.
    #[inline]
    pub fn locate(&self, row: usize) -> (usize, usize) {
        let leaf = ((((row as u64 + 1) << self.height) - 1) / self.len as u64) as usize;
        (leaf, row - self.first_row(leaf))
    }

    #[inline(always)]
    pub fn bounds(&self, node: Node) -> &[Extent] {
        &self.boxes[node.0 * self.dimensions..][..self.dimensions]
    }

    /// A row's position as `(values, stride)`: its value on an axis is `values[axis * stride]`.
    #[inline]
    pub fn position(&self, row: usize) -> (&[f64], usize) {
        let (leaf, lane) = self.locate(row);
        (&self.columns[(row - lane) * self.dimensions + lane..], self.leaf_len(leaf))
    }

    /// A row's position, one axis after another.
    pub(super) fn values(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        let (values, stride) = self.position(row);
        values.iter().step_by(stride).take(self.dimensions).copied()
    }

    /// The child of an inner node that a search from `position` enters first.
    #[inline(always)]
    pub(super) fn near_child(&self, node: usize, position: &[f64]) -> usize {
        let value = position.get(usize::from(self.axes[node]));
        2 * node + usize::from(value.is_some_and(|&value| value > self.splits[node]))
    }

    /// The leaves in which the searches from up to eight positions start. Descending together
    /// lets their loads overlap.
    pub fn home_leaves(&self, positions: &[f64]) -> impl Iterator<Item = usize> + use<> {
        let mut nodes = [1; 8];
        for _ in 0..self.height {
            for (node, position) in nodes.iter_mut().zip(positions.chunks(self.dimensions)) {
                *node = self.near_child(*node, position);
            }
        }
        let leaves = self.leaf_count();
        nodes.into_iter().take(positions.len() / self.dimensions).map(move |node| node - leaves)
    }
}

/// A second tree, of the distinct positions of a tree that is full of duplicates.
///
/// Splitting at the median spreads the points of one position over many leaves, and a search would
/// have to read them all to find the smallest ids. This tree spares it that.
pub struct DistinctPositions {
    /// Has a row for each position.
    pub tree: Tree,
    /// The rows of the full tree, one position after another, and within a position by id.
    pub(super) rows: Vec<u32>,
    /// By row of `tree`: its part of `rows`.
    pub(super) spans: Vec<[u32; 2]>,
}

impl DistinctPositions {
    /// The rows of the full tree that are at one position, by id.
    #[inline(always)]
    pub fn rows(&self, group: usize) -> &[u32] {
        let [start, end] = self.spans[group];
        &self.rows[start as usize..end as usize]
    }

    pub fn memory(&self) -> usize {
        self.tree.memory() + size_of_val(&self.rows[..]) + size_of_val(&self.spans[..])
    }
}
