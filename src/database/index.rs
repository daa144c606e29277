//! Finding the watchers that a point can matter to, without looking at the others.

use std::collections::{BTreeSet, HashMap};

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use crate::collection::{LiveQuery, attributes};
use crate::geometry::first_three_axes;

type Area = GeomWithData<Rectangle<[f64; 3]>, u64>;

/// How a watcher is indexed.
enum Entry {
    Area(Area),
    /// By the hashes of some attribute values. A point must have one of them to pass the filter.
    Terms(Vec<u64>),
    Everything,
}

/// The watchers of one collection, by region or by a required attribute. The dispatcher owns it.
#[derive(Default)]
pub struct WatcherIndex {
    entries: HashMap<u64, Entry>,
    by_area: RTree<Area>,
    /// Pairs of a hash and a watcher.
    by_term: BTreeSet<(u64, u64)>,
    everything: BTreeSet<u64>,
}

/// Far beyond most data, and small enough that the R-tree's volumes stay finite.
const HORIZON: f64 = 1e50;

fn clamped(point: [f64; 3]) -> [f64; 3] {
    point.map(|value| value.clamp(-HORIZON, HORIZON))
}

impl WatcherIndex {
    /// Adds a watcher, or replaces its entry.
    pub fn insert(&mut self, watcher: u64, query: &LiveQuery) {
        self.remove(watcher);
        let interest = if let Some(region) = query.area() {
            let envelope = region.envelope();
            let [low, mut high] = [0, 1].map(|end| clamped(envelope.map(|extent| extent[end])));
            // An R-tree of flat boxes has no volumes to go by, so unused axes get a thickness.
            high.iter_mut().skip(query.schema().dimensions()).for_each(|end| *end = 1.0);
            let area = Area::new(Rectangle::from_corners(low, high), watcher);
            self.by_area.insert(area);
            Entry::Area(area)
        } else if let Some(anchors) = query.filter().condition.as_ref().and_then(|c| c.anchors()) {
            let hashes: Vec<_> =
                anchors.iter().map(|(key, value)| value.hash_with(key.as_bytes())).collect();
            self.by_term.extend(hashes.iter().map(|&hash| (hash, watcher)));
            Entry::Terms(hashes)
        } else {
            self.everything.insert(watcher);
            Entry::Everything
        };
        self.entries.insert(watcher, interest);
    }

    pub fn remove(&mut self, watcher: u64) {
        match self.entries.remove(&watcher) {
            Some(Entry::Area(area)) => _ = self.by_area.remove(&area),
            Some(Entry::Terms(hashes)) => {
                for hash in hashes {
                    self.by_term.remove(&(hash, watcher));
                }
            }
            Some(Entry::Everything) => _ = self.everything.remove(&watcher),
            None => {}
        }
    }

    /// Adds to `found` at least the watchers whose answer can hold this point.
    pub fn find(&self, coordinates: &[f64], blob: &[u8], found: &mut Vec<u64>) {
        let point = AABB::from_point(clamped(first_three_axes(coordinates.iter().copied())));
        let _ = self.by_area.locate_in_envelope_intersecting_int(point, |area| {
            found.push(area.data);
            std::ops::ControlFlow::<()>::Continue(())
        });
        if !self.by_term.is_empty() {
            attributes::for_each_value(blob, &mut |key, value| {
                let hash = value.hash_with(key);
                found.extend(self.by_term.range((hash, 0)..=(hash, u64::MAX)).map(|pair| pair.1));
            });
        }
        found.extend(&self.everything);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use prost::Message;

    use super::*;
    use crate::collection::{Condition, Filter};
    use crate::geometry::Region;
    use crate::kdtree::{Metric, Schema};

    #[test]
    fn a_point_finds_only_the_watchers_that_it_can_affect() {
        let schema = Schema::new(1, Metric::Euclidean).unwrap();
        let mut index = WatcherIndex::default();
        for at in 0..500u32 {
            let region = Some(Region::ball(schema, &[at.into()], 0.25));
            let condition =
                Condition::compile(&format!("free AND 1 = 1 AND owner = {at}"), &[]).unwrap();
            for (watcher, filter) in
                [(at, Filter::new(None, region)), (1000 + at, Filter::new(condition, None))]
            {
                index.insert(watcher.into(), &LiveQuery::new(schema, Arc::new(filter), None));
            }
        }
        let fields = [("owner".into(), 9.into()), ("free".into(), true.into())].into();
        let mut found = Vec::new();
        index.find(&[7.0], &prost_types::Struct { fields }.encode_to_vec(), &mut found);
        assert_eq!(found, [7, 1009]);
    }
}
