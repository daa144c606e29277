//! The real binary under `strace`, on a small disk, under memory limits, on a busy core and behind
//! nginx. Linux only.

#[path = "../support/mod.rs"]
mod support;

mod busy;
mod disk;
mod greed;
mod memory;
mod peak;
mod proxy;
mod syscalls;

use std::path::Path;
use std::process::Command;

/// `nigh serve`, run by another program that ends up as the same process.
fn serve_under(wrapper: &[&str], data_dir: &Path) -> Command {
    let inner = support::serve(data_dir);
    let mut outer = Command::new(wrapper[0]);
    outer.args(&wrapper[1..]).arg(inner.get_program()).args(inner.get_args());
    outer
}
