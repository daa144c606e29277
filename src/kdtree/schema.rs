//! The dimensions and the metric of a collection, and which coordinates are valid in it.

use super::metric::{AxisRange, Metric};
use crate::support::invalid::Invalid;

pub const MAX_DIMENSIONS: usize = 128;

/// The shape of a collection's points, fixed when it is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Schema {
    dimensions: usize,
    metric: Metric,
}

impl Schema {
    /// `dimensions` may be 0 for a metric that fixes them.
    pub fn new(dimensions: i64, metric: Metric) -> Result<Self, Invalid> {
        let expected = match metric.fixed_dimensions() {
            Some(fixed) if dimensions == 0 || dimensions == fixed as i64 => {
                return Ok(Self { dimensions: fixed, metric });
            }
            Some(fixed) => format!("{fixed} or unset with METRIC_{}", metric.name().to_uppercase()),
            None if (1..=MAX_DIMENSIONS as i64).contains(&dimensions) => {
                return Ok(Self { dimensions: dimensions as usize, metric });
            }
            None => format!("1 to {MAX_DIMENSIONS}"),
        };
        Err(Invalid::new("dimensions", format!("got {dimensions}, expected {expected}")))
    }

    pub fn dimensions(self) -> usize {
        self.dimensions
    }

    pub fn metric(self) -> Metric {
        self.metric
    }

    /// The dimensions of the trees, which can differ from those of the points.
    pub fn tree_dimensions(self) -> usize {
        self.metric.tree_dimensions(self.dimensions)
    }

    /// Checks the coordinates of one point.
    #[inline]
    pub fn check_point(self, coordinates: &[f64]) -> Result<(), Invalid> {
        self.check_corner(coordinates)?;
        self.check_direction(coordinates)
    }

    /// Checks a corner of a box, which need not have a direction.
    #[inline]
    pub fn check_corner(self, coordinates: &[f64]) -> Result<(), Invalid> {
        if coordinates.len() != self.dimensions {
            let got = coordinates.len();
            let expected = self.dimensions;
            let problem = format!("got {got} coordinates, expected {expected}, one per dimension");
            return Err(Invalid::new("", problem));
        }
        self.check_values(coordinates)
    }

    /// Checks that some coordinates make whole points, and that each is valid.
    pub fn check_points(self, coordinates: &[f64]) -> Result<(), Invalid> {
        let got = coordinates.len();
        let dimensions = self.dimensions;
        if !got.is_multiple_of(dimensions) {
            let problem = format!(
                "got {got} coordinates, expected a multiple of the {dimensions} dimensions"
            );
            return Err(Invalid::new("", problem));
        }
        self.check_values(coordinates)?;
        let points = coordinates.chunks(dimensions).take_while(|_| self.metric.is_angular());
        points.enumerate().try_for_each(|(at, point)| {
            let start = at * dimensions;
            self.check_direction(point).map_err(|invalid| invalid.within(format_args!("[{start}]")))
        })
    }

    /// Checks that a point has a direction, if the metric needs one.
    #[inline]
    pub fn check_direction(self, point: &[f64]) -> Result<(), Invalid> {
        if self.metric.is_angular() && point.iter().all(|&value| value == 0.0) {
            let problem =
                "got a vector of zeros, expected one with a direction, for the cosine metric";
            return Err(Invalid::new("", problem));
        }
        Ok(())
    }

    /// Checks that each coordinate of any number of points is in the range of its axis.
    #[inline]
    pub fn check_values(self, coordinates: &[f64]) -> Result<(), Invalid> {
        let ranges = self.metric.axis_ranges();
        for (at, value) in coordinates.iter().enumerate() {
            let AxisRange { limit, expected } = ranges[at % 2];
            if !(-limit..=limit).contains(value) {
                let problem = format!("got {value:?}, expected {expected}");
                return Err(Invalid::new(format!("[{at}]"), problem));
            }
        }
        Ok(())
    }
}
