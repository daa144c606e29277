//! The points as the next write finds them: those in trees, and those written since the last snapshot.

use std::borrow::Cow;
use std::sync::Arc;

use super::blobs::Blobs;
use super::editor::Editor;
use super::events::EventPoint;
use super::filter::Filter;
use super::points::Points;
use super::time::Time;
use super::view::{ScanCursor, View};
use crate::geometry::{Region, Shape, first_three_axes};
use crate::kdtree::{RowAddress, compare_ids};
use crate::support::stop;

/// Where a point is, until its editor next changes.
#[derive(Clone, Copy)]
pub enum Address {
    Row(RowAddress),
    Fresh(u32),
}

/// The parts of a point besides its id.
pub struct Stored<'a> {
    pub coordinates: Cow<'a, [f64]>,
    pub attributes: &'a [u8],
    pub expiry: Time,
}

impl<'a> Stored<'a> {
    /// What a new point starts from.
    pub const BLANK: Self =
        Self { coordinates: Cow::Borrowed(&[]), attributes: &[], expiry: Time::NEVER };

    /// For a point of two dimensions.
    pub fn with_id(&self, id: &'a [u8]) -> EventPoint<'a> {
        let Self { ref coordinates, attributes, expiry } = *self;
        EventPoint { id, coordinates: [coordinates[0], coordinates[1]], attributes, expiry }
    }

    pub fn of(points: &'a Points, at: usize) -> Self {
        let coordinates = points.coordinates(at).into();
        Self { coordinates, attributes: points.attributes.get(at), expiry: points.expiry(at) }
    }
}

/// What a write at `time` would find. The points that expire by then do not exist for it.
///
/// No answer depends on which points are in trees, since replicas differ in that.
#[derive(Clone, Copy)]
pub struct Pending<'a> {
    pub editor: &'a Editor,
    pub time: Time,
}

impl<'a> Pending<'a> {
    pub fn id(self, address: Address) -> &'a [u8] {
        match address {
            Address::Row(row) => self.editor.indexed().row(row).id(),
            Address::Fresh(at) => self.editor.fresh().ids.get(at as usize),
        }
    }

    fn outlives(self, address: Address) -> bool {
        let expiry = match address {
            Address::Row(row) => self.editor.indexed().row(row).expiry(),
            Address::Fresh(at) => self.editor.fresh().expiry(at as usize),
        };
        expiry > self.time
    }

    pub fn stored(self, address: Address) -> Stored<'a> {
        match address {
            Address::Fresh(at) => Stored::of(self.editor.fresh(), at as usize),
            Address::Row(row) => {
                let row = self.editor.indexed().row(row);
                let coordinates = row.coordinates().collect();
                Stored { coordinates, attributes: row.attributes(), expiry: row.expiry() }
            }
        }
    }

    /// For a collection of two dimensions.
    pub fn point(self, address: Address) -> EventPoint<'a> {
        match address {
            Address::Fresh(at) => EventPoint::of(self.editor.fresh(), at as usize),
            Address::Row(row) => {
                let row = self.editor.indexed().row(row);
                let [x, y, _] = first_three_axes(row.coordinates());
                let attributes = row.attributes();
                EventPoint { id: row.id(), coordinates: [x, y], attributes, expiry: row.expiry() }
            }
        }
    }

    pub fn find(self, id: &[u8]) -> Option<Address> {
        let fresh = self.editor.find_fresh(id).map(Address::Fresh);
        let found = fresh.or_else(|| self.editor.indexed().find(id).map(Address::Row));
        found.filter(|&address| self.outlives(address))
    }

    /// The points that this write is the first to find expired. The editor must have sorted them.
    pub fn expiring(self) -> Vec<Address> {
        let rows = self.editor.indexed().expiring_by(self.time).map(Address::Row);
        let rows = rows.take_while(|_| !stop::is_due(10));
        rows.chain(self.editor.fresh_expiring_by(self.time).map(Address::Fresh)).collect()
    }

    fn fresh(self) -> impl Iterator<Item = Address> + 'a {
        self.editor.live_fresh().map(Address::Fresh).take_while(|_| !stop::is_due(50))
    }

    fn rows_passing(self, view: View) -> impl Iterator<Item = Address> + 'a {
        let mut cursor = ScanCursor::default();
        let rows = std::iter::from_fn(move || view.peek(&mut cursor).inspect(|_| cursor.advance()));
        rows.map(Address::Row).filter(move |&address| self.outlives(address))
    }

    /// The ids of the points that pass a filter, in no fixed order.
    pub fn ids_passing(self, filter: &Arc<Filter>) -> Blobs {
        let view =
            View::filtered(Arc::new(self.editor.indexed().clone()), Some(Arc::clone(filter)));
        let fresh = self.fresh().filter(|&address| {
            let point = self.stored(address);
            self.outlives(address)
                && filter.passes(self.id(address), &point.coordinates, point.attributes)
        });
        self.rows_passing(view).chain(fresh).map(|address| self.id(address)).collect()
    }

    /// At least the points that are in any of some shapes. One may be listed twice.
    pub fn near<'b>(self, shapes: impl Iterator<Item = &'b Arc<Shape>>) -> Vec<Address> {
        let snapshot = Arc::new(self.editor.indexed().clone());
        let mut found = Vec::new();
        for shape in shapes.take_while(|_| snapshot.len() > 0) {
            let region = Some(Region::Shape(Arc::clone(shape)));
            let filter = Arc::new(Filter { region, ..Filter::default() });
            let inside = self.rows_passing(View::filtered(Arc::clone(&snapshot), Some(filter)));
            found.extend(inside.take(snapshot.len() - found.len()));
            if found.len() == snapshot.len() {
                // The shapes overlap so much that it is cheaper to take every point.
                found.clear();
                found.extend(self.rows_passing(View::new(Arc::clone(&snapshot))));
                break;
            }
        }
        found.extend(self.fresh().filter(|&address| self.outlives(address)));
        found
    }

    /// In id order, and each once.
    pub fn sorted(self, mut addresses: Vec<Address>) -> Vec<Address> {
        addresses.sort_unstable_by(|&a, &b| compare_ids(self.id(a), self.id(b)));
        addresses.dedup_by_key(|address| self.id(*address));
        addresses
    }
}
