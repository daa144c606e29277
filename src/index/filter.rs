//! Which points a search may return.

use std::fmt;
use std::sync::Arc;

use serde_json::Value;

use super::{Error, json};
use crate::collection::{self, Condition};
use crate::geometry::Region;
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;

/// A condition on attributes, a region, or both. The default one passes every point.
///
/// The condition is parsed once, so a filter is cheap to use again, on any index. The language and
/// the regions are the server's; `docs/api.md` describes them.
///
/// ```
/// # use nigh::{Filter, Index, Metric, Point};
/// let mut taxis = Index::new(2, Metric::Euclidean)?;
/// taxis.upsert([
///     Point::new("near", [1.0, 1.0]).with_attribute("seats", 4),
///     Point::new("small", [2.0, 2.0]).with_attribute("seats", 2),
///     Point::new("far", [50.0, 50.0]).with_attribute("seats", 6),
/// ])?;
/// let roomy = Filter::sql_with("seats >= :least", &serde_json::json!({"least": 4}))?;
/// assert_eq!(taxis.filtered(&roomy)?.len(), 2);
/// assert_eq!(taxis.filtered(&roomy.in_ball([0.0, 0.0], 10.0))?.len(), 1);
/// # Ok::<(), nigh::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Filter {
    /// It has no region, since preparing one takes a schema.
    compiled: Option<Arc<collection::Filter>>,
    shape: Option<Shape>,
}

/// A region as it was given.
#[derive(Clone, Debug)]
enum Shape {
    Ball { center: Vec<f64>, radius: f64 },
    Bounds { min: Vec<f64>, max: Vec<f64> },
    Polygon { rings: Vec<Vec<f64>> },
}

impl Filter {
    /// Passes the points whose attributes make a SQL condition true, such as `free AND seats >= 4`.
    pub fn sql(expression: &str) -> Result<Self, Error> {
        Self::compile(expression, &[])
    }

    /// The same, with each `:name` taken from a JSON object. Give users' input only this way.
    pub fn sql_with(expression: &str, parameters: &Value) -> Result<Self, Error> {
        let not_object = || Error(Invalid::new("parameters", "expected a JSON object"));
        let object = parameters.as_object().ok_or_else(not_object)?;
        Self::compile(
            expression,
            &json::encode_object(object).map_err(Error::within("parameters"))?,
        )
    }

    fn compile(expression: &str, parameters: &[u8]) -> Result<Self, Error> {
        let compile = || Condition::compile(expression, parameters);
        let condition = if is_shallow(expression) { compile() } else { on_large_stack(compile) };
        let condition = condition.map_err(Error)?;
        let compiled =
            condition.is_some().then(|| Arc::new(collection::Filter::new(condition, None)));
        Ok(Self { compiled, shape: None })
    }

    /// Sets the region to all that is at most `radius` from `center`. A filter has one region.
    #[must_use]
    pub fn in_ball(self, center: impl Into<Vec<f64>>, radius: f64) -> Self {
        Self { shape: Some(Shape::Ball { center: center.into(), radius }), ..self }
    }

    /// Sets the region to a box, with its edges. On the sphere it may cross the antimeridian.
    #[must_use]
    pub fn in_bounds(self, min: impl Into<Vec<f64>>, max: impl Into<Vec<f64>>) -> Self {
        Self { shape: Some(Shape::Bounds { min: min.into(), max: max.into() }), ..self }
    }

    /// Sets the region to a polygon in two dimensions, with its edges. The first ring is the
    /// outline, and any others are holes.
    #[must_use]
    pub fn in_polygon(self, rings: impl IntoIterator<Item: AsRef<[[f64; 2]]>>) -> Self {
        let rings = rings.into_iter().map(|ring| ring.as_ref().as_flattened().to_vec()).collect();
        Self { shape: Some(Shape::Polygon { rings }), ..self }
    }

    /// Checks the region against a schema. `None` passes every point.
    pub(super) fn prepare(&self, schema: Schema) -> Result<Option<Arc<collection::Filter>>, Error> {
        let region = match &self.shape {
            None => return Ok(self.compiled.clone()),
            Some(Shape::Ball { center, radius }) => {
                Region::checked_ball(schema, center, *radius).map_err(Error::within("ball"))?
            }
            Some(Shape::Bounds { min, max }) => {
                Region::bounds(schema, min, max).map_err(Error::within("bounds"))?
            }
            Some(Shape::Polygon { rings }) => {
                Region::polygon(schema, rings).map_err(Error::within("polygon"))?
            }
        };
        let condition = self.condition().cloned();
        Ok(Some(Arc::new(collection::Filter::new(condition, Some(region)))))
    }

    fn condition(&self) -> Option<&Condition> {
        self.compiled.as_ref()?.condition.as_deref()
    }
}

/// Whether the parser will recurse only a few levels. Each takes a parenthesis or a NOT, or comes
/// from a long chain of operators.
fn is_shallow(expression: &str) -> bool {
    let opens_level = |word: &&[u8]| word[0] == b'(' || word.eq_ignore_ascii_case(b"not");
    expression.len() <= 512 && expression.as_bytes().windows(3).filter(opens_level).count() <= 4
}

/// In an unoptimized build, the deepest valid expression takes more stack than a thread has.
fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T, Invalid> + Send) -> Result<T, Invalid> {
    std::thread::scope(|scope| {
        match std::thread::Builder::new().stack_size(64 << 20).spawn_scoped(scope, work) {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(error) => Err(Invalid::new(
                "expression",
                format!("cannot start a thread to parse it: {error}"),
            )),
        }
    })
}

impl fmt::Debug for Filter {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Filter")
            .field("condition", &self.condition())
            .field("region", &self.shape)
            .finish()
    }
}
