//! Codes: a coarse copy of a tree's points, at one byte an axis. They give a lower and an upper
//! bound on a Euclidean distance, and never the distance itself.
//!
//! A *cell* is a subtree whose points share a center. With `x` and `q` the offsets of a point and a
//! query from that center, their raw distance is `x·x + q·q - 2 x·q`. Only `x·q` is estimated: each
//! offset is scaled by itself and rounded to small integers, its *code*. By Cauchy and Schwarz, the
//! product of two codes is off by at most `|x's error| |q| + |x's code| |q's error|`.
//!
//! Each point has its own scale, so an outlier does not blunt the codes of its neighbors.

use std::ops::Range;

use fearless_simd::{Simd, f32x4, f32x16, f64x8, i32x16, prelude::*};

use super::dots::{
    MAX_POINT_CODE, MAX_QUERY_CODE, POINT_HALF, QUERY_HALF, Step, TILE, correction, dots,
};
use super::schema::MAX_DIMENSIONS;

/// In a cell's units. Between these, no product in `f32` overflows or loses digits to underflow.
const MIN_SCALE: f32 = 1e-15;
const MAX_SCALE: f32 = 1e15;

/// The relative margins for all that is computed in `f32` and in `f64`. Each is several times the
/// rounding that it covers, which includes that of the raw distance itself.
const NARROW_MARGIN: f64 = 4e-6;
const WIDE_MARGIN: f64 = 1e-12;

/// The codes of one tree. They never change once they are built.
pub struct Codes {
    /// One for each subtree at some depth, in row order.
    pub(super) cells: Vec<Cell>,
    /// Whether a query reads much of the tree, so that queries gain by reading it together.
    pub(super) is_read_widely: bool,
}

/// The codes of one subtree, in *tiles* of [`TILE`] rows.
pub struct Cell {
    /// Padded with zeros to a multiple of 16 axes.
    center: Vec<f64>,
    /// A power of two, near the largest offset. Offsets are in this unit, to fit an `f32`.
    unit: f64,
    /// The greatest length of a code, and of its rounding error.
    code_length: f32,
    error: f32,
    /// One tile after another.
    steps: Vec<Step>,
    norms: Vec<Norms>,
}

/// For each row of a tile, what turns the product of two codes into a distance.
#[derive(Clone)]
#[repr(align(64))]
struct Norms {
    scales: [f32; TILE],
    /// `x·x`, a little less. It is infinite past the last row.
    squares: [f32; TILE],
}

/// One offset, rounded: it is `scale × (code + error)`.
struct Rounded {
    code: [i8; MAX_DIMENSIONS],
    scale: f32,
    /// The offset's own squared length.
    square: f64,
    /// At least the length of the error.
    error: f32,
    /// The sums of the two halves of the code. See [`dots`].
    sums: [f32; 2],
}

/// A query, as one cell sees it.
pub struct Probe {
    code: [i8; MAX_DIMENSIONS],
    correction: i32,
    /// Twice its scale.
    factor: f32,
    /// At least the error of the product of two codes, times `factor`.
    slack: f32,
    /// `q·q`.
    square: f64,
}

/// The rows of one tile that are within a cutoff.
pub struct Found {
    /// The index in the cell of the tile's first row.
    pub first: usize,
    pub lanes: u32,
    pub terms: [[f32; 16]; 2],
}

/// Pads a position with zeros, as [`Cell`] takes it.
pub fn padded(values: impl Iterator<Item = f64>) -> [f64; MAX_DIMENSIONS] {
    let mut padded = [0.0; MAX_DIMENSIONS];
    padded.iter_mut().zip(values).for_each(|(place, value)| *place = value);
    padded
}

impl Codes {
    pub fn memory(&self) -> usize {
        let of_cell = |cell: &Cell| {
            size_of::<Cell>()
                + size_of_val(&cell.center[..])
                + size_of_val(&cell.steps[..])
                + size_of_val(&cell.norms[..])
        };
        self.cells.iter().map(of_cell).sum()
    }
}

impl Cell {
    /// A cell with room for `len` points, none of which is over `reach` from `center` on any axis.
    pub fn new(mut center: Vec<f64>, reach: f64, len: usize) -> Self {
        let tiles = len.div_ceil(TILE);
        let steps = vec![Step::ZERO; tiles * center.len().div_ceil(4)];
        let norms = vec![Norms { scales: [0.0; TILE], squares: [f32::INFINITY; TILE] }; tiles];
        center.resize(center.len().next_multiple_of(16), 0.0);
        // The floor keeps every margin far above what a raw distance loses to underflow.
        let exponent = reach.max(1e-130).to_bits() >> 52;
        let unit = f64::from_bits(exponent << 52);
        Self { center, unit, code_length: 0.0, error: 0.0, steps, norms }
    }

    #[inline(always)]
    pub fn tiles(&self) -> usize {
        self.norms.len()
    }

    #[inline(always)]
    pub fn steps_per_tile(&self) -> usize {
        self.steps.len() / self.norms.len()
    }

    /// Stores the point with this index in the cell.
    #[inline(always)]
    pub fn set<S: Simd>(&mut self, simd: S, index: usize, position: &[f64; MAX_DIMENSIONS]) {
        let Rounded { code, scale, square, error, .. } =
            self.round(simd, position, MAX_POINT_CODE, POINT_HALF);
        let (tile, lane) = (index / TILE, index % TILE);
        let count = self.steps_per_tile();
        for (step, four) in self.steps[tile * count..][..count].iter_mut().zip(code.as_chunks().0) {
            step.set(lane, *four);
        }
        self.norms[tile].scales[lane] = scale;
        self.norms[tile].squares[lane] = (square * (1.0 - NARROW_MARGIN)) as f32;
        self.code_length = self.code_length.max(square.sqrt() as f32 / scale + error);
        self.error = self.error.max(error);
    }

    /// `None` if the query is too far away for `f32`.
    #[inline(always)]
    pub fn probe<S: Simd>(&self, simd: S, position: &[f64; MAX_DIMENSIONS]) -> Option<Probe> {
        let Rounded { code, scale, square, error, sums } =
            self.round(simd, position, MAX_QUERY_CODE, QUERY_HALF);
        let length = square.sqrt() as f32 / scale;
        // The 1 covers the rounding of a term, since a product is at most 65,536.
        let slack = 1.001 * (self.error * length + self.code_length * error) + 1.0;
        let factor = 2.0 * scale;
        let correction = correction(sums.map(|sum| sum as i16));
        (scale <= MAX_SCALE).then_some(Probe {
            code,
            correction,
            factor,
            slack: slack * factor,
            square,
        })
    }

    /// Rounds the offset of a position, so that no value of its code is over `most` and neither half
    /// of it is longer than `half`.
    #[inline(always)]
    fn round<S: Simd>(
        &self,
        simd: S,
        position: &[f64; MAX_DIMENSIONS],
        most: f32,
        half: f32,
    ) -> Rounded {
        let zero = f32x16::splat(simd, 0.0);
        let per_unit = 1.0 / self.unit;
        let mut offsets = [zero; MAX_DIMENSIONS / 16];
        let mut wide_squares = f64x8::splat(simd, 0.0);
        let (mut squares, mut largest) = (zero, zero);
        let sixteens = self.center.as_chunks::<16>().0.iter().zip(position.as_chunks::<16>().0);
        for ((center, values), offset) in sixteens.zip(&mut offsets) {
            let low = f64x8::from_slice(simd, &values[..8]) - f64x8::from_slice(simd, &center[..8]);
            let high =
                f64x8::from_slice(simd, &values[8..]) - f64x8::from_slice(simd, &center[8..]);
            let (low, high) = (low * per_unit, high * per_unit);
            wide_squares += low.mul_add(low, high * high);
            *offset = simd.narrow_f64x8(low, high);
            squares = offset.mul_add(*offset, squares);
            largest = largest.max(offset.abs());
        }
        let [first, second] = by_half(squares);
        // Rounding 64 values lengthens a half by at most 4.
        let by_length = first.max(second).sqrt() / (half - 4.1);
        let scale = by_length.max(largest.reduce_max() / most).max(MIN_SCALE);

        let mut code = [0; MAX_DIMENSIONS];
        let (mut errors, mut sums) = (zero, zero);
        let per_scale = 1.0 / scale;
        let used = &offsets[..self.center.len() / 16];
        for (offset, code) in used.iter().zip(code.as_chunks_mut::<16>().0) {
            let scaled = *offset * per_scale;
            let rounded = scaled.round_ties_even();
            let error = scaled - rounded;
            errors = error.mul_add(error, errors);
            sums += rounded;
            let integers: i32x16<S> = simd.cvt_i32_f32x16(rounded);
            let (low, high) = simd.split_i32x16(integers);
            let (low, high) = simd.split_i16x16(simd.saturating_narrow_i32x8(low, high));
            simd.saturating_narrow_i16x8(low, high).store_array(code);
        }
        // The last term covers the rounding of `scaled` itself.
        let error = errors.reduce_sum().sqrt() + 0.001;
        Rounded { code, scale, square: wide_squares.reduce_sum(), error, sums: by_half(sums) }
    }

    /// Takes tiles off the front of `tiles` up to one in which some row's *term* is within `cutoff`.
    /// A term is at most `x·x - 2 x·q`. `steps` is [`Self::steps_per_tile`].
    #[inline(always)]
    pub fn find<S: Simd>(
        &self,
        simd: S,
        probe: &Probe,
        cutoff: f32,
        tiles: &mut Range<usize>,
        steps: usize,
    ) -> Option<Found> {
        let mut codes = &self.steps[tiles.start * steps..];
        for (tile, Norms { scales, squares }) in (tiles.start..).zip(&self.norms[tiles.clone()]) {
            let mut terms = dots(simd, codes.split_off(..steps)?, &probe.code, probe.correction);
            for (part, terms) in terms.iter_mut().enumerate() {
                let scales = f32x16::from_slice(simd, &scales[16 * part..][..16]);
                let squares = f32x16::from_slice(simd, &squares[16 * part..][..16]);
                *terms = terms.mul_add(-probe.factor, -probe.slack).mul_add(scales, squares);
            }
            let [low, high] = terms;
            if low.min(high).simd_le(cutoff).any_true() {
                tiles.start = tile + 1;
                let lanes =
                    low.simd_le(cutoff).to_bitmask() | high.simd_le(cutoff).to_bitmask() << 16;
                let terms = [low.to_array(), high.to_array()];
                return Some(Found { first: tile * TILE, lanes: lanes as u32, terms });
            }
        }
        None
    }

    /// A row whose term is above this has a raw distance above `limit`.
    #[inline(always)]
    pub fn cutoff(&self, probe: &Probe, limit: f64) -> f32 {
        let cutoff = limit / (self.unit * self.unit) - probe.square * (1.0 - WIDE_MARGIN);
        (cutoff as f32).next_up().min(f32::MAX)
    }

    /// At most and at least the raw distance of the point with this index and term.
    #[inline(always)]
    pub fn raw_bounds(&self, probe: &Probe, index: usize, term: f32) -> [f64; 2] {
        let Norms { scales, squares } = &self.norms[index / TILE];
        let width = 2.0 * f64::from(probe.slack) * f64::from(scales[index % TILE])
            + 2.0 * NARROW_MARGIN * f64::from(squares[index % TILE]);
        let lower = probe.square * (1.0 - WIDE_MARGIN) + f64::from(term);
        let upper = probe.square * (1.0 + WIDE_MARGIN) + f64::from(term) + width;
        let area = self.unit * self.unit;
        [lower * area, upper * area]
    }
}

/// The sum over the first two of every four lanes, and that over the other two.
#[inline(always)]
fn by_half<S: Simd>(values: f32x16<S>) -> [f32; 2] {
    let (low, high) = values.split();
    let (low, high) = (low + high).split();
    let four: f32x4<S> = low + high;
    [four[0] + four[1], four[2] + four[3]]
}
