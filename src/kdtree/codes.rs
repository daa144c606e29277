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
use super::prefetch::{prefetch, prefetch_all};
use super::schema::MAX_DIMENSIONS;

/// In a cell's units. Between these, no product in `f32` overflows or loses digits to underflow.
const MIN_SCALE: f32 = 1e-15;
const MAX_SCALE: f32 = 1e15;

/// The relative margins for all that is computed in `f32` and in `f64`. Each is several times the
/// rounding that it covers, which includes that of the raw distance itself.
const NARROW_MARGIN: f64 = 4e-6;
const WIDE_MARGIN: f64 = 1e-12;

/// The codes of one tree, one cell after another. They never change once they are built.
pub struct Codes {
    /// One for each subtree at some depth, in row order.
    frames: Vec<Frame>,
    centers: Vec<f64>,
    steps: Vec<Step>,
    norms: Vec<Norms>,
    /// Of a center, which is padded with zeros to a multiple of 16 axes.
    width: usize,
    /// Of a cell, each with [`TILE`] rows.
    pub(super) tiles: usize,
    pub(super) steps_per_tile: usize,
    pub(super) uses: Uses,
}

/// Which searches gain by a tree's codes.
#[derive(Clone, Copy)]
pub struct Uses {
    /// A search of fewer points reads too few leaves.
    pub min_k: usize,
    /// Whether a query reads much of the tree, so that queries gain by reading it together.
    pub is_read_widely: bool,
}

/// What the points of one cell have in common, besides their center.
#[derive(Clone, Copy, Default)]
struct Frame {
    /// A power of two, near the largest offset. Offsets are in this unit, to fit an `f32`.
    unit: f64,
    /// The greatest length of a code, and of its rounding error.
    code_length: f32,
    error: f32,
}

/// The codes of one subtree.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    frame: Frame,
    center: &'a [f64],
    steps: &'a [Step],
    norms: &'a [Norms],
}

/// A cell that is being filled.
pub struct CellWriter<'a> {
    frame: &'a mut Frame,
    center: &'a mut [f64],
    steps: &'a mut [Step],
    norms: &'a mut [Norms],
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
    /// Room for some cells of up to `rows` points each.
    pub fn new(dimensions: usize, cells: usize, rows: usize, uses: Uses) -> Self {
        let width = dimensions.next_multiple_of(16);
        let tiles = rows.div_ceil(TILE);
        let steps_per_tile = dimensions.div_ceil(4);
        let no_rows = Norms { scales: [0.0; TILE], squares: [f32::INFINITY; TILE] };
        Self {
            frames: vec![Frame::default(); cells],
            centers: vec![0.0; cells * width],
            steps: vec![Step::ZERO; cells * tiles * steps_per_tile],
            norms: vec![no_rows; cells * tiles],
            width,
            tiles,
            steps_per_tile,
            uses,
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.frames[..])
            + size_of_val(&self.centers[..])
            + size_of_val(&self.steps[..])
            + size_of_val(&self.norms[..])
    }

    #[inline(always)]
    pub fn cell_count(&self) -> usize {
        self.frames.len()
    }

    #[inline(always)]
    pub fn cell(&self, index: usize) -> Cell<'_> {
        let steps = self.tiles * self.steps_per_tile;
        Cell {
            frame: self.frames[index],
            center: &self.centers[index * self.width..][..self.width],
            steps: &self.steps[index * steps..][..steps],
            norms: &self.norms[index * self.tiles..][..self.tiles],
        }
    }

    /// Starts loading a cell into the cache. Of a large one, the processor loads the rest unasked.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        let steps = self.tiles * self.steps_per_tile;
        prefetch(&self.frames, index);
        prefetch_all(&self.centers[index * self.width..][..self.width]);
        prefetch_all(&self.steps[index * steps..][..steps.min(16)]);
        prefetch_all(&self.norms[index * self.tiles..][..self.tiles.min(8)]);
    }

    pub fn writers(&mut self) -> impl Iterator<Item = CellWriter<'_>> {
        let steps = self.steps.chunks_mut(self.tiles * self.steps_per_tile);
        let rows = steps.zip(self.norms.chunks_mut(self.tiles));
        let shared = self.frames.iter_mut().zip(self.centers.chunks_mut(self.width));
        shared.zip(rows).map(|((frame, center), (steps, norms))| CellWriter {
            frame,
            center,
            steps,
            norms,
        })
    }
}

impl CellWriter<'_> {
    /// Comes first. No point may be over `reach` from `center` on any axis.
    pub fn set_center(&mut self, center: &[f64], reach: f64) {
        self.center[..center.len()].copy_from_slice(center);
        // The floor keeps every margin far above what a raw distance loses to underflow.
        let exponent = reach.max(1e-130).to_bits() >> 52;
        self.frame.unit = f64::from_bits(exponent << 52);
    }

    /// Stores the point with this index in the cell.
    #[inline(always)]
    pub fn set<S: Simd>(&mut self, simd: S, index: usize, position: &[f64; MAX_DIMENSIONS]) {
        let Self { frame, center, steps, norms } = self;
        let Rounded { code, scale, square, error, .. } =
            round(simd, (center, frame.unit), position, MAX_POINT_CODE, POINT_HALF);
        let (tile, lane) = (index / TILE, index % TILE);
        let count = steps.len() / norms.len();
        for (step, four) in steps[tile * count..][..count].iter_mut().zip(code.as_chunks().0) {
            step.set(lane, *four);
        }
        norms[tile].scales[lane] = scale;
        norms[tile].squares[lane] = (square * (1.0 - NARROW_MARGIN)) as f32;
        frame.code_length = frame.code_length.max(square.sqrt() as f32 / scale + error);
        frame.error = frame.error.max(error);
    }
}

impl Cell<'_> {
    /// `None` if the query is too far away for `f32`.
    #[inline(always)]
    pub fn probe<S: Simd>(&self, simd: S, position: &[f64; MAX_DIMENSIONS]) -> Option<Probe> {
        let Rounded { code, scale, square, error, sums } =
            round(simd, (self.center, self.frame.unit), position, MAX_QUERY_CODE, QUERY_HALF);
        let length = square.sqrt() as f32 / scale;
        // The 1 covers the rounding of a term, since a product is at most 65,536.
        let slack = 1.001 * (self.frame.error * length + self.frame.code_length * error) + 1.0;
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

    /// Takes tiles off the front of `tiles` up to one in which some row's *term* is within `cutoff`.
    /// A term is at most `x·x - 2 x·q`. `steps` is the number in a tile.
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
        let cutoff =
            limit / (self.frame.unit * self.frame.unit) - probe.square * (1.0 - WIDE_MARGIN);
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
        let area = self.frame.unit * self.frame.unit;
        [lower * area, upper * area]
    }
}

/// Rounds the offset of a position, so that no value of its code is over `most` and neither half
/// of it is longer than `half`.
#[inline(always)]
fn round<S: Simd>(
    simd: S,
    (center, unit): (&[f64], f64),
    position: &[f64; MAX_DIMENSIONS],
    most: f32,
    half: f32,
) -> Rounded {
    let zero = f32x16::splat(simd, 0.0);
    let per_unit = 1.0 / unit;
    let mut offsets = [zero; MAX_DIMENSIONS / 16];
    let mut wide_squares = f64x8::splat(simd, 0.0);
    let (mut squares, mut largest) = (zero, zero);
    let sixteens = center.as_chunks::<16>().0.iter().zip(position.as_chunks::<16>().0);
    for ((center, values), offset) in sixteens.zip(&mut offsets) {
        let low = f64x8::from_slice(simd, &values[..8]) - f64x8::from_slice(simd, &center[..8]);
        let high = f64x8::from_slice(simd, &values[8..]) - f64x8::from_slice(simd, &center[8..]);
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
    let used = &offsets[..center.len() / 16];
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

/// The sum over the first two of every four lanes, and that over the other two.
#[inline(always)]
fn by_half<S: Simd>(values: f32x16<S>) -> [f32; 2] {
    let (low, high) = values.split();
    let (low, high) = (low + high).split();
    let four: f32x4<S> = low + high;
    [four[0] + four[1], four[2] + four[3]]
}
