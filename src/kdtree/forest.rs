//! What the search needs to know about the points that it searches.

use std::cmp::Ordering;

use super::metric::Metric;
use super::tree::{Lanes, Node, Tree};

/// Where a point is in a [`Forest`]: which tree, and which of its rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowAddress {
    pub tree: u32,
    pub row: u32,
}

/// The shorter id first, then bytewise, so that integers sort as numbers.
pub fn compare_ids(a: &[u8], b: &[u8]) -> Ordering {
    (a.len(), a).cmp(&(b.len(), b))
}

/// The trees to search, and which of their rows count.
pub trait Forest {
    fn metric(&self) -> Metric;
    /// The trees by index, until `None`. Putting the largest first tightens the limit soonest.
    fn tree(&self, index: usize) -> Option<(&Tree, Restriction)>;
    fn id(&self, address: RowAddress) -> &[u8];
    /// False only if no row under the node counts. The search has so far had `rejected` rows of this
    /// tree refused, which tells how much a better answer is worth.
    fn may_admit(&self, tree: usize, node: Node, rejected: usize) -> bool;
    /// Asked now and then during a long search, which gives up if the answer is no.
    fn should_continue(&self) -> bool;
    /// Those of `lanes` that count.
    fn admit(&self, tree: usize, leaf: usize, lanes: Lanes) -> Lanes;
    /// Whether one row counts.
    fn admits(&self, RowAddress { tree, row }: RowAddress) -> bool {
        let located = self.tree(tree as usize).map(|(tree, _)| tree.locate(row as usize));
        located.is_some_and(|(leaf, lane)| self.admit(tree as usize, leaf, 1 << lane) != 0)
    }
    /// Ascending rows that include all those of a tree that count, if a search of `k` points is
    /// quicker with them, and making the list costs less than `budget`. Also tells what the search
    /// still has to ask. Only a tree with [`Restriction::Subtrees`] is asked for one.
    fn list(&self, tree: usize, k: usize, budget: usize) -> Option<(&[u32], Restriction)>;
    /// A hint that [`Self::admits_listed`] may soon be asked about these rows.
    fn prefetch_listed(&self, _tree: usize, _rows: &[u32]) {}
    /// As [`Self::admits`], for a row that is on the list.
    fn admits_listed(&self, address: RowAddress) -> bool;
}

/// What the search has to ask the [`Forest`] about one tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Restriction {
    None,
    /// [`Forest::admit`] for each leaf that has a candidate. Once that has refused many rows, also
    /// [`Forest::may_admit`] for each far child.
    Rows,
    /// Also [`Forest::may_admit`] for each node.
    Subtrees,
}
