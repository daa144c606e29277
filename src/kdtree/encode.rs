//! Giving a tree its [`Codes`], if its boxes prune too little.

use fearless_simd::Simd;
use rayon::prelude::*;

use super::bounds::closest_raw;
use super::codes::{CellWriter, Codes, Uses, padded};
use super::metric::Metric;
use super::norm::{Norm, NormKind, SumOfSquares};
use super::quickselect::quick_select;
use super::simd::{InstructionSet, Kernel};
use super::tree::{Node, Tree};

/// No tree gets codes unless a typical search reads at least this many leaves.
const MIN_LEAVES_READ: usize = 36;
/// Counting stops here.
const MAX_LEAVES_READ: usize = 2048;
/// A cell has about this share of the leaves that a search reads. Smaller cells prune better, and
/// each costs the rounding of the query.
const CELLS_READ: usize = 16;
const MIN_CELL_LEAVES: usize = 16;

/// The rows from which searches are tried, and those whose medians make a cell's center.
const TRIALS: usize = 15;
const CENTER_SAMPLE: usize = 63;

impl Tree {
    /// Adds codes if they pay. They affect only speed and memory, never an answer.
    pub fn encode(&mut self, metric: Metric) {
        let is_euclidean = matches!(metric.norm(), NormKind::SumOfSquares);
        if !is_euclidean || self.dimensions <= 3 || self.distinct.is_some() {
            return;
        }
        let read = self.typical_leaves_read();
        // The more axes a leaf has, the more it costs beside the fixed steps of a sweep.
        let enough = if self.dimensions < 32 { 2 * MIN_LEAVES_READ } else { MIN_LEAVES_READ };
        if read >= enough {
            let leaves = (read / CELLS_READ).next_power_of_two().max(MIN_CELL_LEAVES);
            let uses = Uses {
                min_k: if read >= 2 * enough { 1 } else { 8 },
                is_read_widely: read >= MAX_LEAVES_READ.min(self.leaf_count() / 4),
            };
            self.codes = Some(self.build_codes(InstructionSet::best(), leaves, uses));
        }
    }

    /// `leaves`, a power of two, are those of one cell.
    pub(super) fn build_codes(
        &self,
        instructions: InstructionSet,
        leaves: usize,
        uses: Uses,
    ) -> Codes {
        let count = (self.leaf_count() / leaves).max(1);
        let mut codes = Codes::new(self.dimensions, count, self.len.div_ceil(count), uses);
        let cells: Vec<_> = codes.writers().zip(count..).collect();
        let cells = cells.into_par_iter().with_min_len(256 / leaves);
        cells.for_each(|(cell, node)| instructions.run(EncodeCell(self, Node(node), cell)));
        codes
    }

    /// About how many leaves a search for ten neighbors reads, from where the points are.
    fn typical_leaves_read(&self) -> usize {
        if self.leaf_count() < MIN_LEAVES_READ {
            return 0;
        }
        let mut counts: [usize; TRIALS] = std::array::from_fn(|trial| {
            // Not at a simple fraction, which would always be near an edge of the data.
            let share = (0.618_034 * (trial + 1) as f64).fract();
            let row = (share * self.len as f64) as usize;
            let position: Vec<_> = self.values(row).collect();
            let raw = |other| {
                let offsets = self.values(other).zip(&position).map(|(value, from)| value - from);
                offsets.fold(0.0, SumOfSquares::add)
            };
            // The tenth nearest of all is about as far as the third nearest in the same leaf.
            let mut raws: Vec<_> = self.rows(self.leaf_node(self.locate(row).0)).map(raw).collect();
            let third = 3.min(raws.len() - 1);
            self.leaves_within(&position, nth_smallest(&mut raws, third))
        });
        nth_smallest(&mut counts, TRIALS / 2)
    }

    /// The leaves whose boxes are nearer than a raw distance, up to [`MAX_LEAVES_READ`].
    fn leaves_within(&self, position: &[f64], limit: f64) -> usize {
        let mut count = 0;
        let mut pending = vec![Node::ROOT];
        while let Some(node) = pending.pop().filter(|_| count < MAX_LEAVES_READ) {
            match self.as_leaf(node) {
                _ if closest_raw::<SumOfSquares>(self.bounds(node), position) >= limit => {}
                Some(_) => count += 1,
                None => pending.extend(node.children()),
            }
        }
        count
    }

    /// The median on each axis of a sample of a subtree. One outlier could drag a mean anywhere.
    fn center(&self, node: Node) -> Vec<f64> {
        let rows = self.rows(node);
        // A small cell is not worth a large sample.
        let step = (rows.len() / CENTER_SAMPLE).max(16);
        let sample: Vec<_> = rows.step_by(step).map(|row| self.position(row)).collect();
        let mut values = Vec::with_capacity(sample.len());
        let median = |axis: usize| {
            values.clear();
            values.extend(sample.iter().map(|(columns, stride)| columns[axis * stride]));
            nth_smallest(&mut values, sample.len() / 2)
        };
        (0..self.dimensions).map(median).collect()
    }
}

fn nth_smallest<T: Copy + PartialOrd>(values: &mut [T], n: usize) -> T {
    quick_select(values, n, &T::lt);
    values[n]
}

struct EncodeCell<'a>(&'a Tree, Node, CellWriter<'a>);

impl Kernel for EncodeCell<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self(tree, node, mut cell) = self;
        let reach = tree.bounds(node).iter().map(|[low, high]| high - low).fold(0.0, f64::max);
        cell.set_center(&tree.center(node), reach);
        let mut position = padded(std::iter::empty());
        for (index, row) in tree.rows(node).enumerate() {
            let (columns, stride) = tree.position(row);
            for (axis, value) in position[..tree.dimensions].iter_mut().enumerate() {
                *value = columns[axis * stride];
            }
            cell.set(simd, index, &position);
        }
    }
}
