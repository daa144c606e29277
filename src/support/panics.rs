//! Turning a panic into an error, on threads that other work depends on.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs `work`, and returns the message of its panic if it has one. The caller must not use again
/// what the work was changing.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| message(&*panic).into())
}

pub fn message(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    formatted.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}

/// Sends panics to the log, in its format, in place of Rust's own report on standard error.
pub fn log_them() {
    std::panic::set_hook(Box::new(|panic| {
        let backtrace = std::backtrace::Backtrace::capture();
        let has_backtrace = backtrace.status() == std::backtrace::BacktraceStatus::Captured;
        tracing::error!(
            cause = message(panic.payload()),
            place = panic.location().map(ToString::to_string),
            thread = std::thread::current().name(),
            backtrace = has_backtrace.then(|| backtrace.to_string()),
            "an internal check failed"
        );
    }));
}
