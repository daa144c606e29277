//! A point, as it is given to an index and read back.

use serde_json::{Map, Value};

use super::json;
use crate::collection::{Points, Row, Time, attributes, check_id};
use crate::support::invalid::Invalid;

/// An id, its coordinates, and any attributes that filters can test.
///
/// ```
/// let taxi = nigh::Point::new("7", [2.35, 48.85]).with_attribute("seats", 4);
/// assert_eq!(taxi.attributes["seats"], 4);
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// From 1 to 256 bytes, and unique within an index.
    pub id: String,
    /// One for each dimension, of at most 1e150 in magnitude. With [`Haversine`](crate::Metric),
    /// the longitude and then the latitude.
    pub coordinates: Vec<f64>,
    /// Up to 64 KiB, nested up to 32 levels. Numbers are kept as `f64`, so an integer that no `f64`
    /// equals is an error, and `4.0` comes back as `4`.
    pub attributes: Map<String, Value>,
}

impl Point {
    /// A point with no attributes.
    pub fn new(id: impl Into<String>, coordinates: impl Into<Vec<f64>>) -> Self {
        Self { id: id.into(), coordinates: coordinates.into(), attributes: Map::new() }
    }

    /// Sets one attribute. serde_json turns NaN and the infinities into null.
    #[must_use]
    pub fn with_attribute(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.attributes.insert(key.into(), value.into());
        self
    }

    pub(super) fn of_row(row: Row) -> Self {
        Self {
            id: String::from_utf8_lossy(row.id()).into_owned(),
            coordinates: row.coordinates().collect(),
            attributes: json::decode_object(row.attributes()),
        }
    }

    /// Checks this point, and adds it to `points`.
    pub(super) fn add_to(&self, points: &mut Points) -> Result<(), Invalid> {
        let within = |field| move |invalid: Invalid| invalid.within(field);
        check_id(self.id.as_bytes()).map_err(within("id"))?;
        points.schema.check_point(&self.coordinates).map_err(within("coordinates"))?;
        let encoded = json::encode_object(&self.attributes).map_err(within("attributes"))?;
        attributes::check(&encoded).map_err(within("attributes"))?;
        points.push(self.id.as_bytes(), self.coordinates.iter().copied(), &encoded, Time::NEVER);
        Ok(())
    }
}
