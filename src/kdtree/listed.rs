//! Searching only the rows on a list: those that a rare filter may pass, or that a sweep has left.

use std::marker::PhantomData;

use fearless_simd::Simd;

use super::bounds::closest_raw;
use super::forest::{Restriction, RowAddress};
use super::norm::Norm;
use super::prefetch::prefetch;
use super::progress::{Progress, Visit};
use super::simd::{Distances, GATHERED, Kernel};
use super::sweep::Contender;
use super::tree::{COINCIDENT, Lanes, Node, each_lane};

/// A subtree with at most this many listed rows is not split further.
const FEW_ROWS: usize = 8;

/// Rows that include all those of one tree that can be in the answer.
#[derive(Clone, Copy)]
pub enum List<'a> {
    /// Ascending. The forest has yet to admit them.
    Rows(&'a [u32]),
    /// By their lower bounds. The forest has admitted them.
    Contenders(&'a [Contender]),
}

/// The search of a list, compiled for one norm.
pub struct ListWalk<'s, 'a, N> {
    pub progress: &'s mut Progress<'a>,
    pub visit: &'s Visit<'a>,
    pub list: List<'s>,
    pub norm: PhantomData<N>,
}

impl<N: Norm> Kernel for ListWalk<'_, '_, N> {
    type Output = Option<()>;

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) -> Option<()> {
        match self.list {
            List::Rows(rows) => self.walk(simd, rows),
            List::Contenders(contenders) => self.settle(simd, contenders),
        }
    }
}

impl<N: Norm> ListWalk<'_, '_, N> {
    /// Goes down the tree as any walk does, and divides the list along with it.
    #[inline(always)]
    fn walk<S: Simd>(&mut self, simd: S, all: &[u32]) -> Option<()> {
        let Visit { tree, guarded, .. } = *self.visit;
        let position = self.progress.position;
        let mut pending = [(Node::ROOT, 0.0, all); 32];
        let mut depth = 1;
        'subtrees: while depth > 0 {
            depth -= 1;
            let (mut node, to_split, mut rows) = pending[depth];
            let limit = self.progress.queue.limit();
            if rows.is_empty()
                || to_split > limit
                || closest_raw::<N>(tree.bounds(node), position) > limit
            {
                continue;
            }
            let is_coincident = loop {
                if guarded && !self.progress.may_qualify::<N>(self.visit, node)
                    || self.progress.is_refused(self.visit, node)
                {
                    self.progress.spend()?;
                    continue 'subtrees;
                }
                let Some(&axis) = tree.axes.get(node.0).filter(|_| rows.len() > FEW_ROWS) else {
                    break false;
                };
                if axis == COINCIDENT {
                    break true;
                }
                let children = node.children();
                let middle = tree.rows(children[1]).start as u32;
                let sides: [_; 2] = rows.split_at(rows.partition_point(|&row| row < middle)).into();
                let offset = tree.splits[node.0] - position[usize::from(axis)];
                let near = usize::from(offset < 0.0);
                pending[depth] = (children[near ^ 1], N::add(0.0, offset), sides[near ^ 1]);
                prefetch(&tree.boxes, children[near ^ 1].0 * position.len());
                depth += 1;
                (node, rows) = (children[near], sides[near]);
            };
            let mut offered = 0;
            for some in rows.chunks(GATHERED) {
                offered += self.offer(simd, some)?;
                // Coincident points are in id order, so the first k are enough.
                if is_coincident && offered >= self.progress.k {
                    break;
                }
            }
        }
        Some(())
    }

    /// Measures contenders until the next is known to be too far.
    #[inline(always)]
    fn settle<S: Simd>(&mut self, simd: S, contenders: &[Contender]) -> Option<()> {
        for some in contenders.chunks(GATHERED) {
            let limit = self.progress.queue.limit();
            let len = some.iter().take_while(|contender| contender.lower <= limit).count();
            if len == 0 {
                break;
            }
            let rows: [_; GATHERED] = std::array::from_fn(|at| some[at.min(len - 1)].row);
            self.offer(simd, &rows[..len])?;
        }
        Some(())
    }

    /// Offers those of a few rows that qualify to the queue, and counts them.
    #[inline(always)]
    fn offer<S: Simd>(&mut self, simd: S, rows: &[u32]) -> Option<usize> {
        self.progress.spend()?;
        let Visit { index, tree, restriction, .. } = *self.visit;
        let Progress { forest, position, resume, .. } = *self.progress;
        let must_ask = matches!(self.list, List::Rows(_)) && restriction != Restriction::None;
        if must_ask {
            forest.prefetch_listed(index, rows);
        }
        let distances = Distances::gather::<N>(simd, tree, rows, position);
        let address = |lane: usize| RowAddress { tree: index as u32, row: rows[lane] };
        let mut lanes = distances.at_most(self.progress.queue.limit()) & ((1 << rows.len()) - 1);
        let raws = distances.to_array();
        for lane in each_lane(lanes) {
            let is_past = resume.is_none_or(|it| it.is_past(raws[lane], address(lane), forest));
            let is_refused = is_past && must_ask && !forest.admits_listed(address(lane));
            self.progress.rejected += usize::from(is_refused);
            lanes ^= Lanes::from(!is_past || is_refused) << lane;
        }
        if lanes != 0 {
            self.progress.queue.insert_bounded(simd, distances, lanes, address, forest);
        }
        Some(lanes.count_ones() as usize)
    }
}
