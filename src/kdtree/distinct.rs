//! Grouping the rows of a tree that is full of duplicates by their position.

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use rayon::prelude::*;

use super::tree::Tree;

/// A second tree pays once the average position has this many points.
const MIN_DUPLICATES: usize = 4;

/// The rows of a tree, one group for each distinct position.
pub struct Groups {
    /// One group after another.
    pub positions: Vec<f64>,
    /// One group after another, and within a group by id.
    pub rows: Vec<u32>,
    /// By group: its part of `rows`.
    pub spans: Vec<[u32; 2]>,
}

/// `None` if there are too few duplicates. `id_order` orders two rows of `tree`.
pub fn group_by_position(tree: &Tree, id_order: impl Fn(u32, u32) -> Ordering) -> Option<Groups> {
    if !has_many_duplicates(tree) {
        return None;
    }
    let seed = RandomState::default();
    let mut rows: Vec<_> =
        (0..tree.len as u32).map(|row| (digest(&seed, tree, row), row)).collect();
    rows.par_sort_unstable();
    let mut rows: Vec<u32> = rows.into_iter().map(|(_, row)| row).collect();
    let coincide = |&a: &u32, &b: &u32| tree.values(a as usize).eq(tree.values(b as usize));

    let mut positions = Vec::new();
    let mut spans = Vec::new();
    let mut start = 0;
    for group in rows.chunk_by_mut(coincide) {
        if MIN_DUPLICATES * spans.len() >= tree.len {
            return None;
        }
        group.sort_unstable_by(|&a, &b| id_order(a, b));
        positions.extend(tree.values(group[0] as usize));
        spans.push([start, start + group.len() as u32]);
        start += group.len() as u32;
    }
    Some(Groups { positions, rows, spans })
}

/// Equal for equal positions. Should two others share it, their groups are merely listed in pieces.
fn digest(seed: &RandomState, tree: &Tree, row: u32) -> u64 {
    let mut hasher = seed.build_hasher();
    // Adding zero turns -0 into 0, which it equals.
    tree.values(row as usize).for_each(|value| hasher.write_u64((value + 0.0).to_bits()));
    hasher.finish()
}

/// Whether, in most of a sample of leaves, the first point has several duplicates.
fn has_many_duplicates(tree: &Tree) -> bool {
    let has_duplicates = |leaf: &usize| {
        let rows = tree.rows(tree.leaf_node(*leaf));
        let first = rows.start;
        let columns = &tree.columns[rows.start * tree.dimensions..];
        let alike = rows.zip(columns).filter(|(_, value)| **value == columns[0]);
        alike.filter(|(row, _)| tree.values(*row).eq(tree.values(first))).count() >= MIN_DUPLICATES
    };
    let sample = (0..tree.leaf_count()).step_by(tree.leaf_count() / 16 + 1);
    tree.leaf_count() >= 16 && 2 * sample.clone().filter(has_duplicates).count() > sample.len()
}
