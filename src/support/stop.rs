//! Stopping long work from inside, wherever it has got to.
//!
//! A caller runs the work [`within`] a limit. Every loop that can run long asks [`is_due`], and ends
//! early if that says so. The work's result is then wrong, and `within` throws it away. The limit
//! belongs to the thread, so that the loops of filters and shapes need no further argument.

use std::cell::{Cell, RefCell};
use std::time::Instant;

/// The limit is looked at after this much work, which is about ten microseconds.
const WORK_BETWEEN_CHECKS: isize = 1000;

/// When work is to stop.
#[derive(Default)]
pub struct Limit {
    pub deadline: Option<Instant>,
    /// Tells whether anything besides the deadline should stop the work.
    pub is_unwanted: Option<Box<dyn FnMut() -> bool>>,
}

impl Limit {
    pub fn until(deadline: Instant) -> Self {
        Self { deadline: Some(deadline), is_unwanted: None }
    }

    fn is_reached(&mut self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
            || self.is_unwanted.as_mut().is_some_and(|is_unwanted| is_unwanted())
    }
}

/// Work was stopped before its end.
#[derive(Debug, PartialEq)]
pub struct Stopped;

thread_local! {
    static LIMIT: RefCell<Option<Limit>> = const { RefCell::new(None) };
    /// The work that may be done before the limit is looked at again.
    static CREDIT: Cell<isize> = const { Cell::new(isize::MAX) };
    static HAS_STOPPED: Cell<bool> = const { Cell::new(false) };
}

/// Puts back the thread's earlier state, also after a panic.
struct Earlier {
    limit: Option<Limit>,
    credit: isize,
    has_stopped: bool,
}

impl Drop for Earlier {
    fn drop(&mut self) {
        LIMIT.set(self.limit.take());
        CREDIT.set(self.credit);
        HAS_STOPPED.set(self.has_stopped);
    }
}

/// Runs `work` on this thread. Work that may be stopped must change nothing that outlives it.
pub fn within<T>(limit: Limit, work: impl FnOnce() -> T) -> Result<T, Stopped> {
    let _earlier = start(limit);
    let result = work();
    if HAS_STOPPED.get() { Err(Stopped) } else { Ok(result) }
}

/// Runs `work` to its end, whatever limit this thread is within.
pub fn never<T>(work: impl FnOnce() -> T) -> T {
    let _earlier = start(Limit::default());
    work()
}

fn start(limit: Limit) -> Earlier {
    Earlier {
        limit: LIMIT.replace(Some(limit)),
        credit: CREDIT.replace(WORK_BETWEEN_CHECKS),
        has_stopped: HAS_STOPPED.replace(false),
    }
}

/// Notes some work, in units of about ten nanoseconds, and tells whether to stop. Once it has said so,
/// it goes on saying so.
#[inline]
pub fn is_due(work: usize) -> bool {
    let credit = CREDIT.get() - work as isize;
    CREDIT.set(credit);
    credit < 0 && check_limit()
}

/// [`is_due`], for a loop that can return an error.
#[inline]
pub fn check(work: usize) -> Result<(), Stopped> {
    if is_due(work) { Err(Stopped) } else { Ok(()) }
}

#[cold]
fn check_limit() -> bool {
    let must_stop =
        HAS_STOPPED.get() || LIMIT.with_borrow_mut(|it| it.as_mut().is_some_and(Limit::is_reached));
    HAS_STOPPED.set(must_stop);
    CREDIT.set(if must_stop { -1 } else { WORK_BETWEEN_CHECKS });
    must_stop
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_stops_only_the_work_within_it() {
        let spin = || (0..100_000).take_while(|_| !is_due(1)).count();
        assert_eq!(within(Limit::until(Instant::now()), spin), Err(Stopped));
        assert_eq!(spin(), 100_000);
        let outer = within(Limit::default(), || {
            let unwanted = Limit { deadline: None, is_unwanted: Some(Box::new(|| true)) };
            (within(unwanted, spin), spin())
        });
        assert_eq!(outer, Ok((Err(Stopped), 100_000)));
    }
}
