//! Building a tree by splitting at the median.

use std::cmp::Ordering;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use rayon::prelude::*;

use super::bounds::{EMPTY, Extent, union};
use super::distinct::{Groups, group_by_position};
use super::quickselect::quick_select;
use super::tiny::has_tiny_values;
use super::tree::{COINCIDENT, DistinctPositions, LEAF, Node, Tree};

/// Subtrees of at least this many points are built on several threads.
const PARALLEL: usize = 8192;

/// A subtree of a much larger tree copies its positions together once they take at most this much,
/// so that the rest of its splits find them in the cache.
const LOCAL_BYTES: usize = 1 << 20;

/// A point on its way to a row, with its value on the axis that is being split.
#[derive(Clone, Copy)]
struct Entry {
    key: f64,
    point: u32,
    /// Its index in the builder's positions.
    slot: u32,
}

/// Orders two points by id.
pub type IdOrder<'a> = &'a (dyn Fn(u32, u32) -> Ordering + Sync);

impl Tree {
    /// Builds a tree over `positions`, which holds at least one point, one after another. Also
    /// returns, for each row, the input point that it holds. `leaf_rows` is from 2 to [`LEAF`].
    pub fn build(
        dimensions: usize,
        positions: &[f64],
        leaf_rows: usize,
        id_order: IdOrder,
    ) -> (Self, Vec<u32>) {
        let len = positions.len() / dimensions;
        let height = len.div_ceil(leaf_rows).next_power_of_two().ilog2();
        let mut tree = Self {
            dimensions,
            len,
            height,
            splits: Vec::new(),
            axes: Vec::new(),
            boxes: Vec::new(),
            columns: Vec::new(),
            distinct: None,
            codes: None,
            has_tiny_values: has_tiny_values(positions),
        };

        let mut entries: Vec<_> =
            (0..len as u32).map(|point| Entry { key: 0.0, point, slot: point }).collect();
        let splits: Vec<_> = (0..tree.leaf_count()).map(|_| AtomicU64::new(0)).collect();
        let axes: Vec<_> = (0..tree.leaf_count()).map(|_| AtomicU8::new(COINCIDENT)).collect();
        let builder = Builder { shape: &tree, positions, id_order, splits: &splits, axes: &axes };
        builder.split(Node::ROOT, &mut entries);
        tree.splits = splits.into_iter().map(|bits| f64::from_bits(bits.into_inner())).collect();
        tree.axes = axes.into_iter().map(AtomicU8::into_inner).collect();

        let order: Vec<u32> = entries.iter().map(|entry| entry.point).collect();
        drop(entries);
        let mut columns = vec![0.0; len * dimensions + LEAF];
        tree.fill(Node::ROOT, positions, &order, &mut columns[..len * dimensions]);
        tree.columns = columns;
        tree.boxes = tree.enclose(dimensions, |leaf, axis| {
            let len = tree.leaf_len(leaf);
            tree.columns[tree.first_row(leaf) * dimensions + axis * len..][..len].iter().copied()
        });
        let row_order = |a: u32, b: u32| id_order(order[a as usize], order[b as usize]);
        tree.distinct = group_by_position(&tree, row_order)
            .map(|groups| Box::new(Self::of_groups(dimensions, groups, leaf_rows)));
        (tree, order)
    }

    fn of_groups(dimensions: usize, groups: Groups, leaf_rows: usize) -> DistinctPositions {
        let no_ids = |_, _| Ordering::Equal;
        let (tree, order) = Self::build(dimensions, &groups.positions, leaf_rows, &no_ids);
        let spans = order.into_iter().map(|group| groups.spans[group as usize]).collect();
        DistinctPositions { tree, rows: groups.rows, spans }
    }

    /// Copies a subtree's points into its columns.
    fn fill(&self, node: Node, positions: &[f64], order: &[u32], columns: &mut [f64]) {
        if self.as_leaf(node).is_some() {
            for (lane, &point) in order.iter().enumerate() {
                let position = &positions[point as usize * self.dimensions..][..self.dimensions];
                for (axis, &value) in position.iter().enumerate() {
                    columns[axis * order.len() + lane] = value;
                }
            }
            return;
        }
        let [left, right] = node.children();
        let median = self.rows(left).len();
        let (low, high) = columns.split_at_mut(median * self.dimensions);
        both(
            order.len(),
            || self.fill(left, positions, &order[..median], low),
            || self.fill(right, positions, &order[median..], high),
        );
    }

    /// For each node, the smallest box around what `values(leaf, axis)` yields for its leaves.
    pub fn enclose<I: Iterator<Item = f64>>(
        &self,
        dimensions: usize,
        values: impl Fn(usize, usize) -> I + Sync,
    ) -> Vec<Extent> {
        let mut boxes = vec![EMPTY; 2 * self.leaf_count() * dimensions];
        let leaves = boxes[self.leaf_count() * dimensions..].par_chunks_mut(dimensions);
        leaves.with_min_len(PARALLEL / LEAF).enumerate().for_each(|(leaf, bounds)| {
            for (axis, extent) in bounds.iter_mut().enumerate() {
                *extent = values(leaf, axis).fold(EMPTY, |all, value| union(all, [value; 2]));
            }
        });
        for node in (1..self.leaf_count()).rev() {
            for axis in 0..dimensions {
                let [left, right] = Node(node).children().map(|child| child.0 * dimensions + axis);
                boxes[node * dimensions + axis] = union(boxes[left], boxes[right]);
            }
        }
        boxes
    }
}

struct Builder<'a> {
    shape: &'a Tree,
    positions: &'a [f64],
    id_order: IdOrder<'a>,
    // Atomic because a subtree's nodes are not one slice that a thread could own.
    splits: &'a [AtomicU64],
    axes: &'a [AtomicU8],
}

impl Builder<'_> {
    /// Puts a subtree's entries in row order. The split is by position, so equal values fall on
    /// both sides and cannot unbalance the tree.
    fn split(&self, node: Node, entries: &mut [Entry]) {
        if self.shape.as_leaf(node).is_some() {
            return;
        }
        let dimensions = self.shape.dimensions;
        if dimensions <= 8
            && size_of::<f64>() * dimensions * entries.len() <= LOCAL_BYTES
            && size_of_val(self.positions) > 8 * LOCAL_BYTES
        {
            let mut positions = Vec::with_capacity(dimensions * entries.len());
            for (entry, slot) in entries.iter_mut().zip(0..) {
                positions.extend((0..dimensions).map(|axis| self.value(entry, axis)));
                entry.slot = slot;
            }
            return Builder { positions: &positions, ..*self }.split(node, entries);
        }
        let step = entries.len() / (2 * entries.len().isqrt());
        let sampled = self.widest_axis(entries, step);
        let Some(axis) = sampled.or_else(|| self.widest_axis(entries, 1)) else {
            entries.sort_unstable_by(|a, b| (self.id_order)(a.point, b.point));
            return;
        };
        for entry in entries.iter_mut() {
            entry.key = self.value(entry, axis);
        }
        let [left, right] = node.children();
        let len = entries.len();
        let median = self.shape.rows(left).len();
        quick_select(entries, median, &|a, b| a.key < b.key);
        self.splits[node.0].store(entries[median].key.to_bits(), Relaxed);
        self.axes[node.0].store(axis as u8, Relaxed);

        let (low, high) = entries.split_at_mut(median);
        both(len, || self.split(left, low), || self.split(right, high));
    }

    /// The axis along which every `step`-th entry spreads most, unless those entries coincide.
    fn widest_axis(&self, entries: &[Entry], step: usize) -> Option<usize> {
        let mut widest = (0.0, None);
        for axis in 0..self.shape.dimensions {
            let values = entries.iter().step_by(step).map(|entry| self.value(entry, axis));
            let [low, high] = values.fold(EMPTY, |all, value| union(all, [value; 2]));
            if high - low > widest.0 {
                widest = (high - low, Some(axis));
            }
        }
        widest.1
    }

    #[inline(always)]
    fn value(&self, entry: &Entry, axis: usize) -> f64 {
        self.positions[entry.slot as usize * self.shape.dimensions + axis]
    }
}

/// Runs the work for two halves of `len` points, in parallel if that pays.
fn both(len: usize, left: impl FnOnce() + Send, right: impl FnOnce() + Send) {
    if len >= PARALLEL {
        rayon::join(left, right);
    } else {
        left();
        right();
    }
}
