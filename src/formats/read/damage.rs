//! Reading damaged files with libraries that panic on them.

use std::cell::Cell;
use std::sync::Once;

use anyhow::{Result, bail};

use crate::support::panics;

thread_local! {
    static IS_CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// Runs a library that asserts things which a damaged file can make false. A panic becomes an
/// error, and is not printed.
pub fn contain_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    static SET_HOOK: Once = Once::new();
    SET_HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_CONTAINED.get() {
                report(panic);
            }
        }));
    });
    IS_CONTAINED.set(true);
    let outcome = panics::catch(work);
    IS_CONTAINED.set(false);
    outcome.unwrap_or_else(|_| bail!("its parts contradict each other"))
}
