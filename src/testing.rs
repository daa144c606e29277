//! Random points, a plain query and distance, and a fuzzer, shared by the unit tests.

use fastrand::Rng;

use crate::kdtree::{Metric, Query};

pub const METRICS: [Metric; 5] = Metric::ALL;

pub fn knn(coordinates: &[f64], k: usize) -> Query<'_> {
    Query { coordinates, k, max_distance: None, after: None }
}

/// The distance as the documentation defines it, one operation at a time.
pub fn distance(metric: Metric, a: &[f64], b: &[f64]) -> f64 {
    let a = metric.positions(a.len(), a);
    let b = metric.positions(b.len(), b);
    let offsets = a.iter().zip(b.iter()).map(|(a, b)| (a - b).abs());
    let length = || {
        let squares = |scale: f64| offsets.clone().map(|x| (x * scale).powi(2)).sum::<f64>();
        let scale = if squares(1.0) < 1e-290 { 2f64.powi(600) } else { 1.0 };
        squares(scale).sqrt() / scale
    };
    match metric {
        Metric::Manhattan => offsets.sum(),
        Metric::Chebyshev => offsets.fold(0.0, f64::max),
        Metric::Euclidean => length(),
        Metric::Haversine => 2.0 * 6_371_008.8 * libm::asin((length() / 2.0).min(1.0)),
        Metric::Cosine => (offsets.clone().map(|x| x * x).sum::<f64>() / 2.0).min(2.0),
    }
}

/// Gives a vector of zeros a direction, if the metric needs one.
pub fn made_valid(metric: Metric, mut point: Vec<f64>) -> Vec<f64> {
    if metric.is_angular() && point.iter().all(|&value| value == 0.0) {
        point[0] = 1.0;
    }
    point
}

/// A way to draw points. Most of the ways are full of ties or near-ties.
#[derive(Clone, Copy)]
pub struct Scatter {
    pub dimensions: usize,
    metric: Metric,
    style: u8,
}

impl Scatter {
    pub fn random(rng: &mut Rng, metric: Metric) -> Self {
        let any = *rng.choice(&[1, 2, 2, 3, 3, 4, 8, 33, 128]).unwrap();
        let dimensions = if metric == Metric::Haversine { 2 } else { any };
        Self { dimensions, metric, style: rng.u8(..9) }
    }

    pub fn point(&self, rng: &mut Rng) -> Vec<f64> {
        let values = (0..self.dimensions).map(|axis| self.value(rng) * self.scale(axis));
        made_valid(self.metric, values.collect())
    }

    fn value(&self, rng: &mut Rng) -> f64 {
        match self.style {
            0 => f64::from(rng.i8(-1..=1)),
            1 => f64::from(rng.i8(-10..=10)) / 10.0,
            2 => f64::from_bits(0.7f64.to_bits() + rng.u64(..6)) * f64::from(rng.i8(-1..=1)),
            3 => (rng.f64() - 0.5) * 10f64.powi(rng.i32(-170..0)),
            7 => {
                f64::from(rng.i8(-9..=9)) * rng.choice([1e-170, 1e-161, 1e-146, 1.1e-131]).unwrap()
            }
            8 => f64::from(rng.i8(-40..=40)) * 5e-324,
            _ => 2.0 * rng.f64() - 1.0,
        }
    }

    fn scale(&self, axis: usize) -> f64 {
        match (self.metric, self.style) {
            (Metric::Haversine, _) => [180.0, 90.0][axis],
            (_, 4) => 1e150,
            _ => 1.0,
        }
    }
}

/// `NIGH_FUZZ_ROUNDS` makes the fuzz tests run longer.
pub fn fuzz_rounds() -> usize {
    std::env::var("NIGH_FUZZ_ROUNDS").map_or(20_000, |rounds| rounds.parse().unwrap())
}

/// Feeds seeded mutations of `seeds` to `accepts`. Some that it accepts are mutated further.
pub fn fuzz(seeds: &[Vec<u8>], accepts: impl Fn(&[u8]) -> bool) {
    assert!(seeds.iter().all(|seed| accepts(seed)));
    let rng = &mut Rng::with_seed(0);
    let mut corpus = seeds.to_vec();
    for _ in 0..fuzz_rounds() {
        let pool = if rng.bool() { seeds } else { &corpus };
        let mut bytes = rng.choice(pool).unwrap().clone();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..=bytes.len());
            let extreme =
                *rng.choice(&[f64::NAN, f64::INFINITY, -0.0, 5e-324, 180.0, -90.0, 1e150]).unwrap();
            let (removed, new) = match rng.u8(..8) {
                0 => (rng.usize(..16), Vec::new()),
                1 => (0, bytes[rng.usize(..=at)..at].to_vec()),
                2 => (8, extreme.to_le_bytes().into()),
                3 => (1, vec![0xff; rng.usize(1..11)]),
                4 => (1, vec![bytes.get(at).map_or(0, |byte| byte ^ 1 << rng.u8(..8))]),
                _ => (1, vec![rng.u8(..)]),
            };
            bytes.splice(at..bytes.len().min(at + removed), new);
        }
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| accepts(&bytes)));
        if outcome.unwrap_or_else(|_| panic!("on the input {bytes:?}")) && bytes.len() < 2000 {
            corpus.push(bytes);
            if corpus.len() > 500 {
                corpus.swap_remove(rng.usize(..500));
            }
        }
    }
}

pub fn for_all_seeds(seeds: u64, check: impl Fn(&mut Rng)) {
    for seed in 0..seeds {
        // Shown only when the test fails, where the last line names the seed to replay.
        println!("seed {seed}");
        check(&mut Rng::with_seed(seed));
    }
}
