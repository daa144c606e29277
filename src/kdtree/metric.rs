//! All that differs between the metrics: their names, which coordinates they accept, where those lie
//! in a tree, and how a raw distance becomes the reported one. A new metric starts here.

use std::borrow::Cow;

use rayon::prelude::*;

use super::bounds::Extent;
use super::norm::{BEYOND_ALL, Maximum, Norm, NormKind, Sum, SumOfSquares, length};
use super::{direction, sphere};

/// How the distance between two points is measured.
///
/// ```
/// # use nigh::{Index, Metric, Point};
/// let mut index = Index::new(2, Metric::Manhattan)?;
/// index.upsert([Point::new("a", [3.0, 4.0])])?;
/// assert_eq!(index.nearest(&[0.0, 0.0])?.unwrap().distance(), 7.0);
/// # Ok::<(), nigh::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// The length of the straight line.
    Euclidean,
    /// The sum of the differences on all axes.
    Manhattan,
    /// The largest difference on any axis.
    Chebyshev,
    /// Meters along the Earth's surface, between points given as longitude and latitude in degrees.
    Haversine,
    /// One minus the cosine of the angle between two vectors, from 0 to 2. None may be all zeros.
    Cosine,
}

/// The values that one axis accepts: those from `-limit` to `limit`.
#[derive(Clone, Copy)]
pub struct AxisRange {
    pub limit: f64,
    /// The same in words, for an error message.
    pub expected: &'static str,
}

/// Its limit keeps the sum of 128 squared differences finite.
const ANY_AXIS: AxisRange =
    AxisRange { limit: 1e150, expected: "a finite number of at most 1e150 in magnitude" };
const LONGITUDE: AxisRange = AxisRange {
    limit: 180.0,
    expected: "a longitude from -180 to 180; the order is longitude, latitude",
};
const LATITUDE: AxisRange = AxisRange {
    limit: 90.0,
    expected: "a latitude from -90 to 90; the order is longitude, latitude",
};

/// Room for the position of one query, in case that differs from its coordinates.
#[derive(Default)]
pub(super) struct PositionBuffer {
    on_sphere: [f64; 3],
    direction: Vec<f64>,
}

/// Names and numbers.
impl Metric {
    pub(crate) const ALL: [Self; 5] =
        [Self::Haversine, Self::Euclidean, Self::Manhattan, Self::Chebyshev, Self::Cosine];

    /// As flags and files spell it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Euclidean => "euclidean",
            Self::Manhattan => "manhattan",
            Self::Chebyshev => "chebyshev",
            Self::Haversine => "haversine",
            Self::Cosine => "cosine",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|metric| metric.name().eq_ignore_ascii_case(name))
    }

    /// Its number in the proto and in the stored formats, which never changes.
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::Euclidean => 1,
            Self::Manhattan => 2,
            Self::Chebyshev => 3,
            Self::Haversine => 4,
            Self::Cosine => 5,
        }
    }

    pub(crate) fn from_code(code: i32) -> Option<Self> {
        Self::ALL.into_iter().find(|metric| i32::from(metric.code()) == code)
    }
}

/// Checking coordinates.
impl Metric {
    /// Whether coordinates are a longitude and a latitude, and distances are meters.
    pub(crate) fn is_geographic(self) -> bool {
        self == Self::Haversine
    }

    /// Whether only a vector's direction counts, so that a vector of zeros has no position.
    #[inline]
    pub(crate) fn is_angular(self) -> bool {
        self == Self::Cosine
    }

    /// The only number of dimensions that it works in, if there is one.
    pub(crate) fn fixed_dimensions(self) -> Option<usize> {
        self.is_geographic().then_some(2)
    }

    /// For the even axes, and for the odd ones.
    #[inline]
    pub(crate) fn axis_ranges(self) -> [AxisRange; 2] {
        if self.is_geographic() { [LONGITUDE, LATITUDE] } else { [ANY_AXIS; 2] }
    }
}

/// Embedding: from a point's *coordinates*, as they were written, to its *position* in a tree.
impl Metric {
    /// Whether positions differ from coordinates. If so, they are unit vectors.
    pub(crate) fn is_embedded(self) -> bool {
        matches!(self, Self::Haversine | Self::Cosine)
    }

    /// The dimensions of the tree that holds points with this many coordinates.
    pub(crate) fn tree_dimensions(self, dimensions: usize) -> usize {
        if self == Self::Haversine { 3 } else { dimensions }
    }

    /// The positions of some points, given their coordinates one point after another.
    pub(crate) fn positions(self, dimensions: usize, coordinates: &[f64]) -> Cow<'_, [f64]> {
        match self {
            Self::Haversine => {
                let pairs = coordinates.as_chunks().0.par_iter().with_min_len(4096);
                let vectors: Vec<_> =
                    pairs.map(|&[lon, lat]| sphere::unit_vector(lon, lat)).collect();
                Cow::Owned(vectors.into_flattened())
            }
            Self::Cosine => {
                let mut vectors = coordinates.to_vec();
                vectors
                    .par_chunks_mut(dimensions)
                    .with_min_len(4096)
                    .for_each(direction::normalize);
                Cow::Owned(vectors)
            }
            Self::Euclidean | Self::Manhattan | Self::Chebyshev => Cow::Borrowed(coordinates),
        }
    }

    /// The position of one point.
    #[inline]
    pub(super) fn position<'a>(
        self,
        point: &'a [f64],
        buffer: &'a mut PositionBuffer,
    ) -> &'a [f64] {
        match self {
            Self::Haversine => {
                buffer.on_sphere = sphere::unit_vector(point[0], point[1]);
                &buffer.on_sphere
            }
            Self::Cosine => {
                point.clone_into(&mut buffer.direction);
                direction::normalize(&mut buffer.direction);
                &buffer.direction
            }
            Self::Euclidean | Self::Manhattan | Self::Chebyshev => point,
        }
    }
}

/// Measuring and reporting.
impl Metric {
    /// The norm that gives the raw distance between two positions.
    #[inline]
    pub(super) fn norm(self) -> NormKind {
        match self {
            Self::Euclidean | Self::Haversine | Self::Cosine => NormKind::SumOfSquares,
            Self::Manhattan => NormKind::Sum,
            Self::Chebyshev => NormKind::Maximum,
        }
    }

    /// The distance that a client is told.
    #[inline]
    pub(super) fn reported(self, raw: f64) -> f64 {
        match self {
            Self::Euclidean => raw.sqrt(),
            Self::Manhattan | Self::Chebyshev => raw,
            Self::Haversine => sphere::meters(raw.sqrt()),
            Self::Cosine => direction::cosine_distance(raw),
        }
    }

    /// The distance that a client is told, from the offsets between two positions. It has the same
    /// bits as [`Self::reported`] gives, and is right even where the raw distance underflows.
    #[inline]
    pub(crate) fn distance(self, offsets: impl Iterator<Item = f64> + Clone) -> f64 {
        match self {
            Self::Euclidean => length(offsets),
            Self::Manhattan => offsets.fold(0.0, Sum::add),
            Self::Chebyshev => offsets.fold(0.0, Maximum::add),
            Self::Haversine => sphere::meters(length(offsets)),
            Self::Cosine => direction::cosine_distance(offsets.fold(0.0, SumOfSquares::add)),
        }
    }

    /// Whether a distance has a square root in it, so that tiny offsets need care.
    #[inline]
    pub(super) fn can_underflow(self) -> bool {
        matches!(self, Self::Euclidean | Self::Haversine)
    }

    /// The inverse of [`Self::reported`], to well within the slack.
    pub(crate) fn raw(self, distance: f64) -> f64 {
        let raw = match self {
            Self::Euclidean => distance * distance,
            Self::Manhattan | Self::Chebyshev => distance,
            Self::Haversine => sphere::chord_squared(distance),
            Self::Cosine => 2.0 * distance,
        };
        raw.abs().min(BEYOND_ALL)
    }

    /// A box of coordinates that holds all within `radius` of `center`, with a margin for rounding.
    pub(crate) fn envelope(self, center: &[f64], radius: f64) -> Vec<Extent> {
        if self.is_geographic() {
            return sphere::envelope(center[0], center[1], radius).into();
        }
        // A vector of any length can have a near direction. Beyond 1e151 there are no points.
        let reach = if self.is_angular() { f64::MAX } else { radius * (1.0 + 1e-9) };
        let reach = reach.next_up().min(1e151);
        center
            .iter()
            .map(|value| [(value - reach).next_down(), (value + reach).next_up()])
            .collect()
    }
}
