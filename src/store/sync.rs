//! Making sled's flushes reach the device.
//!
//! On Linux, sled 0.34.7 takes a buffer for durable after `sync_file_range`, which syncs neither
//! the file's metadata nor the device's cache. It then reuses the segments whose live nodes it has
//! moved into that buffer. A power cut can keep the overwrite and lose the moved copy, and with it
//! data that was synced long ago.
//!
//! sled has no setting for this, and a patched dependency does not survive packaging. So this
//! module defines the C function itself, and the linker binds sled's calls to it.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;

#[cfg(target_os = "linux")]
mod replacement {
    use std::cell::Cell;

    use libc::{c_int, c_uint, off64_t};

    use crate::support::priority::{self, Work};

    thread_local! {
        /// Whether this thread has come through [`sync_file_range`].
        static WAS_CALLED: Cell<bool> = const { Cell::new(false) };
    }

    /// Syncs the whole file, which is more than any caller of the original asks for.
    #[unsafe(no_mangle)]
    extern "C" fn sync_file_range(file: c_int, _: off64_t, _: off64_t, _: c_uint) -> c_int {
        WAS_CALLED.set(true);
        if file >= 0 {
            // Every write waits for this thread of sled's, whatever work happened to start it.
            priority::set(Work::Foreground);
        }
        // SAFETY: it touches no memory, and fails on a number that is not an open file.
        unsafe { libc::fdatasync(file) }
    }

    /// Calls the function by the name that sled uses, and sees whether the call arrives here.
    pub fn is_in_effect() -> bool {
        // SAFETY: both the original and the replacement only fail, since -1 is not a file.
        unsafe { libc::sync_file_range(-1, 0, 0, 0) };
        WAS_CALLED.get()
    }
}

/// Fails in a program that was linked in such a way that sled's flushes are not durable.
pub fn check_flushes_are_durable() -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if !replacement::is_in_effect() {
        return Err(io::Error::other(
            "this program was linked without nigh's sync_file_range, so a power cut could damage the store; build it with `cargo install --locked`",
        ));
    }
    Ok(())
}

/// Fails if the kernel has failed to write any part of the file since the last call.
///
/// Linux reports such an error once to each opening of a file. sled's threads share one opening,
/// and its background thread only logs what it is told. So `file` must be an opening of our own.
pub fn check_for_write_errors(file: &File) -> io::Result<()> {
    #[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
    {
        let number = std::os::fd::AsRawFd::as_raw_fd(file);
        let only_wait = libc::SYNC_FILE_RANGE_WAIT_BEFORE;
        // SAFETY: the kernel's own call touches no memory. With this flag it writes nothing.
        if unsafe { libc::syscall(libc::SYS_sync_file_range, number, 0i64, 1i64, only_wait) } == 0 {
            return Ok(());
        }
        let error = io::Error::last_os_error();
        if error.raw_os_error() != Some(libc::ENOSYS) {
            return Err(error);
        }
    }
    // A sync reports the same errors, at the price of another flush of the device.
    file.sync_data()
}
