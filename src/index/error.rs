//! The library's error.

use crate::support::invalid::Invalid;

/// Bad input. The call that returns it has changed nothing.
///
/// ```
/// # use nigh::{Index, Metric, Point};
/// let mut index = Index::new(2, Metric::Haversine)?;
/// let error = index.upsert([Point::new("pole", [0.0, 91.0])]).unwrap_err();
/// assert_eq!(error.field(), "points[0].coordinates[1]");
/// assert!(error.to_string().contains("expected a latitude"));
/// # Ok::<(), nigh::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(transparent)]
pub struct Error(pub(super) Invalid);

impl Error {
    /// The part of the input that is wrong, such as `points[3].id`.
    pub fn field(&self) -> &str {
        self.0.field()
    }

    /// Places the fault inside the argument `name`.
    pub(super) fn within(name: &str) -> impl Fn(Invalid) -> Self {
        move |invalid| Self(invalid.within(name))
    }
}
