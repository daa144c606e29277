//! Changing parts of points, if they meet conditions.
//!
//! An update is first *resolved* against the points as they are. That gives whole points, which are
//! then stored and applied like those of any upsert.

use super::attributes::{self, Value};
use super::blobs::Blobs;
use super::filter::Filter;
use super::names::in_id_order;
use super::pending::{Pending, Stored};
use super::points::Points;
use super::time::Time;
use crate::kdtree::Schema;
use crate::support::invalid::{Invalid, quoted};
use crate::support::stop::{self, Stopped};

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
    /// Whether a patch applies even if `only_if` or `newer_by` says otherwise. They are still tested,
    /// so that a trial takes as long as the write will.
    pub assumes_they_hold: bool,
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

/// What an update comes to.
pub struct Resolved {
    /// Each point that it changes, as its last patch leaves it.
    pub points: Points,
    pub skipped: Skipped,
    /// The bytes of the versions that a later patch of the same id replaced.
    pub replaced_bytes: usize,
}

/// One patch that applies.
pub struct Move<'a> {
    pub id: &'a [u8],
    /// `None` if the patch creates the point.
    pub old: Option<&'a Stored<'a>>,
    pub new: &'a Stored<'a>,
    /// What the points that are resolved so far take.
    pub resolved_bytes: usize,
}

/// The updated points would take more than [`MAX_UPDATED_BYTES`].
#[derive(Debug)]
pub struct TooLarge;

/// A point as a patch has left it. Its buffers are used again for the next.
#[derive(Default)]
struct Version {
    coordinates: Vec<f64>,
    attributes: Vec<u8>,
    expiry: Time,
}

impl Version {
    fn stored(&self) -> Stored<'_> {
        let coordinates = self.coordinates[..].into();
        Stored { coordinates, attributes: &self.attributes, expiry: self.expiry }
    }

    fn encoded_bytes(&self, id: &[u8]) -> usize {
        2 + id.len() + size_of_val(&self.coordinates[..]) + self.attributes.len()
    }
}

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
        let do_hold = self.newer_by.is_none_or(is_newer)
            && self.only_if.is_none_or(|it| it.passes(id, &stored.coordinates, stored.attributes));
        do_hold || self.assumes_they_hold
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

    /// Whether any patch has a time under `key`.
    pub fn have_times(&self, key: &str) -> bool {
        self.attributes.iter().any(|blob| matches!(stamp(blob, key), Value::Instant(..)))
    }

    /// Works out what the patches do, each seeing the earlier ones of its id.
    ///
    /// `on_move` is shown each patch that applies, in id order. Only a point's last version is kept, so
    /// repeating an id takes no memory.
    pub fn resolve<E: From<TooLarge> + From<Stopped>>(
        &self,
        conditions: Conditions,
        pending: Pending,
        mut on_move: impl FnMut(Move) -> Result<(), E>,
    ) -> Result<Resolved, E> {
        let mut points = Points::new(self.schema);
        let mut skipped = Skipped::default();
        let mut replaced_bytes = 0;
        // They take as long as those that are kept, so they have the same limit.
        let mut oversized_bytes = 0;
        let most_bytes = if conditions.is_unlimited { usize::MAX } else { MAX_UPDATED_BYTES };
        let region_work =
            conditions.only_if.and_then(|it| it.region.as_ref()).map_or(0, |it| it.memory() / 128);
        let mut latest = Version::default();
        let mut next = Version::default();
        let id_at = |&at: &u32| self.ids.get(at as usize);
        for run in in_id_order(&self.ids).chunk_by(|a, b| id_at(a) == id_at(b)) {
            let id = id_at(&run[0]);
            if conditions.is_elsewhere.is_some_and(|is_elsewhere| is_elsewhere(id)) {
                continue;
            }
            let mut is_updated = false;
            for &at in run {
                let old = if is_updated {
                    Some(latest.stored()).filter(|it| it.expiry > pending.time)
                } else {
                    pending.find(id).map(|address| pending.stored(address))
                };
                let applies = self.patch(at as usize, old.as_ref(), conditions, &mut next);
                let old_bytes = old.as_ref().map_or(0, |it| it.attributes.len());
                stop::check(30 + region_work + old_bytes / 16)?;
                if !applies {
                    skipped.indexes.push(at);
                } else if next.attributes.len() > attributes::MAX_BYTES {
                    skipped.indexes.push(at);
                    skipped.oversized = Some(skipped.oversized.map_or(at, |first| first.min(at)));
                    oversized_bytes += next.attributes.len();
                } else {
                    let resolved_bytes = points.total_encoded_bytes();
                    on_move(Move { id, old: old.as_ref(), new: &next.stored(), resolved_bytes })?;
                    if is_updated {
                        replaced_bytes += latest.encoded_bytes(id);
                    }
                    std::mem::swap(&mut latest, &mut next);
                    is_updated = true;
                }
                let latest_bytes = if is_updated { latest.encoded_bytes(id) } else { 0 };
                let written_bytes = points.total_encoded_bytes() + replaced_bytes + latest_bytes;
                if written_bytes.max(oversized_bytes) > most_bytes {
                    return Err(TooLarge.into());
                }
            }
            if is_updated {
                let Version { coordinates, attributes, expiry } = &latest;
                points.push(id, coordinates.iter().copied(), attributes, *expiry);
            }
        }
        skipped.indexes.sort_unstable();
        Ok(Resolved { points, skipped, replaced_bytes })
    }

    /// Sets `new` to what the patch at an index makes of `old`. Returns false if the patch is skipped.
    fn patch(
        &self,
        at: usize,
        old: Option<&Stored>,
        conditions: Conditions,
        new: &mut Version,
    ) -> bool {
        let position = self.coordinates.get(at);
        let patch = self.attributes.get(at);
        let base = match old {
            Some(old) if conditions.hold(self.ids.get(at), old, patch) => old,
            None if conditions.creates_missing && !position.is_empty() => &Stored::BLANK,
            _ => return false,
        };
        attributes::merge(base.attributes, patch, &mut new.attributes);
        new.coordinates.clear();
        new.coordinates.extend(if position.is_empty() { &base.coordinates[..] } else { position });
        let new_expiry = self.expiries.get(at).copied().filter(|&new| new != Time::NEVER);
        new.expiry = new_expiry.unwrap_or(base.expiry);
        true
    }
}
