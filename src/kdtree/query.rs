//! What a search is asked.

/// What to search for. Its coordinates must be valid for the forest.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    /// As a client gives them. Within a search, and for a batch, the position that they stand for.
    pub coordinates: &'a [f64],
    /// At least 1.
    pub k: usize,
    pub max_distance: Option<f64>,
    pub after: Option<After<'a>>,
}

/// Leaves out this point and all that come before it.
#[derive(Clone, Copy)]
pub struct After<'a> {
    pub distance: f64,
    pub id: &'a [u8],
}
