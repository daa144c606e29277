//! The bounded queue: the k best points so far, in (distance, id) order.
//!
//! Points are appended unsorted, and truncated to the best k whenever they pile up. For a small k,
//! the queue also keeps the *top keys*: the smallest raw distances so far, sorted with vector
//! instructions. They tighten the limit after every leaf. The lowest bits of a key are its point's
//! index, so the keys also give the final order unless distances tie.

use std::cmp::Ordering;

use fearless_simd::Simd;

use super::forest::{Forest, RowAddress, compare_ids};
use super::metric::Metric;
use super::norm::{BEYOND_ALL, narrow, smaller, widen};
use super::quickselect::{partition, quick_select};
use super::simd::{Distances, insert_sorted};
use super::tree::{LEAF, Lanes, each_lane};

/// The largest k for which the top keys are kept.
const MAX_SORTED_K: usize = 255;
/// The bits of a key that hold an index.
const INDEX: u64 = 1023;

/// One point of an answer, with its reported distance.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Neighbor {
    pub distance: f64,
    pub address: RowAddress,
}

#[derive(Clone, Copy)]
struct Candidate {
    raw: f64,
    address: RowAddress,
}

/// Collects the answer of one search. It always holds the best k of the points offered so far.
pub struct BoundedQueue {
    metric: Metric,
    k: usize,
    limit: f64,
    /// The number of candidates at which they are next truncated.
    capacity: usize,
    candidates: Vec<Candidate>,
    /// Either empty, or longer than k so that it shows a tie for the last place.
    top_keys: Vec<[f64; 8]>,
    tied: Vec<Tied>,
}

impl BoundedQueue {
    pub fn new() -> Self {
        Self {
            metric: Metric::Euclidean,
            k: 1,
            limit: 0.0,
            capacity: 0,
            candidates: Vec::new(),
            top_keys: Vec::new(),
            tied: Vec::new(),
        }
    }

    /// Empties the queue for a search of `k` points within the raw distance `limit`.
    #[inline(always)]
    pub fn reset(&mut self, metric: Metric, k: usize, limit: f64) {
        self.metric = metric;
        self.k = k;
        self.limit = limit;
        self.candidates.clear();
        self.top_keys.clear();
        self.capacity = if k <= MAX_SORTED_K { INDEX as usize - LEAF } else { k };
        if (2..=MAX_SORTED_K).contains(&k) {
            self.top_keys.resize(k / 8 + 1, [BEYOND_ALL; 8]);
        }
    }

    /// No point with a raw distance above this can be in the answer.
    #[inline(always)]
    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// Offers the points in some lanes.
    #[inline(always)]
    pub fn insert_bounded<S: Simd>(
        &mut self,
        simd: S,
        distances: Distances<S>,
        mut lanes: Lanes,
        address: impl Fn(usize) -> RowAddress,
        forest: &dyn Forest,
    ) {
        if self.k == 1 {
            // Nearest needs no keys: only the leaf's minimum and its ties can matter.
            let limit = widen(distances.minimum(simd, lanes));
            // No candidate is nearer than the one that set the limit.
            if limit < narrow(self.limit) {
                self.candidates.clear();
            }
            self.limit = smaller(self.limit, limit);
            lanes &= distances.at_most(self.limit);
        }
        let raws = distances.to_array();
        let start = self.candidates.len();
        self.candidates.extend(
            each_lane(lanes).map(|lane| Candidate { raw: raws[lane], address: address(lane) }),
        );
        self.tighten_limit(simd, start, forest);
    }

    /// Offers points at one raw distance, in id order, and takes only those that can matter.
    #[inline(always)]
    pub fn insert_coincident<S: Simd>(
        &mut self,
        simd: S,
        raw: f64,
        addresses: impl Iterator<Item = RowAddress>,
        forest: &dyn Forest,
    ) {
        let nearer = self.top_keys.as_flattened().partition_point(|&key| widen(key) < raw);
        let start = self.candidates.len();
        let wanted = addresses.take(self.k.saturating_sub(nearer));
        self.candidates.extend(wanted.map(|address| Candidate { raw, address }));
        if self.candidates.len() - start == self.k {
            self.limit = smaller(self.limit, widen(raw));
        }
        self.tighten_limit(simd, start, forest);
    }

    /// Tightens the limit by the candidates from `start` on.
    #[inline(always)]
    fn tighten_limit<S: Simd>(&mut self, simd: S, start: usize, forest: &dyn Forest) {
        if self.candidates.len() < self.capacity {
            self.insert_keys(simd, start);
        } else {
            self.truncate(forest);
            self.top_keys.fill([BEYOND_ALL; 8]);
            self.insert_keys(simd, 0);
        }
    }

    /// Inserts the candidates from `start` on into the top keys, if those are kept.
    #[inline(always)]
    fn insert_keys<S: Simd>(&mut self, simd: S, start: usize) {
        if self.top_keys.is_empty() {
            return;
        }
        let keys = self.candidates[start..].iter().zip(start as u64..);
        let keys = keys.map(|(new, index)| f64::from_bits(new.raw.to_bits() & !INDEX | index));
        if let Ok(short) = <&mut [[f64; 8]; 2]>::try_from(&mut self.top_keys[..]) {
            // A copy of known length stays in registers.
            let mut copy = *short;
            for key in keys {
                insert_sorted(simd, &mut copy, key);
            }
            *short = copy;
        } else {
            for key in keys {
                insert_sorted(simd, &mut self.top_keys, key);
            }
        }
        self.limit = smaller(self.limit, widen(self.top_keys.as_flattened()[self.k - 1]));
    }

    /// Keeps the best k candidates, of which there must be at least that many.
    #[inline(never)]
    fn truncate(&mut self, forest: &dyn Forest) {
        let Self { metric, k, candidates, tied, .. } = self;
        quick_select(candidates, *k - 1, &|a, b| a.raw < b.raw);
        let last = candidates[*k - 1].raw;
        let contenders = partition(&mut candidates[*k..], |other| other.raw <= widen(last));
        if contenders > 0 {
            // Only ids and reported distances can decide among those within the slack of the last.
            let sure = partition(&mut candidates[..*k], |other| other.raw < narrow(last));
            tied.clear();
            tied.extend(
                candidates[sure..*k + contenders]
                    .iter()
                    .map(|one| Tied::new(one.raw, one.address, forest)),
            );
            if tied.iter().all(|one| one.distance == last) {
                quick_select(tied, *k - sure - 1, &|a, b| a.by_id(b, forest).is_lt());
            } else {
                let reported = |one: &Tied| metric.reported(one.distance);
                let order = |a: &Tied, b: &Tied| {
                    reported(a).total_cmp(&reported(b)).then_with(|| a.by_id(b, forest))
                };
                quick_select(tied, *k - sure - 1, &|a, b| order(a, b).is_lt());
            }
            for (kept, one) in candidates[sure..*k].iter_mut().zip(&*tied) {
                *kept = Candidate { raw: one.distance, address: one.address };
            }
        }
        candidates.truncate(*k);
        self.limit = smaller(self.limit, widen(last));
        self.capacity = self.capacity.max(self.k + self.k / 2);
    }

    /// Replaces `answer` with the best k points, nearest first.
    #[inline(always)]
    pub fn finish(&mut self, forest: &dyn Forest, answer: &mut Vec<Neighbor>) {
        let metric = self.metric;
        let limit = self.limit;
        let top_keys = self.top_keys.as_flattened();
        answer.clear();
        if let [only] = self.candidates[..] {
            return answer.push(only.report(metric));
        }
        if top_keys.get(self.k).is_some_and(|&next| next > widen(limit)) {
            let keys = &top_keys[..self.k.min(self.candidates.len())];
            let best = keys.iter().map(|key| self.candidates[(key.to_bits() & INDEX) as usize]);
            answer.extend(best.map(|candidate| candidate.report(metric)));
        } else {
            let within = partition(&mut self.candidates, |candidate| candidate.raw <= limit);
            self.candidates.truncate(within);
            if self.candidates.len() > self.k {
                self.truncate(forest);
            }
            answer.extend(self.candidates.iter().map(|candidate| candidate.report(metric)));
        }
        if !answer.is_sorted_by(|a, b| a.distance < b.distance) {
            self.sort(forest, answer);
        }
    }

    #[inline(never)]
    fn sort(&mut self, forest: &dyn Forest, answer: &mut [Neighbor]) {
        answer.sort_unstable_by_key(|found| found.distance.to_bits());
        for run in answer.chunk_by_mut(|a, b| a.distance == b.distance).filter(|run| run.len() > 1)
        {
            self.tied.clear();
            self.tied
                .extend(run.iter().map(|found| Tied::new(found.distance, found.address, forest)));
            self.tied.sort_unstable_by(|a, b| a.by_id(b, forest));
            run.iter_mut().zip(&self.tied).for_each(|(found, one)| found.address = one.address);
        }
    }
}

impl Candidate {
    #[inline(always)]
    fn report(self, metric: Metric) -> Neighbor {
        Neighbor { distance: metric.reported(self.raw), address: self.address }
    }
}

/// A point whose order may depend on its id, with the start of that id at hand.
#[derive(Clone, Copy)]
struct Tied {
    /// The id's length and its first eight bytes.
    prefix: u128,
    /// Raw or reported, as its user needs.
    distance: f64,
    address: RowAddress,
}

impl Tied {
    #[inline]
    fn new(distance: f64, address: RowAddress, forest: &dyn Forest) -> Self {
        let id = forest.id(address);
        let short = || id.iter().fold(0, |bytes, &byte| bytes << 8 | u64::from(byte));
        let bytes = id.first_chunk().map_or_else(short, |&eight| u64::from_be_bytes(eight));
        Self { prefix: (id.len() as u128) << 64 | u128::from(bytes), distance, address }
    }

    #[inline]
    fn by_id(&self, other: &Self, forest: &dyn Forest) -> Ordering {
        if self.prefix == other.prefix {
            return compare_ids(forest.id(self.address), forest.id(other.address));
        }
        self.prefix.cmp(&other.prefix)
    }
}
