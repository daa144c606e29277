//! A batch of points, as columns.

use super::blobs::Blobs;
use super::time::Time;
use crate::kdtree::Schema;

/// Valid points of one schema, in the order in which they were added. An id may occur twice.
#[derive(Clone, Debug, PartialEq)]
pub struct Points {
    pub schema: Schema,
    pub ids: Blobs,
    /// One point after another.
    pub coordinates: Vec<f64>,
    /// See [`super::attributes::to_blob`].
    pub attributes: Blobs,
    /// Points past its end never expire, so it stays empty when none does.
    pub expiries: Vec<Time>,
}

impl Points {
    pub fn new(schema: Schema) -> Self {
        Self {
            schema,
            ids: Blobs::default(),
            coordinates: Vec::new(),
            attributes: Blobs::default(),
            expiries: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// Adds a point that has passed the checks in [`Schema`], [`super::check_id`] and [`super::attributes`].
    #[inline]
    pub fn push(
        &mut self,
        id: &[u8],
        coordinates: impl IntoIterator<Item = f64>,
        attributes: &[u8],
        expiry: Time,
    ) {
        if expiry != Time::NEVER {
            self.expiries.resize(self.len(), Time::NEVER);
            self.expiries.push(expiry);
        }
        self.ids.push(id);
        self.coordinates.extend(coordinates);
        self.attributes.push(attributes);
    }

    #[inline]
    pub fn push_from(&mut self, other: &Self, at: usize) {
        let coordinates = other.coordinates(at).iter().copied();
        self.push(other.ids.get(at), coordinates, other.attributes.get(at), other.expiry(at));
    }

    #[inline]
    pub fn coordinates(&self, at: usize) -> &[f64] {
        &self.coordinates[at * self.schema.dimensions()..][..self.schema.dimensions()]
    }

    #[inline]
    pub fn expiry(&self, at: usize) -> Time {
        self.expiries.get(at).copied().unwrap_or(Time::NEVER)
    }

    /// About what one point takes on disk.
    #[inline]
    pub fn encoded_bytes(&self, at: usize) -> usize {
        self.ids.get(at).len() + self.attributes.get(at).len() + self.fixed_encoded_bytes()
    }

    pub fn total_encoded_bytes(&self) -> usize {
        self.ids.bytes().len()
            + self.attributes.bytes().len()
            + self.len() * self.fixed_encoded_bytes()
    }

    fn fixed_encoded_bytes(&self) -> usize {
        let expiry = if self.expiries.is_empty() { 0 } else { size_of::<Time>() };
        2 + expiry + size_of::<f64>() * self.schema.dimensions()
    }
}
