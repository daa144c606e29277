//! A point as files hold it.

use prost_types::{Struct, Timestamp};

use crate::kdtree::Schema;

/// What a reader makes of a row, and what a writer makes a row of.
#[derive(Default)]
pub struct Point {
    pub id: String,
    /// Empty if only the id is known.
    pub coordinates: Vec<f64>,
    pub attributes: Option<Struct>,
    pub expire_time: Option<Timestamp>,
}

/// Such as `3-D euclidean`, for a message.
pub fn describe_schema(schema: Schema) -> String {
    let metric = schema.metric();
    match metric.fixed_dimensions() {
        Some(_) => metric.name().into(),
        None => format!("{}-D {}", schema.dimensions(), metric.name()),
    }
}
