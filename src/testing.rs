//! Random points and a plain distance function, shared by the unit tests.

use fastrand::Rng;

use crate::kdtree::Metric;

pub const METRICS: [Metric; 4] =
    [Metric::Euclidean, Metric::Manhattan, Metric::Chebyshev, Metric::Haversine];

/// The distance as the documentation defines it, one operation at a time.
pub fn distance(metric: Metric, a: &[f64], b: &[f64]) -> f64 {
    let (a, b) = (metric.positions(a), metric.positions(b));
    let offsets = a.iter().zip(b.iter()).map(|(a, b)| (a - b).abs());
    match metric {
        Metric::Manhattan => offsets.sum(),
        Metric::Chebyshev => offsets.fold(0.0, f64::max),
        Metric::Euclidean => offsets.map(|x| x * x).sum::<f64>().sqrt(),
        Metric::Haversine => {
            let chord = offsets.map(|x| x * x).sum::<f64>().sqrt();
            2.0 * 6_371_008.8 * libm::asin((chord / 2.0).min(1.0))
        }
    }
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
        Self { dimensions, metric, style: rng.u8(..7) }
    }

    pub fn point(&self, rng: &mut Rng) -> Vec<f64> {
        (0..self.dimensions).map(|axis| self.value(rng) * self.scale(axis)).collect()
    }

    fn value(&self, rng: &mut Rng) -> f64 {
        match self.style {
            0 => f64::from(rng.i8(-1..=1)),
            1 => f64::from(rng.i8(-10..=10)) / 10.0,
            2 => f64::from_bits(0.7f64.to_bits() + rng.u64(..6)) * f64::from(rng.i8(-1..=1)),
            3 => (rng.f64() - 0.5) * 10f64.powi(rng.i32(-170..0)),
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
