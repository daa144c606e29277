//! What the parts of one search share: the query, the queue and the budget.

use super::bounds::farthest_raw;
use super::forest::{Forest, Restriction, RowAddress, compare_ids};
use super::metric::Metric;
use super::norm::{Norm, narrow, widen};
use super::query::After;
use super::queue::BoundedQueue;
use super::tree::{DistinctPositions, LEAF, Node, Tree};

/// The refused rows after which it pays to ask whether whole subtrees are refused.
pub const REJECTED_ROWS_THRESHOLD: usize = 2 * LEAF;

/// One search that is under way.
pub struct Progress<'a> {
    pub queue: &'a mut BoundedQueue,
    pub forest: &'a dyn Forest,
    pub position: &'a [f64],
    pub k: usize,
    pub resume: Option<Resume<'a>>,
    pub budget: usize,
    /// The rows of the current tree that the forest has refused.
    pub rejected: usize,
}

/// The tree that a search is in.
#[derive(Clone, Copy)]
pub struct Visit<'a> {
    pub index: usize,
    pub tree: &'a Tree,
    pub restriction: Restriction,
    /// Whether each node has to pass [`Progress::may_qualify`].
    pub guarded: bool,
    /// If it is set, `tree` is the tree of these positions.
    pub distinct: Option<&'a DistinctPositions>,
}

impl Progress<'_> {
    /// Pays for one leaf or box, and every so often asks whether to go on.
    #[inline(always)]
    pub fn spend(&mut self) -> Option<()> {
        let cost = self.position.len();
        self.budget = self.budget.checked_sub(cost)?;
        (self.budget % 4096 >= cost || self.forest.should_continue()).then_some(())
    }

    #[inline(never)]
    pub fn may_qualify<N: Norm>(&self, visit: &Visit, node: Node) -> bool {
        let farthest = || farthest_raw::<N>(visit.tree.bounds(node), self.position);
        self.resume.is_none_or(|resume| farthest() >= resume.low)
            && (visit.restriction != Restriction::Subtrees
                || self.forest.may_admit(visit.index, node, self.rejected))
    }

    /// Whether so many rows have been refused that the forest was asked, and refuses this subtree.
    #[inline(always)]
    pub fn is_refused(&self, visit: &Visit, node: Node) -> bool {
        visit.restriction == Restriction::Rows
            && visit.distinct.is_none()
            && self.rejected >= REJECTED_ROWS_THRESHOLD
            && !self.forest.may_admit(visit.index, node, self.rejected)
    }
}

/// [`After`], with the raw distances between which the reported one has to decide.
#[derive(Clone, Copy)]
pub struct Resume<'a> {
    after: After<'a>,
    low: f64,
    pub high: f64,
}

impl<'a> Resume<'a> {
    pub fn new(metric: Metric, after: After<'a>) -> Self {
        let raw = metric.raw(after.distance);
        Self { after, low: narrow(raw), high: widen(raw) }
    }

    pub fn is_past(&self, raw: f64, address: RowAddress, forest: &dyn Forest) -> bool {
        raw >= self.low && {
            let distance = forest.metric().reported(raw);
            distance > self.after.distance
                || distance == self.after.distance
                    && compare_ids(forest.id(address), self.after.id).is_gt()
        }
    }
}
