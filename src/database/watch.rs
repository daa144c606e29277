//! Live queries.
//!
//! The writer only leaves each new snapshot, and the points that it touched, in a collection's
//! [`WatchHub`]. While the collection has watchers, a thread takes what has gathered there, and hands
//! it to a [`Dispatcher`].

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::Error;
use super::clock::Clock;
use super::dispatcher::{Command, Dispatcher, Watcher};
use crate::collection::{Changes, LiveQuery, Points, Snapshot};
use crate::support::panics;
use crate::support::priority::{self, Work};
use crate::support::quota::Reservation;

/// With more touched points than this waiting, every watcher runs its query again.
const BACKLOG_BYTES: usize = 32 << 20;
/// After a round the thread rests this long per message, so that many busy watchers get fewer,
/// larger changes and leave the processor to writers.
const REST_PER_MESSAGE: Duration = Duration::from_micros(200);
const MAX_REST: Duration = Duration::from_millis(200);

/// Where the writer and a collection's watchers meet. Any thread may use it.
pub struct WatchHub {
    name: String,
    inbox: Mutex<Inbox>,
    wake: Condvar,
    clock: Arc<Clock>,
}

struct Inbox {
    snapshot: Arc<Snapshot>,
    /// The points written, replaced or removed since the last round, unless that is not known.
    touched: Option<Vec<Points>>,
    touched_bytes: usize,
    commands: Vec<(u64, Command)>,
    next_watcher: u64,
    has_work: bool,
    is_running: bool,
    is_deleted: bool,
}

impl WatchHub {
    pub fn new(name: &str, snapshot: Arc<Snapshot>, clock: Arc<Clock>) -> Self {
        let inbox = Inbox {
            snapshot,
            touched: None,
            touched_bytes: 0,
            commands: Vec::new(),
            next_watcher: 0,
            has_work: false,
            is_running: false,
            is_deleted: false,
        };
        Self { name: name.into(), inbox: Mutex::new(inbox), wake: Condvar::new(), clock }
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        crate::support::mutex::lock(&self.inbox)
    }

    fn wake_dispatcher(&self, inbox: &mut Inbox) {
        if !std::mem::replace(&mut inbox.has_work, true) {
            self.wake.notify_one();
        }
    }

    /// Returns whether anyone is watching, and so whether the next call should bring `touched`.
    pub fn publish(&self, snapshot: Arc<Snapshot>, touched: Option<Points>) -> bool {
        let inbox = &mut *self.inbox();
        inbox.snapshot = snapshot;
        if inbox.is_running {
            inbox.touched_bytes +=
                touched.as_ref().map_or(0, |points| 256 + points.total_encoded_bytes());
            match (&mut inbox.touched, touched) {
                (Some(all), Some(more)) if inbox.touched_bytes <= BACKLOG_BYTES => all.push(more),
                _ => inbox.touched = None,
            }
            self.wake_dispatcher(inbox);
        }
        inbox.is_running
    }

    /// Ends every watch, because the collection is gone.
    pub fn close(&self) {
        let inbox = &mut *self.inbox();
        inbox.is_deleted = true;
        inbox.commands = Vec::new();
        // A client that has stopped reading must not keep the trees.
        inbox.snapshot = Arc::new(Snapshot::empty(inbox.snapshot.schema));
        self.wake_dispatcher(inbox);
    }

    pub fn subscribe(
        self: &Arc<Self>,
        query: LiveQuery,
        memory: Reservation,
    ) -> Result<Subscription, Error> {
        let inbox = &mut *self.inbox();
        if query.schema() != inbox.snapshot.schema {
            return Err(Error::Recreated(self.name.clone()));
        }
        if !inbox.is_running {
            let hub = Arc::clone(self);
            let thread = std::thread::Builder::new().name("nigh-watch".into());
            let started = thread.spawn(move || hub.run());
            started.map_err(|error| Error::OutOfThreads(error.to_string()))?;
            inbox.is_running = true;
        }
        inbox.next_watcher += 1;
        inbox
            .commands
            .push((inbox.next_watcher, Command::Join(Box::new(Watcher::new(query, memory)))));
        Ok(Subscription { hub: Arc::clone(self), watcher: inbox.next_watcher, awaited: None })
    }

    /// The thread of the collection's watchers. It ends with the last of them.
    fn run(&self) {
        priority::set(Work::Background);
        // After a panic, the watchers that it had are ended, and new ones start afresh.
        while panics::catch(|| self.dispatch()).is_err() {
            self.inbox().has_work = true;
        }
    }

    fn dispatch(&self) {
        let mut dispatcher = Dispatcher::default();
        loop {
            let waiting =
                self.wake.wait_while(self.inbox(), |inbox| !inbox.has_work && !inbox.is_deleted);
            let mut inbox = waiting.unwrap_or_else(PoisonError::into_inner);
            if inbox.is_deleted {
                return;
            }
            let snapshot = Arc::clone(&inbox.snapshot);
            let touched = inbox.touched.replace(Vec::new());
            let commands = std::mem::take(&mut inbox.commands);
            inbox.has_work = false;
            inbox.touched_bytes = 0;
            drop(inbox);

            let started = Instant::now();
            for (id, command) in commands {
                dispatcher.handle(id, command, &self.clock);
            }
            dispatcher.mark(touched);
            let messages = dispatcher.deliver(snapshot);

            if dispatcher.is_empty() {
                let mut inbox = self.inbox();
                if inbox.commands.is_empty() {
                    inbox.is_running = false;
                    inbox.touched = None;
                    return;
                }
            }
            std::thread::sleep((started.elapsed() + REST_PER_MESSAGE * messages).min(MAX_REST));
        }
    }

    /// Why a watcher was dropped without an answer.
    fn why_ended(&self) -> Error {
        if self.inbox().is_deleted {
            Error::NotFound(self.name.clone())
        } else {
            Error::Internal("the watchers of this collection were ended; watch again".into())
        }
    }

    fn send(&self, watcher: u64, command: Command) {
        let inbox = &mut *self.inbox();
        if inbox.is_running && !inbox.is_deleted {
            inbox.commands.push((watcher, command));
            self.wake_dispatcher(inbox);
        }
    }
}

/// A watcher's end of its live query. Dropping it ends the watch.
pub struct Subscription {
    hub: Arc<WatchHub>,
    watcher: u64,
    /// The changes that have been asked for, and not yet handed on.
    awaited: Option<oneshot::Receiver<Result<Changes, Error>>>,
}

impl Subscription {
    /// Makes changes come that reach the present revision, even if they are empty.
    pub fn request_report(&self) {
        self.hub.send(self.watcher, Command::Report);
    }

    /// First the whole answer, then each time the net change since the last. Dropping the future
    /// loses nothing.
    pub async fn next(&mut self) -> Result<Changes, Error> {
        let awaited = self.awaited.get_or_insert_with(|| {
            let (delivery, changes) = oneshot::channel();
            self.hub.send(self.watcher, Command::Ready(delivery));
            changes
        });
        let changes = awaited.await;
        self.awaited = None;
        changes.unwrap_or_else(|_| Err(self.hub.why_ended()))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.hub.send(self.watcher, Command::Leave);
    }
}
