//! A plain search for the rare query whose offsets are too small to square.
//!
//! The usual search compares sums of squares, and an offset under about 1e-162 squares to zero. Its
//! answer is replaced by this one's if a tiny distance is involved, and some coordinate is near
//! enough to zero to give such an offset. Ordinary data never gets here.

use std::collections::BinaryHeap;

use super::bounds::Extent;
use super::forest::{Forest, RowAddress};
use super::metric::Metric;
use super::query::Query;
use super::queue::Neighbor;
use super::tree::{Node, each_lane};

/// In every metric, a reported distance of at least this is far from any underflow.
pub const DISTANCE: f64 = 1e-130;

/// Two doubles that are zero or larger than this are equal, or at least 1e-116 apart.
const VALUE: f64 = 1e-100;

#[inline]
pub fn has_tiny_values(values: &[f64]) -> bool {
    values.iter().fold(false, |found, &value| found | (value != 0.0) & (value.abs() < VALUE))
}

/// Whether the offset of some point from `position` could be tiny without being zero.
pub fn may_underflow(forest: &dyn Forest, position: &[f64]) -> bool {
    let mut trees = (0..).map_while(|index| forest.tree(index));
    forest.metric().can_underflow()
        && (has_tiny_values(position) || trees.any(|(tree, _)| tree.has_tiny_values))
}

/// At most the distance of every point in the box, with a margin for where scaling sets in.
pub fn closest(metric: Metric, bounds: &[Extent], position: &[f64]) -> f64 {
    let offsets =
        bounds.iter().zip(position).map(|(&[low, high], from)| from.clamp(low, high) - from);
    metric.distance(offsets) * (1.0 - 1e-12)
}

/// Orders points as an answer does: by the bits of the distance, then as `compare_ids`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank<'a> {
    distance: u64,
    id_len: usize,
    id: &'a [u8],
}

impl<'a> Rank<'a> {
    fn new(distance: f64, id: &'a [u8]) -> Self {
        Self { distance: distance.abs().to_bits(), id_len: id.len(), id }
    }
}

/// As `Searcher::knn_search`, for a query that is given by its position.
#[cold]
pub fn knn_search(forest: &dyn Forest, query: Query, mut budget: usize) -> Option<Vec<Neighbor>> {
    let metric = forest.metric();
    let position = query.coordinates;
    let after = query.after.map(|after| Rank::new(after.distance, after.id));
    let mut limit = query.max_distance.unwrap_or(f64::INFINITY);
    // The worst is on top. Each has its tree and its row.
    let mut best = BinaryHeap::new();
    for (index, (tree, _)) in (0..).map_while(|index| forest.tree(index)).enumerate() {
        let to_box = |node| closest(metric, tree.bounds(node), position);
        let mut pending = vec![Node::ROOT];
        while let Some(node) = pending.pop() {
            budget = budget.checked_sub(4 * position.len()).filter(|_| forest.should_continue())?;
            if to_box(node) > limit || !forest.may_admit(index, node, 0) {
                continue;
            }
            let Some(leaf) = tree.as_leaf(node) else {
                let [left, right] = node.children();
                pending.extend(if to_box(left) <= to_box(right) {
                    [right, left]
                } else {
                    [left, right]
                });
                continue;
            };
            for lane in each_lane(forest.admit(index, leaf, tree.lanes(leaf))) {
                let row = tree.first_row(leaf) + lane;
                let address = RowAddress { tree: index as u32, row: row as u32 };
                let distance = metric
                    .distance(tree.values(row).zip(position).map(|(value, from)| value - from));
                let rank = Rank::new(distance, forest.id(address));
                if distance <= limit && after.as_ref().is_none_or(|after| rank > *after) {
                    best.push((rank, address.tree, address.row));
                }
                if best.len() > query.k {
                    best.pop();
                }
            }
            if let Some((worst, ..)) = best.peek().filter(|_| best.len() == query.k) {
                limit = f64::from_bits(worst.distance);
            }
        }
    }
    let report = |(rank, tree, row): (Rank, u32, u32)| Neighbor {
        distance: f64::from_bits(rank.distance),
        address: RowAddress { tree, row },
    };
    Some(best.into_sorted_vec().into_iter().map(report).collect())
}
