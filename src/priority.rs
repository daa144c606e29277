//! Keeping long work out of the way of short queries.
//!
//! Whatever its priority, a running thread keeps its core for some milliseconds. So a *patient*
//! thread asks for long turns, which lets any other take the core as it wakes, and also gives way
//! every hundred microseconds or so.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// Just over the kernel's usual 3 ms at most. Stepping aside forfeits a whole turn, so a longer one
/// would stall this thread while other programs keep the machine busy.
const LONG_TURN: Duration = Duration::from_millis(4);

thread_local! {
    static IS_LOWERED: Cell<bool> = const { Cell::new(false) };
    static IS_PATIENT: Cell<bool> = const { Cell::new(false) };
    static KEEPS_CORE_UNTIL: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Makes this thread patient, and lowers its priority for good. Only Linux has one per thread.
pub fn yield_to_queries() {
    if !IS_LOWERED.replace(true) && cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
    be_patient(true);
}

pub fn be_patient(is_patient: bool) {
    if IS_PATIENT.replace(is_patient) != is_patient {
        ask_for_turns_of(if is_patient { LONG_TURN } else { Duration::ZERO });
    }
}

/// Lets a waiting thread run. That forfeits the rest of a turn, so to keep from starving on a busy
/// machine, this thread then does it no more for a quarter of the time that it waited.
pub fn step_aside() {
    let before = Instant::now();
    if KEEPS_CORE_UNTIL.get().is_none_or(|until| until <= before) {
        std::thread::yield_now();
        KEEPS_CORE_UNTIL.set(Some(before + before.elapsed() * 5 / 4));
    }
}

/// Steps aside if this thread is patient.
#[inline]
pub fn give_way() {
    if IS_PATIENT.get() {
        step_aside();
    }
}

/// [`give_way`] for a loop whose steps take about a hundred nanoseconds.
#[inline]
pub fn give_way_at(step: usize) {
    if step % 1024 == 1023 {
        give_way();
    }
}

/// Zero is the usual length. The thread's share of the processor stays the same, and Linux before
/// 6.12 ignores it.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn ask_for_turns_of(length: Duration) {
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: 0,
        sched_flags: libc::SCHED_FLAG_KEEP_POLICY as u64,
        sched_nice: rustix::process::getpriority_process(None).unwrap_or(0),
        sched_priority: 0,
        sched_runtime: length.as_nanos() as u64,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel only reads the attributes, whose size it is told.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}

#[cfg(not(target_os = "linux"))]
fn ask_for_turns_of(_: Duration) {}

/// Runs `work` here and on `threads - 1` new threads of the same priority, and joins the results.
///
/// A pool would make one call wait for all the tasks of another, however slow those are.
pub fn in_parallel<T: Send>(threads: usize, work: impl Fn() -> T + Sync) -> Vec<T> {
    let is_patient = IS_PATIENT.get();
    let help = || {
        IS_PATIENT.set(is_patient);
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
