//! All the zones of a collection, by id and by place.

use std::cell::Cell;
use std::sync::Arc;

use super::level::Level;
use super::zone::Zone;
use crate::geometry::{Rect, Vertex, holds};
use crate::kdtree::compare_ids;
use crate::support::quota::Quota;
use crate::support::stop;

/// A level is rebuilt with the smaller ones once it has at most this many times their zones.
const GROWTH: usize = 2;

/// One version of a collection's zones: a few levels, each under half the size of the one before. A write
/// rebuilds only the smallest.
///
/// It is cheap to clone, and any thread may read a clone. Only the latest version may be changed.
#[derive(Clone, Default)]
pub struct Zones {
    levels: Vec<LevelState>,
    version: u64,
    encoded_bytes: usize,
}

/// A level, and how much of it one version has.
#[derive(Clone)]
struct LevelState {
    level: Arc<Level>,
    len: usize,
    memory: usize,
}

impl LevelState {
    fn new(zones: Vec<Arc<Zone>>) -> Self {
        let level = Arc::new(Level::new(zones));
        Self { len: level.zones.len(), memory: level.memory, level }
    }

    /// Whether a quarter of the level is removed, if the zones that are left take `memory`.
    fn is_wasteful_with(&self, memory: usize) -> bool {
        memory < self.level.memory / 4 * 3
    }

    #[inline]
    fn get(&self, at: usize, version: u64) -> Option<&Arc<Zone>> {
        let is_whole = self.len == self.level.zones.len();
        (is_whole || self.level.is_in(at, version)).then(|| &self.level.zones[at])
    }

    fn zones(&self, version: u64) -> impl Iterator<Item = &Arc<Zone>> {
        (0..self.level.zones.len()).filter_map(move |at| self.get(at, version))
    }
}

impl Zones {
    /// The zones are in id order, with no id twice.
    pub fn of(zones: &[Arc<Zone>]) -> Self {
        let mut all = Self::default();
        all.upsert(zones);
        all
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }

    pub fn len(&self) -> usize {
        self.levels.iter().map(|state| state.len).sum()
    }

    /// About what they take on disk.
    pub fn encoded_bytes(&self) -> usize {
        self.encoded_bytes
    }

    /// About what they take in memory.
    pub fn memory(&self) -> usize {
        self.levels.iter().map(|state| state.memory).sum()
    }

    /// The same, with the removed zones that are still in a level.
    pub fn held_memory(&self) -> usize {
        self.levels.iter().map(|state| state.level.memory).sum()
    }

    /// Counts each level against `quota` from now until it is dropped, unless it is counted already.
    pub fn charge_to(&self, quota: &Arc<Quota>) {
        for LevelState { level, .. } in &self.levels {
            level.charge.get_or_init(|| quota.force_reserve(level.memory));
        }
    }

    pub fn get(&self, id: &[u8]) -> Option<&Arc<Zone>> {
        self.levels.iter().find_map(|state| state.get(state.level.find(id)?, self.version))
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Zone>> {
        self.levels.iter().flat_map(|state| state.zones(self.version))
    }

    /// In id order.
    pub fn into_sorted(self) -> impl Iterator<Item = Arc<Zone>> + Send {
        let mut places = vec![0; self.levels.len()];
        std::iter::from_fn(move || {
            let heads = self.levels.iter().zip(&mut places).filter_map(|(state, place)| {
                let mut rest = *place..state.level.zones.len();
                let next = rest.find_map(|at| Some((at, state.get(at, self.version)?)));
                *place = next.map_or(rest.end, |(at, _)| at);
                Some((next?.1, place))
            });
            let (zone, place) = heads.min_by(|(a, _), (b, _)| compare_ids(&a.id, &b.id))?;
            *place += 1;
            Some(Arc::clone(zone))
        })
    }

    /// Shows `visit` at least each zone whose envelope `meets` accepts. That must also accept any box around one.
    #[inline]
    pub fn search<'a>(&'a self, meets: impl Fn(&Rect) -> bool, mut visit: impl FnMut(&'a Zone)) {
        for state in &self.levels {
            state.level.envelopes.search(&meets, &mut |at| {
                // The larger a shape is, the longer it can take to test.
                if let Some(zone) = state.get(at, self.version)
                    && !stop::is_due(zone.shape.memory() / 128)
                {
                    visit(zone);
                }
            });
        }
    }

    /// Sets `found` to the zones that hold a position, in id order.
    pub fn locate<'a>(&'a self, point: Vertex, found: &mut Vec<&'a Zone>) {
        found.clear();
        self.search(
            |rect| holds(rect, point),
            |zone| {
                if zone.shape.contains(point) {
                    found.push(zone);
                }
            },
        );
        found.sort_unstable_by(|a, b| compare_ids(&a.id, &b.id));
    }

    /// Whether at most this many zones are near a position. It stops as soon as it knows.
    pub fn has_at_most(&self, most: usize, point: Vertex) -> bool {
        let count = Cell::new(0);
        self.search(
            |rect| count.get() <= most && holds(rect, point),
            |_| count.set(count.get() + 1),
        );
        count.get() <= most
    }

    /// At least the number of zones that are indexed again by a write which removes the zones with
    /// these ids, and adds `added`.
    pub fn rebuilt_by<'a>(&self, ids: impl Iterator<Item = &'a [u8]>, added: usize) -> usize {
        let removed: Vec<_> = ids.filter_map(|id| self.get(id)).collect();
        let removed_memory: usize = removed.iter().map(|zone| zone.memory()).sum();
        let mut rebuilt = added;
        let mut kept = Vec::new();
        for state in &self.levels {
            if state.is_wasteful_with(state.memory.saturating_sub(removed_memory)) {
                rebuilt += state.len;
            } else {
                kept.push(state.len);
            }
        }
        while let Some(len) = kept.pop_if(|len| *len <= GROWTH * rebuilt + removed.len()) {
            rebuilt += len;
        }
        rebuilt
    }

    /// The zones are in id order, with no id twice.
    pub fn upsert(&mut self, zones: &[Arc<Zone>]) {
        self.remove(zones.iter().map(|zone| &zone.id[..]));
        self.encoded_bytes += zones.iter().map(|zone| zone.encoded_bytes()).sum::<usize>();
        self.rebuild(zones.to_vec());
    }

    /// Returns how many zones it removed.
    pub fn delete<'a>(&mut self, ids: impl Iterator<Item = &'a [u8]>) -> usize {
        let before = self.len();
        self.remove(ids);
        self.rebuild(Vec::new());
        before - self.len()
    }

    /// Starts a new version, without these.
    fn remove<'a>(&mut self, ids: impl Iterator<Item = &'a [u8]>) {
        self.version += 1;
        for id in ids {
            for LevelState { level, len, memory } in &mut self.levels {
                if let Some(at) = level.find(id).filter(|&at| level.is_in(at, self.version)) {
                    level.remove_from(at, self.version);
                    *len -= 1;
                    *memory -= level.zones[at].memory();
                    self.encoded_bytes -= level.zones[at].encoded_bytes();
                }
            }
        }
    }

    /// Makes one level of new zones, the small levels, and those of which a quarter is removed.
    fn rebuild(&mut self, mut zones: Vec<Arc<Zone>>) {
        let is_wasteful = |state: &mut LevelState| state.is_wasteful_with(state.memory);
        for state in self.levels.extract_if(.., is_wasteful) {
            zones.extend(state.zones(self.version).cloned());
        }
        while let Some(state) = self.levels.pop_if(|state| state.len <= GROWTH * zones.len()) {
            zones.extend(state.zones(self.version).cloned());
        }
        if !zones.is_empty() {
            // The runs are in order already, which a stable sort makes use of.
            zones.sort_by(|a, b| compare_ids(&a.id, &b.id));
            self.levels.push(LevelState::new(zones));
        }
    }
}
