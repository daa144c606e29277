//! Keeping long work out of the way of short queries.

use std::cell::Cell;

/// Lowers this thread's priority for good. Only Linux has one per thread.
pub fn yield_to_queries() {
    thread_local!(static IS_LOWERED: Cell<bool> = const { Cell::new(false) });
    if !IS_LOWERED.replace(true) && cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
}
