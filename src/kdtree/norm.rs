//! Raw distances, and how they are compared.
//!
//! The search compares *raw* distances, which skip the last step of the metric: the square root,
//! or the conversion from chord to arc. That step rounds, so two raw distances can give the same
//! reported one. Raw distances decide an order only when they differ by more than a slack.

use fearless_simd::{Simd, f64x8, prelude::*};

/// More than any raw distance: 128 squares of at most 2e150 sum to about 5e302.
pub const BEYOND_ALL: f64 = 1e305;

/// In units in the last place. Rounding needs a few dozen, and the queue's keys take 1,024.
const SLACK: u64 = 4096;

/// Every raw distance above this is reported as strictly farther than `raw`.
#[inline(always)]
pub fn widen(raw: f64) -> f64 {
    f64::from_bits(raw.to_bits() + SLACK)
}

/// Every raw distance below this is reported as strictly nearer than `raw`.
pub fn narrow(raw: f64) -> f64 {
    f64::from_bits(raw.to_bits().saturating_sub(SLACK))
}

/// A sum of squares below this may have lost digits, or all of itself, to underflow.
const UNDERFLOWS: f64 = 1e-290;

/// The square root of the sum of some squares. Tiny offsets are scaled by a power of two first.
#[inline]
pub fn length(offsets: impl Iterator<Item = f64> + Clone) -> f64 {
    let sum = offsets.clone().fold(0.0, SumOfSquares::add);
    if sum >= UNDERFLOWS {
        return sum.sqrt();
    }
    let scale = f64::from_bits((1023 + 600) << 52);
    offsets.map(|offset| offset * scale).fold(0.0, SumOfSquares::add).sqrt() / scale
}

/// Orders as the values do, except that -0 comes before 0.
#[inline(always)]
pub fn ordinal(value: f64) -> i64 {
    let bits = value.to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Folds per-axis offsets into a raw distance, starting from zero and in axis order.
///
/// Each step is monotone even after rounding and none is fused. So smaller offsets never give a
/// larger distance, and both forms give the same bits on every instruction set.
pub trait Norm {
    fn add(sum: f64, offset: f64) -> f64;
    fn add_lanes<S: Simd>(sum: f64x8<S>, offset: f64x8<S>) -> f64x8<S>;
}

/// The squared Euclidean norm.
pub struct SumOfSquares;
/// The Manhattan norm.
pub struct Sum;
/// The Chebyshev norm.
pub struct Maximum;

/// Names a [`Norm`] at run time.
#[derive(Clone, Copy)]
pub enum NormKind {
    SumOfSquares,
    Sum,
    Maximum,
}

impl Norm for SumOfSquares {
    #[inline(always)]
    fn add(sum: f64, offset: f64) -> f64 {
        sum + offset * offset
    }

    #[inline(always)]
    fn add_lanes<S: Simd>(sum: f64x8<S>, offset: f64x8<S>) -> f64x8<S> {
        sum + offset * offset
    }
}

impl Norm for Sum {
    #[inline(always)]
    fn add(sum: f64, offset: f64) -> f64 {
        sum + offset.abs()
    }

    #[inline(always)]
    fn add_lanes<S: Simd>(sum: f64x8<S>, offset: f64x8<S>) -> f64x8<S> {
        sum + offset.abs()
    }
}

impl Norm for Maximum {
    #[inline(always)]
    fn add(sum: f64, offset: f64) -> f64 {
        larger(sum, offset.abs())
    }

    #[inline(always)]
    fn add_lanes<S: Simd>(sum: f64x8<S>, offset: f64x8<S>) -> f64x8<S> {
        sum.max(offset.abs())
    }
}

/// One instruction, where `f64::max` spends three on a NaN that cannot occur here.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
