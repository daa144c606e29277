//! The sweep: reading a tree's codes for several queries at once, to find the few rows that each
//! query has to measure.
//!
//! A row is left out only if its lower bound is above the upper bounds of k rows that count, or above
//! the query's own limit. So the answer comes from the `f64` values alone.

use std::collections::BinaryHeap;

use fearless_simd::{Simd, f64x8, prelude::*};

use super::bounds::{Extent, closest_raw};
use super::codes::{Cell, Codes, Found, Probe, padded};
use super::forest::{Forest, Restriction, RowAddress};
use super::norm::{SumOfSquares, smaller, widen};
use super::prefetch::prefetch_all;
use super::schema::MAX_DIMENSIONS;
use super::simd::Kernel;
use super::tree::{Node, Tree, each_lane};

/// Codes are read in pieces of this many steps, 16 KiB, which stay in the nearest cache for all the
/// queries.
const PIECE_STEPS: usize = 128;

/// A query that cannot rule out this many rows beyond its k gives up, and walks the tree.
const MAX_UNDECIDED: usize = 4096;

/// A row that may be in the answer.
#[derive(Clone, Copy)]
pub struct Contender {
    /// At most its raw distance.
    pub lower: f64,
    pub row: u32,
}

/// One query's progress through a sweep.
struct Seeker {
    position: [f64; MAX_DIMENSIONS],
    /// The cell that it read first.
    home: usize,
    /// No row with a raw distance above this can be in the answer.
    limit: f64,
    /// The bits of the k smallest upper bounds so far.
    uppers: BinaryHeap<u64>,
    contenders: Vec<Contender>,
    has_given_up: bool,
}

/// A sweep of one tree. For each query, it gives the contenders by their lower bounds, or `None`
/// where the codes cannot tell the rows apart. It gives nothing if the budget runs out.
pub struct Sweep<'a> {
    pub forest: &'a dyn Forest,
    pub index: usize,
    pub tree: &'a Tree,
    pub codes: &'a Codes,
    pub restriction: Restriction,
    /// One query after another.
    pub positions: &'a [f64],
    pub k: usize,
    pub limit: f64,
    pub budget: &'a mut usize,
}

impl Kernel for Sweep<'_> {
    type Output = Option<Vec<Option<Vec<Contender>>>>;

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) -> Self::Output {
        let cells = self.codes.cell_count();
        let positions = self.positions.chunks(self.tree.dimensions);
        let mut seekers: Vec<_> = positions.map(|position| self.seeker(position)).collect();
        let mut probes = Vec::with_capacity(seekers.len());
        // The queries that reach each node on the path, one node after another.
        let mut active = Vec::with_capacity(32 * seekers.len());
        active.extend(0..seekers.len());

        // Each query starts in its own cell, which gives it a limit to prune the others with.
        let mut start = 0;
        while let Some(home) = seekers.get(start).map(|seeker| seeker.home) {
            let len = seekers[start..].iter().take_while(|seeker| seeker.home == home).count();
            self.read(simd, home, &active[start..start + len], &mut seekers, &mut probes)?;
            start += len;
        }

        let mut pending = Vec::with_capacity(32);
        pending.push((Node::ROOT, 0..seekers.len()));
        // A cell is read only once the next is known, and meanwhile comes into the cache.
        let mut due = None;
        let mut readers = Vec::with_capacity(seekers.len());
        while let Some((node, of_parent)) = pending.pop() {
            active.truncate(of_parent.end);
            for at in of_parent.clone() {
                let seeker = &seekers[active[at]];
                if node.0 != cells + seeker.home && self.may_reach(simd, seeker, node) {
                    active.push(active[at]);
                }
            }
            let here = of_parent.end..active.len();
            if here.is_empty() {
                continue;
            }
            if let Some(cell) = node.0.checked_sub(cells) {
                self.codes.prefetch(cell);
                if let Some(earlier) = due.replace(cell) {
                    self.read(simd, earlier, &readers, &mut seekers, &mut probes)?;
                }
                active[here].clone_into(&mut readers);
                continue;
            }
            if 4 * node.0 < 2 * cells {
                let dimensions = self.tree.dimensions;
                let grandchildren = &self.tree.boxes[4 * node.0 * dimensions..][..4 * dimensions];
                prefetch_all(&grandchildren[..grandchildren.len().min(64)]);
            }
            // The side that is near for the middle query goes first.
            let middle = &seekers[active[here.start + here.len() / 2]];
            let near = self.tree.near_child(node.0, &middle.position[..self.tree.dimensions]);
            pending.extend([(Node(near ^ 1), here.clone()), (Node(near), here)]);
        }
        if let Some(last) = due {
            self.read(simd, last, &readers, &mut seekers, &mut probes)?;
        }
        Some(seekers.into_iter().map(Seeker::finish).collect())
    }
}

impl Sweep<'_> {
    fn seeker(&self, position: &[f64]) -> Seeker {
        let cells = self.codes.cell_count();
        let mut node = Node::ROOT.0;
        while node < cells {
            node = self.tree.near_child(node, position);
        }
        Seeker {
            position: padded(position.iter().copied()),
            home: node - cells,
            limit: self.limit,
            uppers: BinaryHeap::with_capacity(self.k),
            contenders: Vec::with_capacity(16 * self.k),
            has_given_up: false,
        }
    }

    #[inline(always)]
    fn may_reach<S: Simd>(&self, simd: S, seeker: &Seeker, node: Node) -> bool {
        !seeker.has_given_up
            && closest_raw_quickly(simd, self.tree.bounds(node), &seeker.position) <= seeker.limit
    }

    /// Reads one cell for the `chosen` queries. `probes` is scratch space.
    #[inline(always)]
    fn read<S: Simd>(
        &mut self,
        simd: S,
        index: usize,
        chosen: &[usize],
        seekers: &mut [Seeker],
        probes: &mut Vec<(usize, Probe)>,
    ) -> Option<()> {
        let cell = &self.codes.cell(index);
        let Codes { tiles, steps_per_tile: steps, .. } = *self.codes;
        let cost = chosen.len() * (2 * self.tree.dimensions + tiles * (steps + 2) / 2);
        *self.budget = self.budget.checked_sub(cost).filter(|_| self.forest.should_continue())?;
        probes.clear();
        for &at in chosen {
            match cell.probe(simd, &seekers[at].position) {
                Some(probe) => probes.push((at, probe)),
                None => seekers[at].has_given_up = true,
            }
        }
        let first_row = self.tree.rows(Node(self.codes.cell_count() + index)).start;
        let piece = PIECE_STEPS / steps;
        for start in (0..tiles).step_by(piece) {
            for (at, probe) in probes.iter() {
                let seeker = &mut seekers[*at];
                let mut cutoff = cell.cutoff(probe, seeker.limit);
                let left = &mut (start..tiles.min(start + piece));
                // With few steps, it pays to compile the loop over them for their number.
                while let Some(found) = match steps {
                    2 => cell.find(simd, probe, cutoff, left, 2),
                    4 => cell.find(simd, probe, cutoff, left, 4),
                    8 => cell.find(simd, probe, cutoff, left, 8),
                    _ => cell.find(simd, probe, cutoff, left, steps),
                } {
                    cutoff = self.note(seeker, (cell, first_row), probe, &found);
                }
            }
        }
        Some(())
    }

    /// Keeps the rows that count, and returns the new cutoff.
    #[inline(never)]
    fn note(
        &self,
        seeker: &mut Seeker,
        (cell, first_row): (&Cell, usize),
        probe: &Probe,
        found: &Found,
    ) -> f32 {
        for lane in each_lane(if seeker.has_given_up { 0 } else { found.lanes }) {
            let index = found.first + lane;
            let row = (first_row + index) as u32;
            let [lower, upper] = cell.raw_bounds(probe, index, found.terms.as_flattened()[lane]);
            if lower <= seeker.limit
                && (self.restriction == Restriction::None
                    || self.forest.admits(RowAddress { tree: self.index as u32, row }))
            {
                seeker.contenders.push(Contender { lower, row });
                seeker.tighten_limit(upper, self.k);
            }
        }
        if seeker.contenders.len() > 2 * (self.k + MAX_UNDECIDED) {
            seeker.drop_beaten();
            seeker.has_given_up |= seeker.contenders.len() > self.k + MAX_UNDECIDED;
        }
        if seeker.has_given_up { f32::NEG_INFINITY } else { cell.cutoff(probe, seeker.limit) }
    }
}

impl Seeker {
    #[inline(always)]
    fn tighten_limit(&mut self, upper: f64, k: usize) {
        if upper >= self.limit {
            return;
        }
        if self.uppers.len() < k {
            self.uppers.push(upper.to_bits());
        } else if let Some(mut worst) = self.uppers.peek_mut() {
            *worst = upper.to_bits().min(*worst);
        }
        if let Some(&worst) = self.uppers.peek().filter(|_| self.uppers.len() == k) {
            self.limit = smaller(self.limit, widen(f64::from_bits(worst)));
        }
    }

    fn drop_beaten(&mut self) {
        self.contenders.retain(|contender| contender.lower <= self.limit);
    }

    fn finish(mut self) -> Option<Vec<Contender>> {
        self.drop_beaten();
        self.contenders.sort_unstable_by(|a, b| a.lower.total_cmp(&b.lower));
        (!self.has_given_up).then_some(self.contenders)
    }
}

/// At most the raw distance of every point in the box. It sums in another order than a distance does,
/// and so takes off more than that can change.
#[inline(always)]
pub(super) fn closest_raw_quickly<S: Simd>(simd: S, bounds: &[Extent], position: &[f64]) -> f64 {
    let (eights, rest) = bounds.as_chunks::<8>();
    let mut sums = f64x8::splat(simd, 0.0);
    for (extents, values) in eights.iter().zip(position.as_chunks().0) {
        let (first, second) = extents.as_flattened().split_at(8);
        let (low, high) =
            f64x8::from_slice(simd, first).deinterleave(f64x8::from_slice(simd, second));
        let values = f64x8::load_array_ref(simd, values);
        let offsets = values.max(low).min(high) - values;
        sums += offsets * offsets;
    }
    let rest = closest_raw::<SumOfSquares>(rest, &position[8 * eights.len()..]);
    (sums.reduce_sum() + rest) * (1.0 - 1e-12)
}
