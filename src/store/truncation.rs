//! Keeping sled from deadlocking when its file shrinks and then grows again.
//!
//! sled 0.34.7 queues writes and truncations of its file for one pool of seven threads. Each write
//! ends by taking the lock on the list of segments. To grow the file, sled takes that same lock and
//! waits for the queued truncations. If seven writes are ahead of a truncation, as they can be on a
//! slow disk, they take all the threads, and nothing ever moves again.
//!
//! The cure is to do that waiting before taking the lock. sled has no hook there, but it logs each
//! of these steps from the thread that takes it. So this module is the process's `log` logger. The
//! messages are those of the pinned version, and a test here fails if they change.

use std::fmt::{self, Write};
use std::sync::{Condvar, Mutex, Once};

use tracing_log::LogTracer;

use crate::support::mutex::lock;

/// Logged before a truncation is queued. sled then still has a free segment, so the next one that
/// it takes does not grow the file.
const QUEUING: &str = "asynchronously truncating file to length ";
/// Logged by the pool's thread. From here on, the truncation needs nothing from other threads.
const STARTING: &str = "truncating file to length ";
/// Logged just before the lock is taken to choose the next segment.
const NEEDING_SEGMENT: &str = "rolling to new segment ";

/// The truncations that are queued and have not started. All stores share sled's pool.
static QUEUED: Mutex<usize> = Mutex::new(0);
static STARTED: Condvar = Condvar::new();

/// Takes effect for the whole process, unless that already has a `log` logger of its own.
pub fn prevent_deadlock() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| match log::set_boxed_logger(Box::new(Logger(LogTracer::new()))) {
        Ok(()) => log::set_max_level(log::LevelFilter::Trace),
        Err(_) => tracing::warn!("another `log` logger is set, so a slow disk can hang the store"),
    });
}

/// Follows sled's steps, and passes every record on to `tracing`.
struct Logger(LogTracer);

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        self.0.enabled(metadata)
    }

    fn log(&self, record: &log::Record) {
        #[cfg(test)]
        tests::note(record);
        match record.target() {
            "sled::pagecache::segment" if starts_with(record, QUEUING) => *lock(&QUEUED) += 1,
            "sled::pagecache::segment" if starts_with(record, STARTING) => {
                *lock(&QUEUED) -= 1;
                STARTED.notify_all();
            }
            "sled::pagecache::iobuf" if starts_with(record, NEEDING_SEGMENT) => {
                drop(STARTED.wait_while(lock(&QUEUED), |queued| *queued > 0));
            }
            _ => {}
        }
        self.0.log(record);
    }

    fn flush(&self) {}
}

/// Looks only at the text before the message's first value, since some values are slow to format.
fn starts_with(record: &log::Record, prefix: &str) -> bool {
    struct FirstPiece<'a> {
        prefix: &'a str,
        matches: bool,
    }

    impl Write for FirstPiece<'_> {
        fn write_str(&mut self, piece: &str) -> fmt::Result {
            self.matches = piece.starts_with(self.prefix);
            Err(fmt::Error)
        }
    }

    let mut first = FirstPiece { prefix, matches: false };
    let _ = first.write_fmt(*record.args());
    first.matches
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;

    const SEGMENT: &str = "sled::pagecache::segment";
    const BUFFER: &str = "sled::pagecache::iobuf";

    /// The steps that sled itself has logged.
    static SEEN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());

    pub fn note(record: &log::Record) {
        for (target, step) in [(SEGMENT, QUEUING), (SEGMENT, STARTING), (BUFFER, NEEDING_SEGMENT)] {
            let is_sleds = record.target() == target && record.module_path() == Some(target);
            if is_sleds && starts_with(record, step) {
                lock(&SEEN).insert(step);
            }
        }
    }

    #[test]
    fn sled_logs_each_step() {
        prevent_deadlock();
        let dir = tempfile::tempdir().unwrap();
        let sled = sled::Config::new().path(dir.path()).flush_every_ms(None).open().unwrap();
        for round in 0..200 {
            for key in 0..if round % 10 == 0 { 2000u32 } else { 100 } {
                sled.insert(key.to_be_bytes(), vec![1; 4000]).unwrap();
            }
            sled.flush().unwrap();
            sled.clear().unwrap();
            if lock(&SEEN).len() == 3 {
                return;
            }
        }
        panic!("sled logged only {:?}", lock(&SEEN));
    }

    #[test]
    fn a_new_segment_waits_until_a_queued_truncation_has_started() {
        prevent_deadlock();
        log::trace!(target: SEGMENT, "asynchronously truncating file to length {}", 1);
        let (sender, passed) = mpsc::channel();
        std::thread::spawn(move || {
            log::trace!(target: BUFFER, "rolling to new segment {}", 1);
            sender.send(()).unwrap();
        });
        let early = passed.recv_timeout(Duration::from_millis(200));
        log::trace!(target: SEGMENT, "truncating file to length {}", 1);
        assert!(early.is_err());
        passed.recv_timeout(Duration::from_secs(60)).unwrap();
    }
}
