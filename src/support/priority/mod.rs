//! Keeping background work out of the way of short queries.
//!
//! Background work never yields and keeps its usual priority, so it gets a fair share of a machine
//! that other programs keep busy. Its threads only say what they are. While short queries are
//! arriving, a supervising thread keeps them off a few cores, where those queries then find no one in
//! their way. When the queries stop, background work gets all the cores back.
//!
//! A lone query is left to the kernel, which lets it take the core of background work as it wakes.
//! All of this needs Linux.

#[cfg(target_os = "linux")]
mod linux;
mod work;

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

#[cfg(target_os = "linux")]
use linux as system;
use tokio::task::JoinHandle;
pub use work::Work;

use super::mutex::lock;
use super::spare;

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn mark_this_thread(_: super::Work, _: usize) {}

    pub fn keep_background_off(_: usize) {}
}

/// Cores are reserved for as long as this many short queries come in each window.
const STEADY_QUERIES: usize = 5;
const WINDOW: Duration = Duration::from_millis(50);
/// One core in this many is reserved, and at least one unless it is the only one.
const CORES_PER_RESERVED: usize = 8;

/// How many cores background work is kept off just now.
static RESERVED: AtomicUsize = AtomicUsize::new(0);
/// Held while threads are being marked or moved, so that none is missed.
static MOVING: Mutex<()> = Mutex::new(());
/// In this window, up to [`STEADY_QUERIES`].
static QUERIES: AtomicUsize = AtomicUsize::new(0);
static SUPERVISOR: OnceLock<Thread> = OnceLock::new();

thread_local! {
    static CURRENT: Cell<Option<Work>> = const { Cell::new(None) };
    static KEEPS_CORE_UNTIL: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Says what this thread does from now on. Threads that it starts count as doing the same.
pub fn set(work: Work) {
    if CURRENT.replace(Some(work)) != Some(work) {
        let _moving = lock(&MOVING);
        system::mark_this_thread(work, RESERVED.load(Relaxed));
    }
}

/// Runs background work on a thread where it holds up no task of the runtime.
pub fn spawn_background<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    tokio::task::spawn_blocking(|| {
        set(Work::Background);
        let result = work();
        spare::release_if_crowded();
        result
    })
}

/// How many threads of background work can run at once just now.
pub fn background_cores() -> usize {
    rayon::current_num_threads().saturating_sub(RESERVED.load(Relaxed)).max(1)
}

/// Notes that a short query has been answered.
#[inline]
pub fn note_short_query() {
    if QUERIES.load(Relaxed) >= STEADY_QUERIES {
        return;
    }
    let is_first_in_window = QUERIES.fetch_add(1, Relaxed) == 0;
    if is_first_in_window && let Some(supervisor) = SUPERVISOR.get() {
        supervisor.unpark();
    }
}

/// Whether cores are reserved for short queries just now.
pub fn are_queries_steady() -> bool {
    RESERVED.load(Relaxed) > 0
}

/// Lets a waiting thread run, if short queries are arriving. It is for a thread of the runtime that
/// is moving a large message, and so may be on their core.
pub fn yield_to_queries() {
    /// A longer wait was for another program, and not for a query.
    const BRIEF: Duration = Duration::from_millis(1);
    if !are_queries_steady() {
        return;
    }
    let before = Instant::now();
    if KEEPS_CORE_UNTIL.get().is_none_or(|until| until <= before) {
        thread::yield_now();
        let waited = before.elapsed();
        KEEPS_CORE_UNTIL.set((waited > BRIEF).then(|| before + 8 * waited));
    }
}

/// Starts the supervising thread.
pub fn supervise() -> std::io::Result<()> {
    let cores = thread::available_parallelism()?.get();
    let steady_reserve = cores.div_ceil(CORES_PER_RESERVED).min(cores - 1);
    let supervisor = thread::Builder::new().name("nigh-priority".into()).spawn(move || {
        loop {
            thread::sleep(WINDOW);
            let queries = QUERIES.swap(0, Relaxed);
            reserve(if queries >= STEADY_QUERIES { steady_reserve } else { 0 });
            if queries == 0 {
                thread::park();
            }
        }
    })?;
    let _ = SUPERVISOR.set(supervisor.thread().clone());
    Ok(())
}

fn reserve(cores: usize) {
    if RESERVED.load(Relaxed) != cores {
        let _moving = lock(&MOVING);
        RESERVED.store(cores, Relaxed);
        system::keep_background_off(cores);
    }
}
