//! A filter with both of its parts.

use std::sync::Arc;

use super::condition::{Condition, Test};
use crate::collection::zones::Zones;
use crate::geometry::Region;
use crate::support::quota::Reservation;

/// Passes the points that pass both parts. It is immutable, and can be shared between threads.
#[derive(Default)]
pub struct Filter {
    pub condition: Option<Arc<Condition>>,
    pub region: Option<Region>,
    /// The id of the zone that is its region. Such a filter is used only through [`Self::among`].
    pub zone: Option<String>,
    /// On a server, it counts the filter's memory for as long as that exists. The large lists of rows that
    /// are made for the filter count against the same quota.
    pub charge: Option<Arc<Reservation>>,
}

/// The id of a zone that a filter names, and that the collection does not have.
#[derive(Debug)]
pub struct UnknownZone(pub String);

impl Filter {
    pub fn new(condition: Option<Condition>, region: Option<Region>) -> Self {
        Self { condition: condition.map(Arc::new), region, ..Self::default() }
    }

    /// Whether it has neither part, and so passes every point.
    pub fn is_blank(&self) -> bool {
        self.condition.is_none() && self.region.is_none() && self.zone.is_none()
    }

    /// With its zone, if it names one, as that is in one version of the zones.
    pub fn among(self: &Arc<Self>, zones: &Zones) -> Result<Arc<Self>, UnknownZone> {
        let Some(id) = &self.zone else { return Ok(Arc::clone(self)) };
        let zone = zones.get(id.as_bytes()).ok_or_else(|| UnknownZone(id.clone()))?;
        let region = Some(Region::Shape(Arc::clone(&zone.shape)));
        let Self { condition, zone, charge, .. } = &**self;
        Ok(Arc::new(Self {
            condition: condition.clone(),
            region,
            zone: zone.clone(),
            charge: charge.clone(),
        }))
    }

    /// Tests one point without any index. `attributes` is its stored blob.
    pub fn passes(&self, id: &[u8], coordinates: &[f64], attributes: &[u8]) -> bool {
        self.condition.as_ref().is_none_or(|condition| condition.holds(id, attributes))
            && self.region.as_ref().is_none_or(|region| region.contains(coordinates))
    }

    fn has_test(&self, passes: impl Fn(&Test) -> bool) -> bool {
        self.condition.as_deref().is_some_and(|condition| condition.has_test(&passes))
    }

    /// Whether it compares with a time, as an instant or as text.
    pub fn compares_times(&self) -> bool {
        self.has_test(|test| test.has_instant() || test.time_as_text().is_some())
    }

    /// Whether it compares instants, or has a shape that is [revised](crate::geometry::Shape::is_revised).
    pub fn is_revised(&self) -> bool {
        self.has_test(Test::has_instant)
            || matches!(&self.region, Some(Region::Shape(shape)) if shape.is_revised)
    }

    /// Whether testing one point can take long, however short the filter's text is.
    pub fn may_be_slow(&self) -> bool {
        self.has_test(Test::is_slow)
    }

    /// About what it takes.
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.condition.as_deref().map_or(0, Condition::memory)
            + self.region.as_ref().map_or(0, Region::memory)
    }
}
