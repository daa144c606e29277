//! Sets of terms.

use std::ops::Range;

/// Ranges of terms that are ascending, apart and not empty.
#[derive(Clone, Default)]
pub struct TermSet(Vec<Range<u32>>);

impl FromIterator<Range<u32>> for TermSet {
    fn from_iter<I: IntoIterator<Item = Range<u32>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = kept.end.max(if touches { next.end } else { 0 });
            touches
        });
        Self(ranges)
    }
}

impl TermSet {
    pub fn ranges(&self) -> impl Iterator<Item = Range<u32>> {
        self.0.iter().cloned()
    }

    pub fn into_ranges(self) -> Vec<Range<u32>> {
        self.0
    }

    /// Its term, if it has exactly one.
    #[inline]
    pub fn only(&self) -> Option<u32> {
        match &self.0[..] {
            [range] if range.len() == 1 => Some(range.start),
            _ => None,
        }
    }

    /// Whether it holds any of `terms`.
    #[inline]
    pub fn meets(&self, terms: &[u32]) -> bool {
        if let [range] = &self.0[..] {
            return terms.iter().fold(false, |met, term| met | range.contains(term));
        }
        let following = |term: u32| self.0.get(self.0.partition_point(|range| range.end <= term));
        terms.iter().any(|&term| following(term).is_some_and(|range| range.start <= term))
    }

    /// The rest of `whole`, which holds all of this set.
    pub fn complement(&self, whole: Range<u32>) -> Self {
        let starts = [whole.start].into_iter().chain(self.ranges().map(|range| range.end));
        let ends = self.ranges().map(|range| range.start).chain([whole.end]);
        starts.zip(ends).map(|(start, end)| start..end).collect()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let outside = [self, other].map(|set| set.complement(0..u32::MAX).0).concat();
        Self::from_iter(outside).complement(0..u32::MAX)
    }
}
