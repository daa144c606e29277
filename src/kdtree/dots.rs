//! The products of one query's code with the codes of a tile of points.
//!
//! Sums are kept in 16 bits, which makes them twice as quick as sums in 32. Each point has two, one
//! for each *half* of its code: the first two of every four axes, and the other two. The limits on
//! codes keep those sums exact.

use fearless_simd::{Simd, f32x16, i8x64, i16x32, i32x16, prelude::*, u8x64};

use super::schema::MAX_DIMENSIONS;

/// The rows in a tile.
pub const TILE: usize = 32;

/// The largest values in codes. AVX2 saturates a pair of products over 32,767, and it sees a point's
/// value as up to 255.
pub const MAX_POINT_CODE: f32 = 127.0;
pub const MAX_QUERY_CODE: f32 = 63.0;

/// The greatest lengths of half a code. Their product is under 32,768.
pub const POINT_HALF: f32 = 200.0;
pub const QUERY_HALF: f32 = 163.0;

/// Four axes of each row of a tile. Each value has 128 added, since AVX2 needs one side unsigned.
#[derive(Clone)]
#[repr(align(64))]
pub struct Step([u8; 4 * TILE]);

impl Step {
    pub const ZERO: Self = Self([128; 4 * TILE]);

    #[inline(always)]
    pub fn set(&mut self, lane: usize, values: [i8; 4]) {
        self.0.as_chunks_mut().0[lane] = values.map(|value| value.cast_unsigned() ^ 128);
    }
}

/// What takes the 128 in a point's values back out of its two sums, given the sums of the two halves
/// of a query's code. The sums may wrap on the way.
#[inline(always)]
pub fn correction(sums: [i16; 2]) -> i32 {
    let [first, second] = sums.map(|sum| sum.wrapping_mul(-128));
    i32::from(first.cast_unsigned()) | i32::from(second) << 16
}

/// The exact product for each row.
#[inline(always)]
pub fn dots<S: Simd>(
    simd: S,
    tile: &[Step],
    query: &[i8; MAX_DIMENSIONS],
    correction: i32,
) -> [f32x16<S>; 2] {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        let [a, b, c, d] = dots_in_avx2(avx2, tile, query, correction);
        return [
            simd.combine_f32x8(a.simd_into(simd), b.simd_into(simd)),
            simd.combine_f32x8(c.simd_into(simd), d.simd_into(simd)),
        ];
    }
    let _ = correction;
    let mut halves = [i16x32::splat(simd, 0); 2];
    for (step, &four) in tile.iter().zip(query.as_chunks().0) {
        let four: i8x64<S> = i32x16::splat(simd, word(four)).bitcast();
        for (halves, values) in halves.iter_mut().zip(step.0.as_chunks().0) {
            let values: i8x64<S> = (u8x64::load_array_ref(simd, values) ^ 128).bitcast();
            *halves += simd.pairwise_dot_product_i8x64(values, four);
        }
    }
    [
        simd.cvt_f32_i32x16(simd.pairwise_widening_add_i16x32(halves[0])),
        simd.cvt_f32_i32x16(simd.pairwise_widening_add_i16x32(halves[1])),
    ]
}

#[inline(always)]
fn word(values: [i8; 4]) -> i32 {
    i32::from_ne_bytes(values.map(i8::cast_unsigned))
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn dots_in_avx2(
        avx2: Avx2,
        tile: &[Step],
        query: &[i8; MAX_DIMENSIONS],
        correction: i32,
    ) -> [std::arch::x86_64::__m256; 4] {
        use std::arch::x86_64::*;

        let mut halves = [_mm256_set1_epi32(correction); 4];
        for (step, &four) in tile.iter().zip(query.as_chunks().0) {
            let four = _mm256_set1_epi32(word(four));
            for (halves, values) in halves.iter_mut().zip(step.0.as_chunks().0) {
                let values = fearless_simd::u8x32::load_array_ref(avx2, values).into();
                *halves = _mm256_add_epi16(*halves, _mm256_maddubs_epi16(values, four));
            }
        }
        let mut products = [_mm256_setzero_ps(); 4];
        for (products, halves) in products.iter_mut().zip(halves) {
            *products = _mm256_cvtepi32_ps(_mm256_madd_epi16(halves, _mm256_set1_epi16(1)));
        }
        products
    }
);
