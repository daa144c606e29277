//! Marking the watchers that writes can affect, and updating those whose client is ready.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::oneshot;

use super::Error;
use super::clock::Clock;
use super::index::WatcherIndex;
use crate::collection::{Blobs, Changes, LiveQuery, Points, Snapshot, Time, TooMany};
use crate::support::quota::{Exhausted, Reservation};

type Delivery = oneshot::Sender<Result<Changes, Error>>;

/// What a watcher's client tells the dispatcher.
pub enum Command {
    Join(Box<Watcher>),
    Ready(Delivery),
    /// The next delivery is wanted even if nothing has changed.
    Report,
    Leave,
}

/// One live query, and what has changed for it since its last message.
pub struct Watcher {
    query: LiveQuery,
    /// The ids that may have changed for it, or `None` if any may have.
    changed: Option<Blobs>,
    delivery: Option<Delivery>,
    /// Whether its next message is due even if it is empty.
    must_report: bool,
    /// Covers its filter, the ids of its answer and those in `changed`.
    memory: Reservation,
    filter_bytes: usize,
}

impl Watcher {
    pub fn new(query: LiveQuery, memory: Reservation) -> Self {
        let filter_bytes = memory.amount();
        Self { query, changed: None, delivery: None, must_report: true, memory, filter_bytes }
    }

    fn charge(&mut self) -> Result<(), Exhausted> {
        // Twice, since a list doubles as it grows.
        let changed = self.changed.as_ref().map_or(0, |ids| 2 * ids.memory());
        self.memory.resize(self.filter_bytes + self.query.memory() + changed)
    }

    /// Notes an id that may have changed, unless running the query again is now the better way.
    fn hint(&mut self, id: &[u8]) {
        let Some(changed) = &mut self.changed else { return };
        changed.push(id);
        let count = changed.len();
        if count > self.query.useful_hints() || count % 64 == 0 && self.charge().is_err() {
            self.changed = None;
        }
    }

    fn update(
        &mut self,
        snapshot: &Arc<Snapshot>,
        changed: Option<&Blobs>,
    ) -> Result<Changes, Error> {
        if changed.is_none() {
            self.query.follow_zone(snapshot)?;
        }
        self.query.max_bytes = self.memory.room().saturating_sub(self.filter_bytes);
        let changes = self.query.update(snapshot, changed).map_err(|cause| match cause {
            TooMany::Points => Error::TooManyWatched,
            TooMany::Bytes(bytes) => self.memory.quota().refusal(self.filter_bytes + bytes).into(),
        })?;
        self.charge()?;
        Ok(changes)
    }

    fn is_due(&self) -> bool {
        let has_changes = self.changed.as_ref().is_none_or(|ids| ids.len() > 0);
        self.delivery.is_some() && (has_changes || self.must_report)
    }
}

/// The watchers of one collection. One thread owns it.
#[derive(Default)]
pub struct Dispatcher {
    watchers: HashMap<u64, Watcher, foldhash::fast::RandomState>,
    index: WatcherIndex,
    /// Watchers that may be due, perhaps more than once.
    pending: Vec<u64>,
    /// When the last watcher joined. What had expired by then must not come back in a later
    /// snapshot whose write read the clock earlier.
    clock: Time,
}

impl Dispatcher {
    pub fn is_empty(&self) -> bool {
        self.watchers.is_empty()
    }

    pub fn handle(&mut self, id: u64, command: Command, clock: &Clock) {
        match command {
            Command::Join(watcher) => {
                self.clock = clock.earliest();
                self.watchers.insert(id, *watcher);
            }
            Command::Ready(delivery) => {
                if let Some(watcher) = self.watchers.get_mut(&id) {
                    watcher.delivery = Some(delivery);
                    self.pending.push(id);
                }
            }
            Command::Report => {
                if let Some(watcher) = self.watchers.get_mut(&id) {
                    watcher.must_report = true;
                    self.pending.push(id);
                }
            }
            Command::Leave => {
                self.index.remove(id);
                self.watchers.remove(&id);
            }
        }
    }

    /// `touched` has the points written, replaced or removed, or is `None` if those are not known.
    pub fn mark(&mut self, touched: Option<Vec<Points>>) {
        let Some(touched) = touched else {
            self.watchers.values_mut().for_each(|watcher| watcher.changed = None);
            self.pending.extend(self.watchers.keys());
            return;
        };
        let mut candidates = Vec::new();
        for points in &touched {
            for at in 0..points.len() {
                let coordinates = points.coordinates(at);
                self.index.find(coordinates, points.attributes.get(at), &mut candidates);
                for id in candidates.drain(..) {
                    let Some(watcher) = self.watchers.get_mut(&id) else { continue };
                    let Some(changed) = &watcher.changed else { continue };
                    if watcher.query.area().is_some_and(|area| !area.contains(coordinates)) {
                        continue;
                    }
                    if changed.len() == 0 {
                        self.pending.push(id);
                    }
                    watcher.hint(points.ids.get(at));
                    if watcher.changed.is_none() {
                        // No further write can add to this, so none needs to find it.
                        self.index.remove(id);
                    }
                }
            }
        }
    }

    /// Returns how many messages it sent.
    pub fn deliver(&mut self, snapshot: Arc<Snapshot>) -> u32 {
        let snapshot = &snapshot.at(self.clock);
        let mut messages = 0;
        for id in self.pending.drain(..) {
            let Some(watcher) = self.watchers.get_mut(&id).filter(|watcher| watcher.is_due())
            else {
                continue;
            };
            let changed = watcher.changed.replace(Blobs::default());
            let outcome = watcher.update(snapshot, changed.as_ref());
            if changed.is_none() {
                self.index.insert(id, &watcher.query);
            }
            let should_send = std::mem::take(&mut watcher.must_report)
                || !outcome.as_ref().is_ok_and(Changes::is_empty);
            let has_failed = outcome.is_err();
            if let Some(delivery) = watcher.delivery.take_if(|_| should_send) {
                let _ = delivery.send(outcome);
                messages += 1;
            }
            // At once, since the ids that it took before it failed are not charged.
            if has_failed {
                self.index.remove(id);
                self.watchers.remove(&id);
            }
        }
        messages
    }
}
