//! Marking the watchers that writes can affect, and updating those whose client is ready.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::oneshot;

use super::Error;
use super::clock::Clock;
use super::interests::Interests;
use crate::collection::{Blobs, Changes, Follower, Points, Snapshot, Time, TooMany};
use crate::quota::{Exhausted, Share};

type Delivery = oneshot::Sender<Result<Changes, Error>>;

pub enum Command {
    Join(Box<Watcher>),
    Ready(Delivery),
    Leave,
}

/// One live query, and what has changed for it since its last message.
pub struct Watcher {
    follower: Follower,
    /// The ids that may have changed for it, or `None` if any may have.
    changed: Option<Blobs>,
    delivery: Option<Delivery>,
    is_new: bool,
    /// Covers its filter, the ids of its answer and those in `changed`.
    memory: Share,
    filter_bytes: usize,
}

impl Watcher {
    pub fn new(follower: Follower, memory: Share) -> Self {
        let filter_bytes = memory.amount();
        Self { follower, changed: None, delivery: None, is_new: true, memory, filter_bytes }
    }

    fn charge(&mut self) -> Result<(), Exhausted> {
        // Twice, since a list doubles as it grows.
        let changed = self.changed.as_ref().map_or(0, |ids| 2 * ids.memory());
        self.memory.resize(self.filter_bytes + self.follower.memory() + changed)
    }

    /// Notes an id that may have changed, unless running the query again is now the better way.
    fn hint(&mut self, id: &[u8]) {
        let Some(changed) = &mut self.changed else { return };
        changed.push(id);
        let count = changed.len();
        if count > self.follower.useful_hints() || count % 64 == 0 && self.charge().is_err() {
            self.changed = None;
        }
    }

    fn update(
        &mut self,
        snapshot: &Arc<Snapshot>,
        changed: Option<&Blobs>,
    ) -> Result<Changes, Exhausted> {
        self.follower.most_bytes = self.memory.room().saturating_sub(self.filter_bytes);
        let changes = self.follower.update(snapshot, changed).map_err(|cause| match cause {
            TooMany::Points => Exhausted {
                reason: "MAX_WATCHED_POINTS",
                message: cause.to_string(),
                can_retry: false,
            },
            TooMany::Bytes(bytes) => self.memory.quota().refusal(self.filter_bytes + bytes),
        })?;
        self.charge().map(|()| changes)
    }

    fn is_due(&self) -> bool {
        self.delivery.is_some() && self.changed.as_ref().is_none_or(|ids| ids.len() > 0)
    }
}

/// The watchers of one collection. One thread owns it.
#[derive(Default)]
pub struct Dispatcher {
    watchers: HashMap<u64, Watcher, foldhash::fast::RandomState>,
    interests: Interests,
    /// Watchers that may be due, perhaps more than once.
    stirred: Vec<u64>,
    /// When the last watcher joined. What had expired by then must not come back in a later
    /// snapshot whose write read the clock earlier.
    clock: Time,
}

impl Dispatcher {
    pub fn is_empty(&self) -> bool {
        self.watchers.is_empty()
    }

    pub fn obey(&mut self, id: u64, command: Command, clock: &Clock) {
        match command {
            Command::Join(watcher) => {
                self.clock = clock.earliest();
                self.watchers.insert(id, *watcher);
            }
            Command::Ready(delivery) => {
                if let Some(watcher) = self.watchers.get_mut(&id) {
                    watcher.delivery = Some(delivery);
                    self.stirred.push(id);
                }
            }
            Command::Leave => {
                self.interests.remove(id);
                self.watchers.remove(&id);
            }
        }
    }

    /// `touched` has the points written, replaced or removed, or is `None` if those are not known.
    pub fn mark(&mut self, touched: Option<Vec<Points>>) {
        let Some(touched) = touched else {
            self.watchers.values_mut().for_each(|watcher| watcher.changed = None);
            return self.stirred.extend(self.watchers.keys());
        };
        let mut candidates = Vec::new();
        for points in &touched {
            for at in 0..points.len() {
                let coordinates = points.coordinates(at);
                self.interests.find(coordinates, points.attributes.get(at), &mut candidates);
                for id in candidates.drain(..) {
                    let Some(watcher) = self.watchers.get_mut(&id) else { continue };
                    let Some(changed) = &watcher.changed else { continue };
                    if watcher.follower.area().is_some_and(|area| !area.contains(coordinates)) {
                        continue;
                    }
                    self.stirred.extend((changed.len() == 0).then_some(id));
                    watcher.hint(points.ids.get(at));
                    if watcher.changed.is_none() {
                        // No further write can add to this, so none needs to find it.
                        self.interests.remove(id);
                    }
                }
            }
        }
    }

    /// Returns how many messages it sent.
    pub fn deliver(&mut self, snapshot: Arc<Snapshot>) -> u32 {
        let snapshot = &snapshot.at(self.clock);
        let mut messages = 0;
        for id in self.stirred.drain(..) {
            let Some(watcher) = self.watchers.get_mut(&id).filter(|watcher| watcher.is_due())
            else {
                continue;
            };
            let changed = watcher.changed.replace(Blobs::default());
            let outcome = watcher.update(snapshot, changed.as_ref());
            if changed.is_none() {
                self.interests.insert(id, &watcher.follower);
            }
            let is_news = std::mem::take(&mut watcher.is_new)
                || !outcome.as_ref().is_ok_and(Changes::is_empty);
            let has_failed = outcome.is_err();
            if let Some(delivery) = watcher.delivery.take_if(|_| is_news) {
                let _ = delivery.send(outcome.map_err(Error::from));
                messages += 1;
            }
            // At once, since the ids that it took before it failed are not charged.
            if has_failed {
                self.interests.remove(id);
                self.watchers.remove(&id);
            }
        }
        messages
    }
}
