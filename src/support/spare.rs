//! Bounding the freed memory that the allocator keeps for reuse.
//!
//! A burst of calls leaves hundreds of threads, which then take work by turns, and the allocator keeps a few
//! megabytes for each. Returning that memory to the system costs page faults later. So the threads return it
//! only while there are more of them than the server's memory allows for.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// About the most that the allocator keeps for one thread.
const BYTES_PER_THREAD: usize = 4 << 20;
/// The fixed part of the server's memory covers this many threads.
const COVERED_THREADS: usize = 12;

static THREADS: AtomicUsize = AtomicUsize::new(0);
static ALLOWED_THREADS: AtomicUsize = AtomicUsize::new(usize::MAX);

thread_local! {
    static THIS_THREAD: Counted = Counted::new();
}

/// Counts a thread in [`THREADS`] until it ends.
struct Counted;

impl Counted {
    fn new() -> Self {
        THREADS.fetch_add(1, Relaxed);
        Self
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        THREADS.fetch_sub(1, Relaxed);
    }
}

/// Sets how many bytes the threads that call [`release_if_crowded`] may keep together.
pub fn allow(bytes: usize) {
    ALLOWED_THREADS.store(COVERED_THREADS + bytes / BYTES_PER_THREAD, Relaxed);
}

/// Returns this thread's spare memory to the system, and any that belongs to no thread.
pub fn release() {
    #[cfg(target_os = "linux")]
    super::allocator::release_spare();
}

/// A thread of a pool calls this after each piece of work.
pub fn release_if_crowded() {
    // The first use on a thread counts it.
    THIS_THREAD.with(|_| ());
    if THREADS.load(Relaxed) > ALLOWED_THREADS.load(Relaxed) {
        release();
    }
}
