//! Keeping long work out of the way of short queries.

use std::cell::Cell;

thread_local!(static IS_LOWERED: Cell<bool> = const { Cell::new(false) });

/// Lowers this thread's priority for good. Only Linux has one per thread.
pub fn yield_to_queries() {
    if !IS_LOWERED.replace(true) && cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
}

/// Lets a waiting thread run, if this one is lowered. Whatever its priority, a running thread
/// keeps its core for some milliseconds, so long loops call this every hundred microseconds or so.
#[inline]
pub fn give_way() {
    if IS_LOWERED.get() {
        std::thread::yield_now();
    }
}
