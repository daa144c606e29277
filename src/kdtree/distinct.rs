//! The distinct positions of a tree that is full of duplicates.
//!
//! Splitting by position spreads the points of one place over many leaves, and a search would have
//! to read them all to find the smallest ids. A tree of the places themselves spares it that.

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use rayon::prelude::*;

use super::build::IdOrder;
use super::tree::Tree;

/// A second tree pays once the average site has this many points.
const MIN_DUPLICATES: usize = 4;

pub struct DistinctPositions {
    /// Has a row for each site.
    pub tree: Tree,
    /// The rows of the full tree, one site after another, and within a site by id.
    rows: Vec<u32>,
    /// By site: its part of `rows`.
    spans: Vec<[u32; 2]>,
}

impl DistinctPositions {
    /// `id_order` orders two rows of `full`.
    pub fn gather(full: &Tree, leaf_rows: usize, id_order: IdOrder) -> Option<Self> {
        if !has_many_duplicates(full) {
            return None;
        }
        let seed = RandomState::default();
        let mut rows: Vec<_> =
            (0..full.len as u32).map(|row| (digest(&seed, full, row), row)).collect();
        rows.par_sort_unstable();
        let mut rows: Vec<u32> = rows.into_iter().map(|(_, row)| row).collect();
        let coincide = |&a: &u32, &b: &u32| full.values(a as usize).eq(full.values(b as usize));

        let mut positions = Vec::new();
        let mut spans = Vec::new();
        let mut start = 0;
        for group in rows.chunk_by_mut(coincide) {
            if MIN_DUPLICATES * spans.len() >= full.len {
                return None;
            }
            group.sort_unstable_by(|&a, &b| id_order(a, b));
            positions.extend(full.values(group[0] as usize));
            spans.push([start, start + group.len() as u32]);
            start += group.len() as u32;
        }
        let (tree, order) =
            Tree::build(full.dimensions, &positions, leaf_rows, &|_, _| Ordering::Equal);
        let spans = order.into_iter().map(|group| spans[group as usize]).collect();
        Some(Self { tree, rows, spans })
    }

    /// The rows of the full tree that are at a site, by id.
    #[inline(always)]
    pub fn rows(&self, group: usize) -> &[u32] {
        let [start, end] = self.spans[group];
        &self.rows[start as usize..end as usize]
    }

    pub fn memory(&self) -> usize {
        self.tree.memory() + size_of_val(&self.rows[..]) + size_of_val(&self.spans[..])
    }
}

/// Equal for equal positions. Should two others share it, their sites are merely listed in pieces.
fn digest(seed: &RandomState, tree: &Tree, row: u32) -> u64 {
    let mut hasher = seed.build_hasher();
    // Adding zero turns -0 into 0, which it equals.
    tree.values(row as usize).for_each(|value| hasher.write_u64((value + 0.0).to_bits()));
    hasher.finish()
}

/// Whether, in most of a sample of leaves, the first point has company.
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
