//! The scheduler's calls. None needs a privilege, and each may fail without harm.
//!
//! A thread of long work has the policy `SCHED_BATCH`. That leaves its share of the processor as it
//! is, keeps it from interrupting others as it wakes, and marks it and the threads that it starts.

#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::time::Duration;

use rustix::process::{Pid, getpid, getpriority_process};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::Work;

/// Just over the most that Linux gives by default. Since version 6.12, a thread that wakes takes the
/// core at once from one with a longer slice. Zero asks for the default.
const LONG_SLICE: Duration = Duration::from_millis(4);

fn policy_of(thread: Pid) -> i32 {
    // SAFETY: it touches no memory.
    unsafe { libc::sched_getscheduler(thread.as_raw_nonzero().get()) }
}

/// A process that was started under another policy is left as its operator set it.
fn has_usual_policy() -> bool {
    static IS_USUAL: LazyLock<bool> = LazyLock::new(|| policy_of(getpid()) == libc::SCHED_OTHER);
    *IS_USUAL
}

/// The main thread's cores, which follow what an operator sets, less the first `reserved`.
fn cores_without(reserved: usize) -> Option<CpuSet> {
    let all = sched_getaffinity(Some(getpid())).ok()?;
    let mut rest = all;
    (0..CpuSet::MAX_CPU)
        .filter(|&core| all.is_set(core))
        .take(reserved)
        .for_each(|core| rest.unset(core));
    Some(if rest.count() > 0 { rest } else { all })
}

pub fn mark_this_thread(work: Work, reserved: usize) {
    if !has_usual_policy() {
        return;
    }
    let (policy, slice, kept_off) = match work {
        Work::Foreground => (libc::SCHED_OTHER, Duration::ZERO, 0),
        Work::Background => (libc::SCHED_BATCH, LONG_SLICE, reserved),
    };
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: policy as u32,
        sched_flags: 0,
        sched_nice: getpriority_process(None).unwrap_or(0),
        sched_priority: 0,
        sched_runtime: slice.as_nanos() as u64,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel only reads the attributes, whose size it is told.
    let is_marked =
        unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) } == 0;
    // A thread that is not marked would never get its cores back.
    if let Some(cores) = cores_without(kept_off).filter(|_| is_marked && reserved > 0) {
        let _ = sched_setaffinity(None, &cores);
    }
}

/// Lets every thread of long work use all the cores but the first `reserved`.
pub fn keep_background_off(reserved: usize) {
    let (Some(cores), Ok(threads)) =
        (cores_without(reserved), std::fs::read_dir("/proc/self/task"))
    else {
        return;
    };
    let ids = threads
        .flatten()
        .filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?));
    for thread in ids.filter(|&thread| has_usual_policy() && policy_of(thread) == libc::SCHED_BATCH)
    {
        let _ = sched_setaffinity(Some(thread), &cores);
    }
}
