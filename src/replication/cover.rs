//! Choosing shards that together hold some ids, with no id held twice.

use std::ops::Range;

use crate::support::shard::{ALL_HASHES, Shard, hash};

/// The ids that something is about.
#[derive(Clone)]
pub enum Need {
    /// All that are in a range.
    Range(Shard),
    /// Those with these hashes.
    Hashes(Vec<u64>),
}

impl Need {
    pub const ALL: Self = Self::Range(Shard::WHOLE);

    pub fn of_ids<'a>(ids: impl Iterator<Item = &'a [u8]>) -> Self {
        Self::Hashes(ids.map(hash).collect())
    }

    fn meets(&self, hashes: &Range<u128>) -> bool {
        match self {
            Self::Range(shard) => shard.overlaps(hashes),
            Self::Hashes(needed) => needed.iter().any(|&hash| hashes.contains(&u128::from(hash))),
        }
    }
}

/// The cheapest offers that fit together, and what they leave out.
pub struct Cover<T> {
    pub chosen: Vec<T>,
    /// Ranges of hashes that are needed and that none of them has. They are as narrow as can be.
    pub gaps: Vec<Range<u128>>,
}

/// The best way to cover all the hashes below some boundary.
#[derive(Clone, Copy)]
struct Step {
    /// The width of its gaps, and then the cost of its offers.
    total: (u128, u64),
    /// The boundary before it, and the offer that spans from there, if any does.
    from: usize,
    offer: Option<usize>,
}

impl<T: Clone> Cover<T> {
    /// `describe` gives an offer's range and its cost, which must not be 0.
    pub fn find(offers: &[T], describe: impl Fn(&T) -> (Shard, u64), need: &Need) -> Self {
        let described = offers.iter().map(describe).map(|(shard, cost)| (shard.hashes(), cost));
        let mut spans: Vec<_> = described.enumerate().collect();
        spans.sort_by_key(|(_, (hashes, _))| hashes.end);
        let ends = spans.iter().flat_map(|(_, (hashes, _))| [hashes.start, hashes.end]);
        let mut boundaries: Vec<_> = ends.chain([0, ALL_HASHES]).collect();
        boundaries.sort_unstable();
        boundaries.dedup();

        let mut spans = spans.into_iter().peekable();
        let mut steps = vec![Step { total: (0, 0), from: 0, offer: None }];
        for (from, pair) in boundaries.windows(2).enumerate() {
            let (missing, cost) = steps[from].total;
            let gap = if need.meets(&(pair[0]..pair[1])) { pair[1] - pair[0] } else { 0 };
            let mut best = Step { total: (missing + gap, cost), from, offer: None };
            while let Some((offer, (hashes, its_cost))) = spans.next_if(|it| it.1.0.end == pair[1])
            {
                let from = boundaries.partition_point(|&boundary| boundary < hashes.start);
                let (missing, cost) = steps[from].total;
                if (missing, cost + its_cost) < best.total {
                    best = Step { total: (missing, cost + its_cost), from, offer: Some(offer) };
                }
            }
            steps.push(best);
        }

        let mut cover = Self { chosen: Vec::new(), gaps: Vec::new() };
        let mut at = steps.len() - 1;
        while at > 0 {
            let Step { total, from, offer } = steps[at];
            match offer {
                Some(offer) => cover.chosen.push(offers[offer].clone()),
                None if total != steps[from].total => {
                    cover.gaps.push(boundaries[from]..boundaries[at])
                }
                None => {}
            }
            at = from;
        }
        cover.chosen.reverse();
        cover
    }

    /// The shards of one's layout that the gaps keep from meeting the need.
    pub fn missing(&self, one: Shard, need: &Need) -> Vec<Shard> {
        let lacks = |shard: &Shard, gap: &Range<u128>| {
            let own = shard.hashes();
            shard.overlaps(gap) && need.meets(&(own.start.max(gap.start)..own.end.min(gap.end)))
        };
        one.layout().filter(|shard| self.gaps.iter().any(|gap| lacks(shard, gap))).collect()
    }
}

/// Such as `the ranges 1/3 and 3/3`.
pub fn name_ranges(shards: &[Shard]) -> String {
    /// So that a status stays small.
    const MAX_NAMED: usize = 16;
    let mut names: Vec<_> = shards.iter().take(MAX_NAMED).map(Shard::to_string).collect();
    if shards.len() > MAX_NAMED {
        names.push(format!("{} more", shards.len() - MAX_NAMED));
    }
    match names.split_last() {
        Some((last, others)) if !others.is_empty() => {
            format!("the ranges {} and {last}", others.join(", "))
        }
        _ => format!("the range {}", names.concat()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shards(text: &str) -> Vec<Shard> {
        text.split_whitespace().map(|one| one.parse().unwrap()).collect()
    }

    /// Later offers cost more.
    fn cover(offers: &str, need: &Need) -> (Vec<Shard>, Vec<Shard>) {
        let offers: Vec<_> = shards(offers).into_iter().zip(1..).collect();
        let cover = Cover::find(&offers, |&(shard, cost)| (shard, cost * cost), need);
        (cover.chosen.iter().map(|it| it.0).collect(), cover.missing(offers[0].0, need))
    }

    #[test]
    fn the_cheapest_ranges_that_fit_together_are_chosen() {
        for (offers, chosen, missing) in [
            ("2/2 1/2 1/1", "1/2 2/2", ""),
            ("1/3 3/3 1/1", "1/1", ""),
            ("1/2 2/3 3/4 4/4", "1/2 3/4 4/4", ""),
            ("2/4 4/4 4/4", "2/4 4/4", "1/4 3/4"),
            // These hold every id between them, but some twice.
            ("2/3 3/3 1/2", "1/2 3/3", "2/3"),
        ] {
            assert_eq!(cover(offers, &Need::ALL), (shards(chosen), shards(missing)), "{offers}");
        }
        assert_eq!(name_ranges(&shards("1/4 2/4 4/4")), "the ranges 1/4, 2/4 and 4/4");
    }

    #[test]
    fn only_what_is_needed_is_chosen_or_missed() {
        assert_eq!(cover("1/4 2/4", &Need::Hashes(vec![5])), (shards("1/4"), vec![]));
        assert_eq!(cover("1/4 2/4", &Need::Hashes(vec![u64::MAX])), (vec![], shards("4/4")));
        assert_eq!(cover("1/4 2/4", &Need::Hashes(vec![])), (vec![], vec![]));
        let middle = Need::Range(shards("2/3")[0]);
        assert_eq!(cover("1/4 2/4 3/4 4/4", &middle), (shards("2/4 3/4"), vec![]));
    }
}
