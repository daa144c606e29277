//! A condition, translated into the terms and rows of one segment.

use std::ops::Range;
use std::sync::Arc;

use super::condition::{Accepts, Condition, Literal, Subject, Test};
use super::pattern::{BEYOND_TEXT, Pattern, Verdict};
use crate::collection::attributes::{Kind, Value};
use crate::collection::hash::hash;
use crate::collection::segment::Segment;
use crate::collection::terms::{KeyTerms, TermSet, Terms};
use crate::support::stop;

/// The ranges of terms that all the patterns of one condition may be turned into, besides those of the
/// pattern that passes this. Further patterns are tested on the rows, which takes no memory.
const MAX_PATTERN_RANGES: usize = 1 << 15;

/// What a row must be. Its methods must be given the segment that it was bound to.
pub enum Predicate {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    Has(TermSet),
    /// One of these, which ascend.
    Rows(Vec<u32>),
    /// As many of the row's terms are `passing` as are `items`.
    Every {
        items: Range<u32>,
        passing: TermSet,
    },
    /// One of the row's terms is in `texts`, and matches.
    Matches {
        texts: Range<u32>,
        are_items: bool,
        pattern: Arc<Pattern>,
    },
    /// What the index cannot tell is read from the row itself.
    Unindexed(Condition),
}

/// Terms and rows that together include every passing row.
#[derive(Default)]
pub struct Cover {
    pub terms: TermSet,
    pub rows: Vec<u32>,
}

impl Cover {
    /// At least the number of its rows.
    pub fn count(&self, index: &Terms) -> usize {
        index.count(&self.terms) + self.rows.len()
    }
}

impl Predicate {
    pub fn bind(condition: &Condition, segment: &Segment) -> Self {
        Self::bind_within(condition, segment, &mut { MAX_PATTERN_RANGES })
    }

    fn bind_within(condition: &Condition, segment: &Segment, ranges_left: &mut usize) -> Self {
        if stop::is_due(50) {
            return Self::Rows(Vec::new());
        }
        let dictionary = segment.dictionary();
        let (subject, test) = match condition {
            Condition::All(parts) => return Self::all(parts, segment, ranges_left),
            Condition::Any(parts) => return Self::any(parts, segment, ranges_left),
            Condition::IsNull { path, negated } => {
                let key = dictionary.of_key(path);
                let present = Self::has(key.of_kind(Kind::Null).end..key.stored().end);
                return if *negated { present } else { Self::Not(Box::new(present)) };
            }
            Condition::Test(subject, test) => (subject, test),
        };
        let unindexed = || Self::Unindexed(condition.clone());
        let key = match subject {
            Subject::Id => {
                return test.listed().map_or_else(unindexed, |ids| Self::ids(ids, segment));
            }
            Subject::Key(path) => dictionary.of_key(path),
            Subject::AnyItem(path) | Subject::EveryItem(path) => dictionary.of_key(path).items(),
        };
        // Reading a term misses the cache, and reading the next row does not.
        let budget = if *ranges_left == 0 { 0 } else { (segment.len() / 16).max(1024) };
        let passing = passing_terms(key, test, budget);
        if let (Test::Like { .. }, Some(passing)) = (test, &passing) {
            *ranges_left = ranges_left.saturating_sub(passing.ranges().count());
        }
        match (subject, passing, test) {
            (Subject::EveryItem(path), Some(passing), _) => {
                let is_list = Self::has(dictionary.of_key(path).of_kind(Kind::List));
                Self::All(vec![is_list, Self::Every { items: key.stored(), passing }])
            }
            (_, Some(passing), _) => Self::Has(passing),
            (
                Subject::Key(_) | Subject::AnyItem(_),
                None,
                Test::Like { pattern, negated: false },
            ) => {
                let texts = candidates(key, pattern);
                Self::Matches { texts, are_items: key.is_items(), pattern: Arc::clone(pattern) }
            }
            _ => unindexed(),
        }
    }

    fn has(terms: Range<u32>) -> Self {
        Self::Has(std::iter::once(terms).collect())
    }

    fn ids(ids: &[Literal], segment: &Segment) -> Self {
        let found = ids.iter().filter_map(|id| match id {
            Literal::Text(id) => segment.find(id, hash(id)),
            _ => None,
        });
        let mut rows: Vec<_> = found.map(|row| row as u32).collect();
        rows.sort_unstable();
        Self::Rows(rows)
    }

    /// Neighboring comparisons of one key, as in a range, become one test with an exact count.
    fn all(parts: &[Condition], segment: &Segment, ranges_left: &mut usize) -> Self {
        let mut predicates = Vec::new();
        for (at, part) in parts.iter().enumerate() {
            // A row has one term of a kind for a key, unless that stands for the items of a list.
            let is_one_term = matches!(
                &parts[at.saturating_sub(1)..=at],
                [Condition::Test(Subject::Key(a), a_test), Condition::Test(Subject::Key(b), b_test)]
                    if a == b && a_test.only_kind().is_some() && a_test.only_kind() == b_test.only_kind()
            );
            match (Self::bind_within(part, segment, ranges_left), predicates.last_mut()) {
                (Self::Has(terms), Some(Self::Has(before))) if is_one_term => {
                    *before = before.intersection(&terms)
                }
                (predicate, _) => predicates.push(predicate),
            }
        }
        if predicates.len() == 1 { predicates.remove(0) } else { Self::All(predicates) }
    }

    fn any(parts: &[Condition], segment: &Segment, ranges_left: &mut usize) -> Self {
        let mut predicates = Vec::new();
        let mut ranges = Vec::new();
        for part in parts {
            match Self::bind_within(part, segment, ranges_left) {
                Self::Has(terms) => ranges.extend(terms.into_ranges()),
                other => predicates.push(other),
            }
        }
        predicates.push(Self::Has(TermSet::from_iter(ranges)));
        if predicates.len() == 1 { predicates.remove(0) } else { Self::Any(predicates) }
    }

    #[inline]
    pub fn passes(&self, segment: &Segment, row: usize) -> bool {
        match self {
            Self::Has(terms) => terms.meets(segment.terms.of_row(row)),
            other => other.passes_slowly(segment, row),
        }
    }

    fn passes_slowly(&self, segment: &Segment, row: usize) -> bool {
        let terms = || segment.terms.of_row(row).iter().copied();
        if stop::is_due(4) {
            return false;
        }
        match self {
            Self::Has(_) => self.passes(segment, row),
            Self::All(predicates) => {
                predicates.iter().all(|predicate| predicate.passes(segment, row))
            }
            Self::Any(predicates) => {
                predicates.iter().any(|predicate| predicate.passes(segment, row))
            }
            Self::Not(predicate) => !predicate.passes(segment, row),
            Self::Rows(rows) => rows.binary_search(&(row as u32)).is_ok(),
            Self::Every { items, passing } => {
                let len = terms().filter(|term| items.contains(term)).count();
                terms().filter(|&term| passing.meets(&[term])).count() == len
            }
            Self::Matches { texts, are_items, pattern } => {
                terms().filter(|term| texts.contains(term)).any(|term| {
                    pattern.matches(text(segment.dictionary().stored_value(term, *are_items)))
                })
            }
            Self::Unindexed(condition) => {
                condition.holds(segment.row(row).id(), segment.row(row).attributes())
            }
        }
    }

    /// As few rows' worth as can be told.
    pub fn cover(&self, index: &Terms) -> Option<Cover> {
        let of_terms = |terms| Some(Cover { terms, rows: Vec::new() });
        match self {
            Self::Has(terms) => of_terms(terms.clone()),
            Self::Matches { texts, .. } => of_terms(std::iter::once(texts.clone()).collect()),
            Self::Rows(rows) => Some(Cover { rows: rows.clone(), ..Cover::default() }),
            Self::Not(_) | Self::Every { .. } | Self::Unindexed(_) => None,
            Self::All(predicates) => predicates
                .iter()
                .filter_map(|predicate| predicate.cover(index))
                .min_by_key(|cover| cover.count(index)),
            Self::Any(predicates) => {
                let mut ranges = Vec::new();
                let mut rows = Vec::new();
                for predicate in predicates {
                    let cover = predicate.cover(index)?;
                    ranges.extend(cover.terms.into_ranges());
                    rows.extend(cover.rows);
                }
                Some(Cover { terms: ranges.into_iter().collect(), rows })
            }
        }
    }
}

/// The terms of a key that pass. `None` if a pattern would have to read more than `budget` of them.
fn passing_terms(key: KeyTerms, test: &Test, budget: usize) -> Option<TermSet> {
    let (found, negated) = match test {
        Test::Compare(accepts, literal) => return Some(compared(key, *accepts, literal.value())),
        Test::In { list, negated } => {
            let values = list.iter().map(Literal::value).filter(|&value| value != Value::Null);
            (values.map(|value| key.equal(value)).collect(), negated)
        }
        Test::Like { pattern, negated } => (matching(key, pattern, budget)?, negated),
    };
    Some(match (negated, test.only_kind()) {
        (false, _) => found,
        (true, Some(kind)) => found.complement(key.of_kind(kind)),
        // NOT IN is true only if the value can be compared with every item.
        (true, None) => TermSet::default(),
    })
}

/// The terms of one key that compare with `value` as `accepts` says.
fn compared(key: KeyTerms, accepts: Accepts, value: Value) -> TermSet {
    if value == Value::Null {
        return TermSet::default();
    }
    let equal = key.equal(value);
    let kind = if accepts == Accepts::EQUAL { equal.clone() } else { key.of_kind(value.kind()) };
    let ranges = [
        (accepts.less, kind.start..equal.start),
        (accepts.greater, equal.end..kind.end),
        (accepts.equal, equal),
    ];
    ranges.into_iter().filter_map(|(accepted, range)| accepted.then_some(range)).collect()
}

fn text(value: Value<'_>) -> &[u8] {
    if let Value::Text(text) = value { text } else { &[] }
}

/// The texts of a key that start as a pattern does.
fn candidates(key: KeyTerms, pattern: &Pattern) -> Range<u32> {
    let prefix = pattern.prefix().into_bytes();
    let texts = key.of_kind(Kind::Text);
    let start = key.first_text_from(texts.clone(), &prefix);
    start..key.first_text_from(start..texts.end, &[&prefix[..], &[BEYOND_TEXT]].concat())
}

/// Goes through the texts in order, and takes or skips at once all that start alike.
fn matching(key: KeyTerms, pattern: &Pattern, budget: usize) -> Option<TermSet> {
    let mut left = candidates(key, pattern);
    if !pattern.is_anchored() && left.len() > budget {
        return None;
    }
    let mut found = Vec::new();
    for _ in 0..=budget {
        if left.is_empty() {
            return Some(found.into_iter().collect());
        }
        if stop::is_due(20) {
            return None;
        }
        let first = text(key.value(left.start));
        let Verdict { matches, holds_until } = pattern.judge(first);
        let next = left.start + 1;
        let end = holds_until.map_or(next, |(len, byte)| {
            key.first_text_from(next..left.end, &[&first[..len], &[byte]].concat())
        });
        found.extend(matches.then_some(left.start..end));
        left.start = end;
    }
    None
}
