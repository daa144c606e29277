//! The mask of a segment's dead rows.

use std::ops::Range;
use std::sync::Arc;

use crate::kdtree::Lanes;

/// A trie node has 2^BITS children, or holds the lanes of 2^BITS leaves.
const BITS: u32 = 5;
const FANOUT: usize = 1 << BITS;

/// The dead lanes of each leaf, in a persistent trie. A clone shares all of it, and marking a row
/// copies only the path to its leaf, so a write costs the same in a segment of any size.
#[derive(Clone)]
pub struct DeadRows {
    root: Option<Arc<Trie>>,
    /// The shift that takes a leaf's index to its slot in the root.
    shift: u32,
    count: usize,
}

#[derive(Clone)]
enum Trie {
    Lanes([Lanes; FANOUT]),
    /// With the number of dead rows under it.
    Children(Box<[Option<Arc<Trie>>; FANOUT]>, usize),
}

impl DeadRows {
    pub fn none(leaves: usize) -> Self {
        let shift = (leaves - 1).max(1).ilog2() / BITS * BITS;
        Self { root: None, shift, count: 0 }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn lanes(&self, leaf: usize) -> Lanes {
        let mut node = &self.root;
        let mut shift = self.shift;
        loop {
            match node.as_deref() {
                None => return 0,
                Some(Trie::Lanes(lanes)) => return lanes[leaf % FANOUT],
                Some(Trie::Children(children, _)) => node = &children[(leaf >> shift) % FANOUT],
            }
            shift -= BITS;
        }
    }

    #[inline]
    pub fn contains(&self, (leaf, lane): (usize, usize)) -> bool {
        self.lanes(leaf) >> lane & 1 == 1
    }

    /// The dead rows in the leaves of one subtree.
    pub fn count_in(&self, leaves: Range<usize>) -> usize {
        count(self.root.as_deref(), self.shift, leaves)
    }

    /// Marks a live row dead.
    pub fn mark_dead(&mut self, (leaf, lane): (usize, usize)) {
        debug_assert!(!self.contains((leaf, lane)));
        self.count += 1;
        let mut node = &mut self.root;
        let mut shift = self.shift;
        loop {
            let trie = node.get_or_insert_with(|| match shift {
                0 => Arc::new(Trie::Lanes([0; FANOUT])),
                _ => Arc::new(Trie::Children(Box::default(), 0)),
            });
            match Arc::make_mut(trie) {
                Trie::Lanes(lanes) => return lanes[leaf % FANOUT] |= 1 << lane,
                Trie::Children(children, count) => {
                    *count += 1;
                    node = &mut children[(leaf >> shift) % FANOUT];
                }
            }
            shift -= BITS;
        }
    }

    /// Calls `visit(leaf, lanes)` for the rows that died since `earlier`, a former state of this
    /// mask. What the two still share is skipped.
    pub fn since(&self, earlier: &Self, visit: &mut impl FnMut(usize, Lanes)) {
        diff(self.root.as_deref(), earlier.root.as_deref(), 0, visit);
    }
}

/// `leaves` counts from the node's first, and is aligned to its length, a power of two.
fn count(node: Option<&Trie>, shift: u32, leaves: Range<usize>) -> usize {
    match node {
        None => 0,
        Some(Trie::Lanes(lanes)) => {
            lanes[leaves].iter().map(|lanes| lanes.count_ones() as usize).sum()
        }
        Some(Trie::Children(_, all)) if leaves.len() == FANOUT << shift => *all,
        Some(Trie::Children(children, _)) => {
            let start = leaves.start % (1 << shift);
            let within = start..start + leaves.len().min(1 << shift);
            let children = children[leaves.start >> shift..=(leaves.end - 1) >> shift].iter();
            children.map(|child| count(child.as_deref(), shift - BITS, within.clone())).sum()
        }
    }
}

fn diff(
    now: Option<&Trie>,
    then: Option<&Trie>,
    path: usize,
    visit: &mut impl FnMut(usize, Lanes),
) {
    let Some(now) = now.filter(|&now| then.is_none_or(|then| !std::ptr::eq(now, then))) else {
        return;
    };
    for slot in 0..FANOUT {
        let path = path * FANOUT + slot;
        match (now, then) {
            (Trie::Lanes(now), Some(Trie::Lanes(then))) => visit(path, now[slot] & !then[slot]),
            (Trie::Lanes(now), _) => visit(path, now[slot]),
            (Trie::Children(now, _), Some(Trie::Children(then, _))) => {
                diff(now[slot].as_deref(), then[slot].as_deref(), path, visit);
            }
            (Trie::Children(now, _), _) => diff(now[slot].as_deref(), None, path, visit),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::kdtree::each_lane;

    #[test]
    fn a_clone_keeps_its_rows_and_differs_by_those_that_died_later() {
        let mut rng = fastrand::Rng::with_seed(0);
        for leaves in [1, 2, 32, 64, 1024, 2048, 1 << 19] {
            let rows: BTreeSet<_> =
                (0..500).map(|_| (rng.usize(..leaves), rng.usize(..32))).collect();
            let (first, second): (Vec<_>, Vec<_>) = rows.iter().partition(|_| rng.bool());
            let mut dead = DeadRows::none(leaves);
            first.iter().for_each(|&row| dead.mark_dead(row));
            let earlier = dead.clone();
            second.iter().for_each(|&row| dead.mark_dead(row));

            assert!(rows.iter().all(|&row| dead.contains(row)));
            assert!(rows.iter().all(|row| earlier.contains(*row) == first.contains(row)));
            for len in (0..=leaves.ilog2()).map(|level| 1 << level) {
                let start = first[0].0 / len * len;
                assert_eq!(
                    dead.count_in(start..start + len),
                    rows.range((start, 0)..(start + len, 0)).count()
                );
            }
            let mut since = Vec::new();
            dead.since(&earlier, &mut |leaf, lanes| {
                since.extend(each_lane(lanes).map(|lane| (leaf, lane)));
            });
            assert_eq!(since, second);
        }
    }
}
