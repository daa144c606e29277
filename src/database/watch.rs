//! Live queries.
//!
//! The writer only leaves each new snapshot, and the points that it touched, in a collection's
//! [`Hub`]. While the collection has watchers, a thread takes what has gathered there, marks the
//! watchers that it can affect, and updates those whose client is ready for a message.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::Error;
use super::interests::Interests;
use crate::collection::{Blobs, Changes, Follower, Points, Snapshot, Time, TooMany};

/// With more touched points than this waiting, every watcher runs its query again.
const BACKLOG_BYTES: usize = 32 << 20;
/// After a round the thread rests this long per message, so that many busy watchers get fewer,
/// larger changes and leave the processor to writers.
const REST_PER_MESSAGE: Duration = Duration::from_micros(200);
const MAX_REST: Duration = Duration::from_millis(200);

type Delivery = oneshot::Sender<Result<Changes, Error>>;

enum Command {
    Join(Box<Follower>),
    Ready(Delivery),
    Leave,
}

pub struct Hub {
    name: String,
    inbox: Mutex<Inbox>,
    wake: Condvar,
}

struct Inbox {
    snapshot: Arc<Snapshot>,
    /// The points written, replaced or removed since the last round, unless that is not known.
    touched: Option<Vec<Points>>,
    touched_bytes: usize,
    commands: Vec<(u64, Command)>,
    next_watcher: u64,
    has_news: bool,
    is_running: bool,
    is_deleted: bool,
}

impl Hub {
    pub fn new(name: &str, snapshot: Arc<Snapshot>) -> Self {
        let (touched, touched_bytes, commands, next_watcher, has_news, is_running, is_deleted) =
            Default::default();
        let inbox = Inbox {
            snapshot,
            touched,
            touched_bytes,
            commands,
            next_watcher,
            has_news,
            is_running,
            is_deleted,
        };
        Self { name: name.into(), inbox: Mutex::new(inbox), wake: Condvar::new() }
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        crate::mutex::lock(&self.inbox)
    }

    fn announce(&self, inbox: &mut Inbox) {
        if !std::mem::replace(&mut inbox.has_news, true) {
            self.wake.notify_one();
        }
    }

    /// Returns whether anyone is watching, and so whether the next call should bring `touched`.
    pub fn publish(&self, snapshot: Arc<Snapshot>, touched: Option<Points>) -> bool {
        let inbox = &mut *self.inbox();
        inbox.snapshot = snapshot;
        if inbox.is_running {
            inbox.touched_bytes += touched.as_ref().map_or(0, |points| 256 + points.total_weight());
            match (&mut inbox.touched, touched) {
                (Some(all), Some(more)) if inbox.touched_bytes <= BACKLOG_BYTES => all.push(more),
                _ => inbox.touched = None,
            }
            self.announce(inbox);
        }
        inbox.is_running
    }

    /// Ends every watch, because the collection is gone.
    pub fn close(&self) {
        let inbox = &mut *self.inbox();
        (inbox.is_deleted, inbox.commands) = (true, Vec::new());
        self.announce(inbox);
    }

    pub fn subscribe(self: &Arc<Self>, follower: Follower) -> Result<Subscription, Error> {
        let inbox = &mut *self.inbox();
        if follower.schema() != inbox.snapshot.schema {
            return Err(Error::Recreated(self.name.clone()));
        }
        if !inbox.is_running {
            let (hub, thread) =
                (Arc::clone(self), std::thread::Builder::new().name("nigh-watch".into()));
            let started = thread.spawn(move || Dispatcher::default().run(&hub));
            started.map_err(|error| {
                Error::Exhausted(format!("cannot start a thread for the watch: {error}"))
            })?;
            inbox.is_running = true;
        }
        inbox.next_watcher += 1;
        inbox.commands.push((inbox.next_watcher, Command::Join(Box::new(follower))));
        Ok(Subscription { hub: Arc::clone(self), watcher: inbox.next_watcher })
    }

    fn send(&self, watcher: u64, command: Command) {
        let inbox = &mut *self.inbox();
        if !inbox.is_deleted {
            inbox.commands.push((watcher, command));
            self.announce(inbox);
        }
    }
}

pub struct Subscription {
    hub: Arc<Hub>,
    watcher: u64,
}

impl Subscription {
    /// First the whole answer, then each time the net change since the last call.
    pub async fn next(&mut self) -> Result<Changes, Error> {
        let (delivery, changes) = oneshot::channel();
        self.hub.send(self.watcher, Command::Ready(delivery));
        changes.await.unwrap_or_else(|_| Err(Error::NotFound(self.hub.name.clone())))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.hub.send(self.watcher, Command::Leave);
    }
}

struct Watcher {
    follower: Follower,
    /// The ids that may have changed for it, or `None` if any may have.
    changed: Option<Blobs>,
    delivery: Option<Delivery>,
    is_new: bool,
}

impl Watcher {
    fn is_due(&self) -> bool {
        self.delivery.is_some() && self.changed.as_ref().is_none_or(|ids| ids.len() > 0)
    }
}

#[derive(Default)]
struct Dispatcher {
    watchers: HashMap<u64, Watcher, foldhash::fast::RandomState>,
    interests: Interests,
    /// Watchers that may be due, perhaps more than once.
    stirred: Vec<u64>,
    /// When the last watcher joined. What had expired by then must not come back in a later
    /// snapshot whose write read the clock earlier.
    clock: Time,
}

impl Dispatcher {
    fn run(mut self, hub: &Hub) {
        crate::priority::yield_to_queries();
        loop {
            let waiting =
                hub.wake.wait_while(hub.inbox(), |inbox| !inbox.has_news && !inbox.is_deleted);
            let mut inbox = waiting.unwrap_or_else(PoisonError::into_inner);
            if inbox.is_deleted {
                return;
            }
            let (snapshot, touched) =
                (Arc::clone(&inbox.snapshot), inbox.touched.replace(Vec::new()));
            let commands = std::mem::take(&mut inbox.commands);
            (inbox.has_news, inbox.touched_bytes) = (false, 0);
            drop(inbox);

            let started = Instant::now();
            commands.into_iter().for_each(|(id, command)| self.obey(id, command));
            self.mark(touched);
            let messages = self.deliver(&snapshot.at(self.clock));

            if self.watchers.is_empty() {
                let mut inbox = hub.inbox();
                if inbox.commands.is_empty() {
                    (inbox.is_running, inbox.touched) = (false, None);
                    return;
                }
            }
            drop(snapshot);
            std::thread::sleep((started.elapsed() + REST_PER_MESSAGE * messages).min(MAX_REST));
        }
    }

    fn obey(&mut self, id: u64, command: Command) {
        match command {
            Command::Join(follower) => {
                self.clock = self.clock.max(Time::now());
                self.watchers.insert(
                    id,
                    Watcher { follower: *follower, changed: None, delivery: None, is_new: true },
                );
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

    fn mark(&mut self, touched: Option<Vec<Points>>) {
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
                    let Some(changed) = &mut watcher.changed else { continue };
                    if watcher.follower.area().is_some_and(|area| !area.contains(coordinates)) {
                        continue;
                    }
                    self.stirred.extend((changed.len() == 0).then_some(id));
                    if changed.len() < watcher.follower.useful_hints() {
                        changed.push(points.ids.get(at));
                    } else {
                        // No further write can add to this, so none needs to find it.
                        watcher.changed = None;
                        self.interests.remove(id);
                    }
                }
            }
        }
    }

    /// Returns how many messages it sent.
    fn deliver(&mut self, snapshot: &Arc<Snapshot>) -> u32 {
        let mut messages = 0;
        for id in self.stirred.drain(..) {
            let Some(watcher) = self.watchers.get_mut(&id).filter(|watcher| watcher.is_due())
            else {
                continue;
            };
            let changed = watcher.changed.replace(Blobs::default());
            let outcome = watcher.follower.update(snapshot, changed.as_ref());
            if changed.is_none() {
                self.interests.insert(id, &watcher.follower);
            }
            let is_news = std::mem::take(&mut watcher.is_new)
                || !outcome.as_ref().is_ok_and(Changes::is_empty);
            if let Some(delivery) = watcher.delivery.take_if(|_| is_news) {
                let _ = delivery.send(
                    outcome.map_err(|too_many: TooMany| Error::Exhausted(too_many.to_string())),
                );
                messages += 1;
            }
        }
        messages
    }
}
