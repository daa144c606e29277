//! A filter bound to one segment.
//!
//! Rows are tested by their terms. Where few rows pass, a sorted *shortlist* that holds them all,
//! drawn from the postings, rules out whole subtrees.

use std::ops::Range;
use std::sync::OnceLock;

use super::condition::{Accepts, Condition, Filter};
use crate::collection::attributes::Value;
use crate::collection::segment::Segment;
use crate::collection::terms::{Dictionary, TermSet, Terms};
use crate::geometry::Region;
use crate::kdtree::{Lanes, Node, Overlap, each_lane};

/// A condition, over the terms of one segment.
enum TermPredicate {
    All(Vec<Self>),
    Any(Vec<Self>),
    Has(TermSet),
    Lacks(TermSet),
}

impl TermPredicate {
    fn bind(condition: &Condition, dictionary: Dictionary) -> Self {
        match condition {
            Condition::All(parts) => Self::all(parts, dictionary),
            Condition::Any(parts) => {
                let mut predicates = Vec::new();
                let mut ranges = Vec::new();
                for part in parts {
                    match Self::bind(part, dictionary) {
                        Self::Has(terms) => ranges.extend(terms.into_ranges()),
                        other => predicates.push(other),
                    }
                }
                predicates.push(Self::Has(TermSet::from_iter(ranges)));
                if predicates.len() == 1 { predicates.remove(0) } else { Self::Any(predicates) }
            }
            Condition::Compare(key, accepts, literal) => {
                Self::Has(compared(dictionary, dictionary.of_key(key), *accepts, literal.value()))
            }
            Condition::In { key, list, negated } => {
                let of_key = dictionary.of_key(key);
                let values =
                    list.iter().map(|item| item.value()).filter(|&value| value != Value::Null);
                let listed = values.map(|value| dictionary.equal(of_key.clone(), value)).collect();
                let Some(first) = list.first().map(|item| item.value()) else {
                    return if *negated { Self::Lacks(listed) } else { Self::Has(listed) };
                };
                // NOT IN is true only if the value can be compared with every item.
                let is_uniform = first != Value::Null
                    && list.iter().all(|item| item.value().kind() == first.kind());
                Self::Has(match (negated, is_uniform) {
                    (false, _) => listed,
                    (true, true) => listed.complement(dictionary.of_kind(of_key, first)),
                    (true, false) => TermSet::default(),
                })
            }
            Condition::IsNull { key, negated } => {
                let of_key = dictionary.of_key(key);
                let nulls = dictionary.of_kind(of_key.clone(), Value::Null);
                let present = std::iter::once(nulls.end..of_key.end).collect();
                if *negated { Self::Has(present) } else { Self::Lacks(present) }
            }
        }
    }

    /// Neighboring comparisons of one key, as in a range, become one test with an exact count.
    fn all(parts: &[Condition], dictionary: Dictionary) -> Self {
        let mut predicates = Vec::new();
        for (at, part) in parts.iter().enumerate() {
            let same_key = matches!(
                parts[at.saturating_sub(1)..=at],
                [Condition::Compare(ref a, ..), Condition::Compare(ref b, ..)] if a == b
            );
            match (Self::bind(part, dictionary), predicates.last_mut()) {
                (Self::Has(terms), Some(Self::Has(before))) if same_key => {
                    *before = before.intersection(&terms)
                }
                (predicate, _) => predicates.push(predicate),
            }
        }
        if predicates.len() == 1 { predicates.remove(0) } else { Self::All(predicates) }
    }

    #[inline]
    fn passes(&self, row: &[u32]) -> bool {
        match self {
            Self::Has(terms) => terms.meets(row),
            Self::Lacks(terms) => !terms.meets(row),
            Self::All(predicates) => predicates.iter().all(|predicate| predicate.passes(row)),
            Self::Any(predicates) => predicates.iter().any(|predicate| predicate.passes(row)),
        }
    }

    /// Terms of which every passing row has one, as few rows' worth as can be told.
    fn cover(&self, index: &Terms) -> Option<TermSet> {
        match self {
            Self::Has(terms) => Some(terms.clone()),
            Self::Lacks(_) => None,
            Self::All(predicates) => predicates
                .iter()
                .filter_map(|predicate| predicate.cover(index))
                .min_by_key(|terms| index.count(terms)),
            Self::Any(predicates) => {
                let covers: Option<Vec<_>> =
                    predicates.iter().map(|predicate| predicate.cover(index)).collect();
                Some(covers?.into_iter().flat_map(TermSet::into_ranges).collect())
            }
        }
    }
}

/// The terms of one key that compare with `value` as `accepts` says.
fn compared(dictionary: Dictionary, of_key: Range<u32>, accepts: Accepts, value: Value) -> TermSet {
    if value == Value::Null {
        return TermSet::default();
    }
    let equal = dictionary.equal(of_key.clone(), value);
    let kind =
        if accepts == Accepts::EQUAL { equal.clone() } else { dictionary.of_kind(of_key, value) };
    let ranges = [
        (accepts.less, kind.start..equal.start),
        (accepts.greater, equal.end..kind.end),
        (accepts.equal, equal),
    ];
    ranges.into_iter().filter_map(|(accepted, range)| accepted.then_some(range)).collect()
}

/// What is known about one segment's rows under a condition.
struct BoundPredicate {
    predicate: TermPredicate,
    /// With the number of rows that have one of its terms.
    cover: Option<(TermSet, usize)>,
    shortlist: OnceLock<Vec<u32>>,
    /// Whether the shortlist is so sparse that it is quicker to consult than the rows' own terms.
    is_rare: bool,
}

/// Testing this many rows in vain costs about as much as consulting a shortlist at every node.
const SHORTLIST_THRESHOLD: usize = 256;

impl BoundPredicate {
    /// Whether every row of the shortlist passes.
    fn is_exact(&self) -> bool {
        matches!(self.predicate, TermPredicate::Has(_))
    }

    /// Rows that include the passing ones, once `rejected` failed tests show that the list is worth having.
    #[inline]
    fn shortlist<'a>(&'a self, index: &'a Terms, rejected: usize) -> Option<&'a [u32]> {
        let (cover, count) =
            self.cover.as_ref().filter(|_| self.is_rare || rejected >= SHORTLIST_THRESHOLD)?;
        if let Some(term) = cover.only() {
            return Some(index.rows(term..term + 1));
        }
        if let Some(ready) = self.shortlist.get() {
            return Some(ready);
        }
        // Sorting is paid for only after as much has been wasted without it.
        (rejected.saturating_add(SHORTLIST_THRESHOLD) >= *count).then(|| {
            &self.shortlist.get_or_init(|| {
                let mut rows: Vec<u32> =
                    cover.ranges().flat_map(|terms| index.rows(terms)).copied().collect();
                rows.sort_unstable();
                rows.dedup();
                rows
            })[..]
        })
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
    let first = tree.first_row(leaf);
    let is_inside = |row| region.contains_row(tree, row, || segment.row(row).coordinates());
    each_lane(lanes).filter(|lane| is_inside(first + lane)).map(|lane| 1 << lane).sum()
}

impl SegmentFilter {
    pub fn bind(filter: &Filter, segment: &Segment) -> Self {
        Self(filter.condition.as_ref().map(|condition| {
            let predicate = TermPredicate::bind(condition, segment.dictionary());
            let cover = predicate.cover(&segment.terms).map(|terms| {
                let count = segment.terms.count(&terms);
                (terms, count)
            });
            let is_rare = cover.as_ref().is_some_and(|(_, count)| count * 16 < segment.len());
            BoundPredicate { predicate, cover, shortlist: OnceLock::new(), is_rare }
        }))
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
                let passes = |lane| bound.predicate.passes(segment.terms.of_row(first + lane));
                lanes = each_lane(lanes).map(|lane| Lanes::from(passes(lane)) << lane).sum();
            }
        }
        region
            .filter(|_| lanes != 0)
            .map_or(lanes, |region| lanes_inside(region, segment, leaf, lanes))
    }
}
