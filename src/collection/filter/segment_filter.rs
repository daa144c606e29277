//! A filter bound to one segment.
//!
//! Rows are tested by their terms. Where few rows pass, a sorted *shortlist* that holds them all,
//! drawn from the postings, rules out whole subtrees.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::predicate::{Cover, Predicate};
use super::whole::Filter;
use crate::collection::segment::Segment;
use crate::collection::terms::Terms;
use crate::geometry::Region;
use crate::kdtree::{Lanes, Node, Overlap, each_lane, prefetch};
use crate::support::quota::Reservation;
use crate::support::radix;

/// What is known about one segment's rows under a condition.
struct BoundPredicate {
    predicate: Predicate,
    /// With about how many rows it has.
    cover: Option<(Cover, usize)>,
    shortlist: OnceLock<(Vec<u32>, Option<Reservation>)>,
    /// The filter's own charge, if the shortlist is so long that it has to count against that quota too.
    charged_like: Option<Arc<Reservation>>,
    /// Whether the shortlist is so sparse that it is quicker to consult than the rows' own terms.
    is_rare: bool,
}

/// Testing this many rows in vain costs about as much as consulting a shortlist at every node.
const SHORTLIST_THRESHOLD: usize = 256;
/// A shortlist of up to this many rows is not charged.
const UNCHARGED_ROWS: usize = 8192;

impl BoundPredicate {
    /// Whether every row of the shortlist passes.
    fn is_exact(&self) -> bool {
        matches!(self.predicate, Predicate::Has(_) | Predicate::Rows(_))
    }

    /// Rows that include the passing ones, once `rejected` failed tests show that the list is worth having.
    #[inline]
    fn shortlist<'a>(&'a self, index: &'a Terms, rejected: usize) -> Option<&'a [u32]> {
        let (cover, count) =
            self.cover.as_ref().filter(|_| self.is_rare || rejected >= SHORTLIST_THRESHOLD)?;
        // Sorting is paid for only after as much has been wasted without it.
        self.sorted(cover, index, rejected.saturating_add(SHORTLIST_THRESHOLD) >= *count)
    }

    /// The rows of the cover, if they are in order already or `may_sort` is set. A search does without
    /// them if there is no memory for the list.
    #[inline]
    fn sorted<'a>(&'a self, cover: &Cover, index: &'a Terms, may_sort: bool) -> Option<&'a [u32]> {
        if let Some(term) = cover.terms.only().filter(|_| cover.rows.is_empty()) {
            return Some(index.rows(term..term + 1));
        }
        if let Some((rows, _)) = self.shortlist.get() {
            return Some(rows);
        }
        if may_sort { self.sort(cover, index) } else { None }
    }

    fn sort(&self, cover: &Cover, index: &Terms) -> Option<&[u32]> {
        // Sorting takes a second copy.
        let bytes = 2 * size_of::<u32>() * self.cover.as_ref()?.1;
        let reserved = self.charged_like.as_ref().map(|charge| charge.quota().reserve(bytes));
        let mut memory = reserved.transpose().ok()?;
        let (rows, _) = self.shortlist.get_or_init(|| {
            let mut rows = Vec::with_capacity(cover.count(index));
            rows.extend_from_slice(&cover.rows);
            cover.terms.ranges().for_each(|terms| rows.extend_from_slice(index.rows(terms)));
            radix::sort_by_key(&mut rows, |&row| row);
            rows.dedup();
            if let Some(memory) = &mut memory {
                memory.force_resize(bytes / 2);
            }
            (rows, memory)
        });
        Some(rows)
    }
}

/// A [`Filter`] prepared for one segment. Its methods must be given that same segment, and the
/// filter's region. It knows nothing of dead rows.
pub struct SegmentFilter(Option<BoundPredicate>);

/// The part of a sorted list that falls in `range`.
#[inline]
fn slice(rows: &[u32], range: Range<usize>) -> impl Iterator<Item = usize> {
    let start = rows.partition_point(|&row| (row as usize) < range.start);
    rows[start..].iter().map(|&row| row as usize).take_while(move |&row| row < range.end)
}

fn region_overlap(region: &Region, segment: &Segment, node: Node) -> Overlap {
    region.overlap(segment.tree.bounds(node), segment.bounds(node))
}

/// Those of a leaf's `lanes` that are inside a region.
fn lanes_inside(region: &Region, segment: &Segment, leaf: usize, lanes: Lanes) -> Lanes {
    let tree = &segment.tree;
    if region_overlap(region, segment, tree.leaf_node(leaf)) == Overlap::Whole {
        return lanes;
    }
    region.lanes_inside(tree, leaf, lanes, |row| segment.row(row).coordinates())
}

impl SegmentFilter {
    pub fn bind(filter: &Filter, segment: &Segment) -> Self {
        Self(filter.condition.as_ref().map(|condition| {
            let predicate = Predicate::bind(condition, segment);
            let cover = predicate.cover(&segment.terms).map(|cover| {
                let count = cover.count(&segment.terms);
                (cover, count)
            });
            let is_rare = cover.as_ref().is_some_and(|(_, count)| count * 16 < segment.len());
            let is_long = cover.as_ref().is_some_and(|(_, count)| *count > UNCHARGED_ROWS);
            let charged_like = if is_long { filter.charge.clone() } else { None };
            BoundPredicate { predicate, cover, shortlist: OnceLock::new(), charged_like, is_rare }
        }))
    }

    /// The shortlist, if it is rare and worth making for a search of `k` points.
    pub fn list<'a>(&'a self, segment: &'a Segment, k: usize, budget: usize) -> Option<&'a [u32]> {
        let bound = self.0.as_ref().filter(|bound| bound.is_rare)?;
        let (cover, count) = bound.cover.as_ref()?;
        // Without it, a search tests about this many rows, and each costs as much as sorting one.
        let tested = (4 * segment.len() / count.max(&1)).saturating_mul(k);
        let affordable = budget.saturating_mul(4).max(SHORTLIST_THRESHOLD);
        bound.sorted(cover, &segment.terms, *count <= tested.min(affordable))
    }

    /// Starts loading what [`Self::passes_listed`] reads for these rows.
    #[inline]
    pub fn prefetch_listed(&self, segment: &Segment, rows: &[u32]) {
        if self.0.as_ref().is_some_and(|bound| !bound.is_exact()) {
            rows.iter().for_each(|&row| prefetch(segment.terms.of_row(row as usize), 0));
        }
    }

    /// Whether a row of the shortlist passes.
    #[inline]
    pub fn passes_listed(&self, region: Option<&Region>, segment: &Segment, row: usize) -> bool {
        let coordinates = || segment.row(row).coordinates();
        self.0.as_ref().is_none_or(|it| it.is_exact() || it.predicate.passes(segment, row))
            && region.is_none_or(|region| region.contains_row(&segment.tree, row, coordinates))
    }

    /// How much of a subtree passes. `Partial` is also the answer when that is not known.
    #[inline]
    pub fn overlap(
        &self,
        region: Option<&Region>,
        segment: &Segment,
        node: Node,
        rejected: usize,
    ) -> Overlap {
        let by_condition = match &self.0 {
            None => Overlap::Whole,
            Some(bound) => match bound.shortlist(&segment.terms, rejected) {
                Some(rows) if slice(rows, segment.tree.rows(node)).next().is_none() => {
                    return Overlap::None;
                }
                _ => Overlap::Partial,
            },
        };
        region
            .map_or(by_condition, |region| by_condition.min(region_overlap(region, segment, node)))
    }

    /// The passing rows of a subtree, if that can be told without visiting them.
    pub fn count(&self, region: Option<&Region>, segment: &Segment, node: Node) -> Option<usize> {
        if region.is_some_and(|region| region_overlap(region, segment, node) != Overlap::Whole) {
            return None;
        }
        let range = segment.tree.rows(node);
        let Some(bound) = &self.0 else { return Some(range.len()) };
        let rows = bound.is_exact().then(|| {
            bound.shortlist(&segment.terms, SHORTLIST_THRESHOLD.max(range.len() / 16))
        })??;
        let [start, end] =
            [range.start, range.end].map(|end| rows.partition_point(|&row| (row as usize) < end));
        Some(end - start)
    }

    /// Those of a leaf's `lanes` that pass.
    #[inline]
    pub fn admit(
        &self,
        region: Option<&Region>,
        segment: &Segment,
        leaf: usize,
        mut lanes: Lanes,
    ) -> Lanes {
        if let Some(bound) = &self.0 {
            let first = segment.tree.first_row(leaf);
            let shortlist = bound.shortlist(&segment.terms, 0);
            if let Some(rows) = shortlist {
                let listed = slice(rows, first..segment.tree.first_row(leaf + 1));
                lanes &= listed.map(|row| 1 << (row - first)).sum::<Lanes>();
            }
            if shortlist.is_none() || !bound.is_exact() {
                let passes = |lane| bound.predicate.passes(segment, first + lane);
                lanes = each_lane(lanes).map(|lane| Lanes::from(passes(lane)) << lane).sum();
            }
        }
        region
            .filter(|_| lanes != 0)
            .map_or(lanes, |region| lanes_inside(region, segment, leaf, lanes))
    }
}
