//! Refusing a write that would pass a limit, before it has any effect.

use std::sync::Arc;

use super::published::Published;
use super::{Action, Change, Error, Limits};
use crate::collection::{Footprint, ZoneBatch, Zones};
use crate::store::Room;
use crate::support::quota::{Exhausted, Resource};

/// Checks the writes of one commit against the limits, counting those that it has let through.
pub struct Admission {
    limits: Limits,
    room: Room,
    published: Arc<Published>,
    /// Of the writes that it has admitted.
    written: u64,
    added: Footprint,
}

impl Admission {
    pub fn new(limits: Limits, room: Room, published: Arc<Published>) -> Self {
        Self { limits, room, published, written: 0, added: Footprint::default() }
    }

    /// Counts points that were admitted earlier and are not applied yet, as a replica's can be.
    pub fn with_pending(self, pending: Footprint) -> Self {
        Self { added: pending, ..self }
    }

    /// Of the points that it has admitted, and the pending ones.
    pub fn added(&self) -> Footprint {
        self.added
    }

    /// `collections` is their number, and `zones` are those of the change's collection, if it exists.
    pub fn admit(
        &mut self,
        change: &Change,
        collections: usize,
        zones: Option<&Zones>,
    ) -> Result<(), Error> {
        let mut added = self.added;
        let room = match &change.action {
            Action::Create(_) if collections >= self.limits.collections && zones.is_none() => {
                let limit = self.limits.collections;
                return Err(
                    Exhausted { resource: Resource::Collections, limit, can_retry: false }.into()
                );
            }
            Action::Create(_) => self.room.to_add,
            Action::Upsert(points) => {
                let more = Footprint::of_points(points);
                self.check_memory(more)?;
                added = added + more;
                self.room.to_add
            }
            Action::UpsertZones(batch) => {
                self.check_zones(batch, zones.unwrap_or(&Zones::default()))?;
                let more = Footprint::of_zones(batch);
                self.check_memory(more)?;
                added = added + more;
                self.room.to_add
            }
            Action::Drop
            | Action::Delete(_)
            | Action::Expire
            | Action::DeleteZones(_)
            | Action::Events(_) => self.room.to_remove,
        };
        let written = self.written + change.encoded_bytes() as u64;
        if written > room {
            let Room { free, reserve, .. } = self.room;
            return Err(Error::DiskFull { free, reserve });
        }
        self.written = written;
        self.added = added;
        Ok(())
    }

    fn check_zones(&self, batch: &ZoneBatch, zones: &Zones) -> Result<(), Exhausted> {
        let new = batch.zones().iter().filter(|zone| zones.get(&zone.id).is_none()).count();
        let limit = self.limits.zones;
        if new > 0 && zones.len() + new > limit {
            return Err(Exhausted { resource: Resource::Zones, limit, can_retry: false });
        }
        Ok(())
    }

    fn check_memory(&self, more: Footprint) -> Result<(), Exhausted> {
        let memory = &self.published.memory;
        if memory.live() + self.added.live + more.live > self.limits.point_bytes {
            let limit = self.limits.point_bytes;
            return Err(Exhausted { resource: Resource::PointMemory, limit, can_retry: false });
        }
        memory.admit(more, self.added)
    }
}
