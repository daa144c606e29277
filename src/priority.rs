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

/// Runs `work` here and on `threads - 1` new threads of the same priority, and joins the results.
///
/// A pool would make one call wait for all the tasks of another, however slow those are.
pub fn in_parallel<T: Send>(threads: usize, work: impl Fn() -> T + Sync) -> Vec<T> {
    let is_lowered = IS_LOWERED.get();
    let help = || {
        IS_LOWERED.set(is_lowered);
        work()
    };
    std::thread::scope(|scope| {
        // Without a helper the others do its share.
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, help).ok();
        let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
        let joined = helpers
            .into_iter()
            .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        [work()].into_iter().chain(joined).collect()
    })
}
