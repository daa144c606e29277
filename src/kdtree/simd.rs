//! Vector instructions, chosen at run time.

use std::sync::LazyLock;

use fearless_simd::{Fallback, Level, Simd, f64x8, mask64x8, prelude::*};

use super::norm::Norm;
use super::tree::{LEAF, Lanes, Tree};

/// The most rows that [`Distances::gather`] takes.
pub const GATHERED: usize = 8;

/// Proof that this processor has a set of vector instructions.
#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    Portable,
}

/// Code to compile once per instruction set. All that it calls must be `#[inline(always)]` to be
/// compiled with it.
pub trait Kernel {
    type Output;
    fn run<S: Simd>(self, simd: S) -> Self::Output;
}

impl InstructionSet {
    /// The sets that this processor has, widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            #[cfg(target_arch = "x86_64")]
            Level::new().as_avx512().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            Level::new().as_avx2().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            Level::new().as_neon().map(Self::Neon),
            Some(Self::Portable),
        ];
        sets.into_iter().flatten()
    }

    pub fn best() -> Self {
        static BEST: LazyLock<InstructionSet> = LazyLock::new(|| {
            InstructionSet::available().next().unwrap_or(InstructionSet::Portable)
        });
        *BEST
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "AVX-512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "AVX2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "NEON",
            Self::Portable => "portable",
        }
    }

    #[inline]
    pub(super) fn run<K: Kernel>(self, kernel: K) -> K::Output {
        #[inline(never)]
        fn with<S: Simd, K: Kernel>(simd: S, kernel: K) -> K::Output {
            simd.vectorize(
                #[inline(always)]
                || kernel.run(simd),
            )
        }
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => with(simd, kernel),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => with(simd, kernel),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => with(simd, kernel),
            Self::Portable => with(Fallback::new(), kernel),
        }
    }
}

/// The raw distances from a query to the points of one leaf. Lanes past its end hold noise.
#[derive(Clone, Copy)]
pub struct Distances<S: Simd>([f64x8<S>; LEAF / 8]);

impl<S: Simd> Distances<S> {
    /// `columns` starts at a leaf of `len` points, which `VECTORS` cover.
    #[inline(always)]
    pub fn measure<N: Norm, const VECTORS: usize>(
        simd: S,
        columns: &[f64],
        len: usize,
        query: &[f64],
    ) -> Self {
        let mut sums = [f64x8::splat(simd, 0.0); VECTORS];
        for (axis, &from) in query.iter().enumerate() {
            let column = &columns[axis * len..][..LEAF];
            for (part, sum) in sums.iter_mut().enumerate() {
                let values = f64x8::from_slice(simd, &column[part * 8..][..8]);
                *sum = N::add_lanes(*sum, values - from);
            }
        }
        // Summing in the result itself would keep the sums in memory, at half the speed.
        Self([sums[0], sums[1], sums[2], sums[VECTORS - 1]])
    }

    /// From 1 to [`GATHERED`] rows, from anywhere in a tree. Their cache misses overlap.
    #[inline(always)]
    pub fn gather<N: Norm>(simd: S, tree: &Tree, rows: &[u32], query: &[f64]) -> Self {
        let mut positions = [tree.position(rows[0] as usize); GATHERED];
        for (position, &row) in positions.iter_mut().zip(rows).skip(1) {
            *position = tree.position(row as usize);
        }
        let mut sum = f64x8::splat(simd, 0.0);
        for (axis, &from) in query.iter().enumerate() {
            let mut values = [0.0; GATHERED];
            for (value, (columns, stride)) in values.iter_mut().zip(positions) {
                *value = columns[axis * stride];
            }
            sum = N::add_lanes(sum, f64x8::load_array_ref(simd, &values) - from);
        }
        Self([sum; LEAF / 8])
    }

    #[inline(always)]
    pub fn at_most(self, limit: f64) -> Lanes {
        let mut lanes = 0;
        for part in 0..LEAF / 8 {
            lanes |= (self.0[part].simd_le(limit).to_bitmask() as Lanes) << (part * 8);
        }
        lanes
    }

    /// The smallest distance among `lanes`.
    #[inline(always)]
    pub fn minimum(self, simd: S, lanes: Lanes) -> f64 {
        let mut least = f64x8::splat(simd, f64::INFINITY);
        for part in 0..LEAF / 8 {
            let chosen = mask64x8::from_bitmask(simd, u64::from((lanes >> (part * 8)) as u8));
            least = chosen.select(least.min(self.0[part]), least);
        }
        least.reduce_min()
    }

    #[inline(always)]
    pub fn to_array(self) -> [f64; LEAF] {
        let mut all = [0.0; LEAF];
        for part in 0..LEAF / 8 {
            self.0[part].store_slice(&mut all[part * 8..][..8]);
        }
        all
    }
}

/// Inserts `key` among ascending, non-negative keys and drops the largest, without a branch.
#[inline(always)]
pub fn insert_sorted<S: Simd>(simd: S, keys: &mut [[f64; 8]], key: f64) {
    let mut below = f64x8::splat(simd, 0.0);
    for eight in keys {
        let old = f64x8::load_array_ref(simd, eight);
        old.min(key).max(below.slide::<7>(old)).store_array(eight);
        below = old;
    }
}
