//! What makes a name, an id or a coordinate valid.

use crate::kdtree::Metric;

const MAX_DIMENSIONS: i64 = 128;
const MAX_NAME: usize = 128;
const MAX_ID: usize = 256;
/// Keeps the sum of 128 squared differences finite.
const MAX_MAGNITUDE: f64 = 1e150;

/// Bad input: the path of the field, then what is wrong with it.
#[derive(Debug, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct Invalid {
    field: String,
    problem: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, problem: impl ToString) -> Self {
        Self { field: field.into(), problem: problem.to_string() }
    }

    pub fn field(&self) -> &str {
        &self.field
    }

    pub fn problem(&self) -> &str {
        &self.problem
    }

    /// Places the field inside `parent`.
    pub fn within(self, parent: impl std::fmt::Display) -> Self {
        let dot = if self.field.is_empty() || self.field.starts_with('[') { "" } else { "." };
        Self { field: format!("{parent}{dot}{}", self.field), ..self }
    }
}

/// A user's text, made safe and short enough for an error message or a log.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    let text = text.as_ref();
    let shown = &text[..text.len().min(MAX_NAME)];
    let more = if shown.len() < text.len() { "..." } else { "" };
    format!("{:?}{more}", String::from_utf8_lossy(shown))
}

pub fn check_name(name: &[u8]) -> Result<&str, Invalid> {
    let allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-".contains(byte);
    match str::from_utf8(name) {
        Ok(text) if (1..=MAX_NAME).contains(&name.len()) && name.iter().all(allowed) => Ok(text),
        _ => Err(Invalid::new(
            "",
            format!("got {}, expected 1 to {MAX_NAME} of A-Z, a-z, 0-9, '_' and '-'", quoted(name)),
        )),
    }
}

#[inline]
pub fn check_id(id: &[u8]) -> Result<(), Invalid> {
    if !(1..=MAX_ID).contains(&id.len()) {
        return Err(Invalid::new("", format!("got {} bytes, expected 1 to {MAX_ID}", id.len())));
    }
    if !id.is_ascii() && str::from_utf8(id).is_err() {
        return Err(Invalid::new("", format!("got {}, expected UTF-8", quoted(id))));
    }
    Ok(())
}

/// The shape of a collection's points, fixed when it is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schema {
    dimensions: usize,
    metric: Metric,
}

impl Schema {
    pub fn new(dimensions: i64, metric: Metric) -> Result<Self, Invalid> {
        let expected = match (metric, dimensions) {
            (Metric::Haversine, 0 | 2) => return Ok(Self { dimensions: 2, metric }),
            (Metric::Haversine, _) => "2 or unset with METRIC_HAVERSINE".to_owned(),
            (_, 1..=MAX_DIMENSIONS) => return Ok(Self { dimensions: dimensions as usize, metric }),
            _ => format!("1 to {MAX_DIMENSIONS}"),
        };
        Err(Invalid::new("dimensions", format!("got {dimensions}, expected {expected}")))
    }

    pub fn dimensions(self) -> usize {
        self.dimensions
    }

    pub fn metric(self) -> Metric {
        self.metric
    }

    /// Checks the coordinates of one point.
    #[inline]
    pub fn check_point(self, coordinates: &[f64]) -> Result<(), Invalid> {
        if coordinates.len() != self.dimensions {
            let got = coordinates.len();
            let expected = self.dimensions;
            let problem = format!("got {got} coordinates, expected {expected}, one per dimension");
            return Err(Invalid::new("", problem));
        }
        self.check_values(coordinates)
    }

    /// Checks the coordinates of any number of points, one point after another.
    #[inline]
    pub fn check_values(self, coordinates: &[f64]) -> Result<(), Invalid> {
        const ORDER: &str = "; the order is longitude, latitude";
        let limits = match self.metric {
            Metric::Haversine => [
                (180.0, "a longitude from -180 to 180", ORDER),
                (90.0, "a latitude from -90 to 90", ORDER),
            ],
            _ => [(MAX_MAGNITUDE, "a finite number of at most 1e150 in magnitude", ""); 2],
        };
        for (at, value) in coordinates.iter().enumerate() {
            let (limit, expected, hint) = limits[at % 2];
            if !(-limit..=limit).contains(value) {
                let problem = format!("got {value:?}, expected {expected}{hint}");
                return Err(Invalid::new(format!("[{at}]"), problem));
            }
        }
        Ok(())
    }
}
