//! Changing parts of points, if they meet conditions.
//!
//! An update is first *resolved* against the points as they are. That gives whole points, which are
//! then stored and applied like those of any upsert.

use std::collections::HashMap;

use super::attributes::{self, Value};
use super::blobs::Blobs;
use super::filter::Filter;
use super::pending::{Pending, Stored};
use super::points::Points;
use super::time::Time;
use crate::kdtree::Schema;
use crate::support::invalid::{Invalid, quoted};

/// A small request can name many large points, and each is written whole.
pub const MAX_UPDATED_BYTES: usize = 128 << 20;

/// Valid changes to points of one schema, in order. An id may occur twice.
#[derive(Clone, Debug, PartialEq)]
pub struct Patches {
    pub schema: Schema,
    pub ids: Blobs,
    /// An empty one keeps the position.
    pub coordinates: Blobs<f64>,
    /// See [`attributes::merge`]. An empty one keeps the attributes.
    pub attributes: Blobs,
    /// [`Time::NEVER`] keeps the expiry, and so does being past the end of this.
    pub expiries: Vec<Time>,
}

/// Which patches of an update apply.
#[derive(Clone, Copy, Default)]
pub struct Conditions<'a> {
    /// The stored point must pass it.
    pub only_if: Option<&'a Filter>,
    /// The key whose value must be later than the stored one.
    pub newer_by: Option<&'a str>,
    pub creates_missing: bool,
    /// Tells the ids that other nodes hold. Their patches are neither applied nor skipped.
    pub is_elsewhere: Option<IdTest<'a>>,
    /// Whether the updated points may take more than [`MAX_UPDATED_BYTES`].
    pub is_unlimited: bool,
}

type IdTest<'a> = &'a dyn Fn(&[u8]) -> bool;

/// The patches that did not apply.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Skipped {
    /// Ascending.
    pub indexes: Vec<u32>,
    /// The first that would have made its point's attributes too large.
    pub oversized: Option<u32>,
}

/// The updated points would take more than [`MAX_UPDATED_BYTES`].
#[derive(Debug)]
pub struct TooLarge;

/// The number or the instant by which `newer_by` orders, or any other value as it is.
fn stamp<'a>(blob: &'a [u8], key: &str) -> Value<'a> {
    let value = attributes::get(blob, key.as_bytes()).unwrap_or(Value::Null);
    value.instant().unwrap_or(value)
}

impl Conditions<'_> {
    /// `patch` is the blob of the patch's attributes.
    fn hold(&self, id: &[u8], stored: &Stored, patch: &[u8]) -> bool {
        let is_newer = |key| {
            let [old, new] = [stored.attributes, patch].map(|blob| stamp(blob, key));
            old == Value::Null || old.kind() == new.kind() && new.compare(old).is_gt()
        };
        self.newer_by.is_none_or(is_newer)
            && self.only_if.is_none_or(|it| it.passes(id, &stored.coordinates, stored.attributes))
    }
}

impl Patches {
    pub fn new(schema: Schema) -> Self {
        Self {
            schema,
            ids: Blobs::default(),
            coordinates: Blobs::default(),
            attributes: Blobs::default(),
            expiries: Vec::new(),
        }
    }

    /// Adds a patch whose parts have passed the checks of a point's.
    pub fn push(&mut self, id: &[u8], coordinates: &[f64], attributes: &[u8], expiry: Time) {
        if expiry != Time::NEVER {
            self.expiries.resize(self.ids.len(), Time::NEVER);
            self.expiries.push(expiry);
        }
        self.ids.push(id);
        self.coordinates.push(coordinates);
        self.attributes.push(attributes);
    }

    /// About what they take in a message.
    pub fn encoded_bytes(&self) -> usize {
        self.ids.bytes().len()
            + self.attributes.bytes().len()
            + size_of_val(self.coordinates.bytes())
            + size_of_val(&self.expiries[..])
            + 3 * self.ids.len()
    }

    /// Checks that every patch has a value under `key` by which it can be ordered.
    pub fn check_stamps(&self, key: &str) -> Result<(), Invalid> {
        for (at, blob) in self.attributes.iter().enumerate() {
            let got = match stamp(blob, key) {
                Value::Number(_) | Value::Instant(..) => continue,
                Value::Null => "none".into(),
                Value::Text(text) => quoted(text),
                _ => "another type".into(),
            };
            return Err(Invalid::new(
                format!("points[{at}].attributes[{}]", quoted(key)),
                format!(
                    "got {got}, expected a number or an RFC 3339 time with its offset, for newer_by"
                ),
            ));
        }
        Ok(())
    }

    /// The points that result from applying these, each seeing the ones before it.
    pub fn resolve(
        &self,
        conditions: Conditions,
        pending: Pending,
    ) -> Result<(Points, Skipped), TooLarge> {
        let mut points = Points::new(self.schema);
        let mut skipped = Skipped::default();
        // The index in `points` of each id's latest.
        let mut updated = HashMap::with_hasher(foldhash::fast::RandomState::default());
        let mut coordinates = Vec::new();
        let mut merged = Vec::new();
        // They take as long as those that are kept, so they count towards the limit too.
        let mut oversized_bytes = 0;
        let most_bytes = if conditions.is_unlimited { usize::MAX } else { MAX_UPDATED_BYTES };
        for (at, id) in self.ids.iter().enumerate() {
            if conditions.is_elsewhere.is_some_and(|is_elsewhere| is_elsewhere(id)) {
                continue;
            }
            let position = self.coordinates.get(at);
            let patch = self.attributes.get(at);
            let stored = match updated.get(id) {
                Some(&earlier) => {
                    Some(Stored::of(&points, earlier)).filter(|it| it.expiry > pending.time)
                }
                None => pending.find(id).map(|address| pending.stored(address)),
            };
            let base = match stored {
                Some(stored) if conditions.hold(id, &stored, patch) => stored,
                None if conditions.creates_missing && !position.is_empty() => Stored::BLANK,
                _ => {
                    skipped.indexes.push(at as u32);
                    continue;
                }
            };
            attributes::merge(base.attributes, patch, &mut merged);
            if merged.len() > attributes::MAX_BYTES {
                skipped.indexes.push(at as u32);
                skipped.oversized.get_or_insert(at as u32);
                oversized_bytes += merged.len();
                if oversized_bytes > most_bytes {
                    return Err(TooLarge);
                }
                continue;
            }
            coordinates.clear();
            coordinates.extend(if position.is_empty() { &base.coordinates[..] } else { position });
            let new_expiry = self.expiries.get(at).copied().filter(|&new| new != Time::NEVER);
            let expiry = new_expiry.unwrap_or(base.expiry);

            if at + 1 < self.ids.len() {
                updated.insert(id, points.len());
            }
            points.push(id, coordinates.iter().copied(), &merged, expiry);
            if points.total_encoded_bytes() > most_bytes {
                return Err(TooLarge);
            }
        }
        Ok((points, skipped))
    }
}
