//! Watching the stream: whether it can be written, and how far ahead of this replica it is.

use std::time::Duration;

use super::log::Log;
use super::{Error, Replica};

const INTERVAL: Duration = Duration::from_millis(500);

/// Sequences of messages, and the times at which they were stored.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub(super) applied: u64,
    pub(super) applied_time: i64,
    pub(super) first: u64,
    pub(super) last: u64,
    last_time: i64,
    pub log_bytes: u64,
}

impl Progress {
    pub fn lag_messages(&self) -> u64 {
        self.last.saturating_sub(self.applied)
    }

    /// How much newer the stream's last message is than the last one applied.
    pub fn lag_seconds(&self) -> f64 {
        let is_known = self.lag_messages() > 0 && self.applied_time > 0;
        if is_known {
            self.last_time.saturating_sub(self.applied_time).max(0) as f64 / 1e9
        } else {
            0.0
        }
    }
}

pub async fn run(replica: &Replica, log: &Log) {
    let mut has_failed = false;
    loop {
        match log.if_connected(log.inspect()).await {
            Ok(state) => {
                replica.progress.send_modify(|progress| {
                    (progress.first, progress.last, progress.log_bytes) =
                        (state.first_sequence, state.last_sequence, state.bytes);
                    progress.last_time = state.last_timestamp.unix_timestamp_nanos() as i64;
                });
                has_failed = false;
                replica.report(|trouble| &mut trouble.link, None);
            }
            // One slow answer is not yet a reason to fail writes.
            Err(Error::Nats { .. }) if !has_failed => has_failed = true,
            Err(error) => replica.report(|trouble| &mut trouble.link, Some(error.to_string())),
        }
        tokio::time::sleep(INTERVAL).await;
    }
}
