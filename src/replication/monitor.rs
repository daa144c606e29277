//! Watching the stream: whether it can be written, how far ahead of this replica it is, and what
//! its clock says.

use std::time::Duration;

use super::log::{Log, byte_limit};
use super::{Error, Replica, random};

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
    /// The most that the log may take, if that is known.
    pub(super) log_room: Option<u64>,
}

impl Progress {
    /// The rest is kept for deletions, and for claiming the snapshot that frees it.
    pub(super) fn is_nearly_full(&self) -> bool {
        self.log_room.is_some_and(|room| self.log_bytes > room / 4 * 3)
    }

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
        match log.if_connected(inspect(replica, log)).await {
            Ok(()) => {
                has_failed = false;
                replica.report(|outage| &mut outage.link, None);
            }
            // One slow answer is not yet a reason to fail writes.
            Err(Error::Nats { .. }) if !has_failed => has_failed = true,
            Err(error) => replica.report(|outage| &mut outage.link, Some(error.to_string())),
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

async fn inspect(replica: &Replica, log: &Log) -> Result<(), Error> {
    let (info, reading) = tokio::try_join!(log.inspect(), log.read_clock())?;
    replica.progress.send_modify(|progress| {
        progress.first = info.state.first_sequence;
        progress.last = info.state.last_sequence;
        progress.last_time = info.state.last_timestamp.unix_timestamp_nanos() as i64;
        progress.log_bytes = info.state.bytes;
        progress.log_room = byte_limit(&info.config).or(log.storage.log_bytes);
    });
    if let Some(reading) = reading {
        let agreed = replica.clock_skew() == 0.0;
        replica.database.compare_clock_with(reading);
        match replica.clock_skew() {
            0.0 if !agreed => tracing::info!("this machine's clock agrees with NATS's again"),
            0.0 => {}
            seconds_ahead if agreed => tracing::warn!(
                seconds_ahead,
                "this machine's clock differs from NATS's; points expire only once both say so"
            ),
            _ => {}
        }
    }
    Ok(())
}

/// After NATS has refused a message, finds out when it takes one of that size again.
pub async fn probe(replica: &Replica, log: &Log) {
    loop {
        tokio::time::sleep(4 * INTERVAL).await;
        if let Some(len) = replica.refused_len() {
            // Every replica ignores a message that is not a fragment.
            let key = format!("probe.{:x}", random());
            let outcome = log.if_connected(log.append(&key, vec![0; len].into())).await;
            replica.note_append(len, outcome.as_ref().err());
        }
    }
}
