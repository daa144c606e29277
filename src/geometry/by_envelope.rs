//! Finding the parts or the holes of a shape that are near a place.

use std::ops::ControlFlow::{Break, Continue};

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::predicates::{Rect, Vertex};

/// Some items, to be found by the boxes around them.
pub enum ByEnvelope<T> {
    /// Most shapes have one part, and there may be millions of them.
    One(T),
    Many(RTree<GeomWithData<Rectangle<Vertex>, T>>),
}

impl<T> ByEnvelope<T> {
    pub fn new(items: impl IntoIterator<Item = T>, envelope: impl Fn(&T) -> Rect) -> Self {
        let items = match <[T; 1]>::try_from(Vec::from_iter(items)) {
            Ok([only]) => return Self::One(only),
            Err(items) => items,
        };
        let boxed = items
            .into_iter()
            .map(|item| GeomWithData::new(Rectangle::from_aabb(corners(&envelope(&item))), item));
        Self::Many(RTree::bulk_load(boxed.collect()))
    }

    /// Whether `test` is true of any item. It must be false of those whose box does not meet `near`.
    pub fn any(&self, near: &Rect, mut test: impl FnMut(&T) -> bool) -> bool {
        let tree = match self {
            Self::One(only) => return test(only),
            Self::Many(tree) => tree,
        };
        let found = tree.locate_in_envelope_intersecting_int(corners(near), |item| {
            if test(&item.data) { Break(()) } else { Continue(()) }
        });
        found.is_break()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let (one, many) = match self {
            Self::One(only) => (Some(only), None),
            Self::Many(tree) => (None, Some(tree)),
        };
        one.into_iter().chain(many.into_iter().flatten().map(|item| &item.data))
    }
}

fn corners(&[[west, east], [south, north]]: &Rect) -> AABB<Vertex> {
    AABB::from_corners([west, south], [east, north])
}
