//! Watching the stream: whether it can be written, how far ahead of this replica it is, and what
//! its clock says.

use std::time::Duration;

use super::log::{Log, byte_limit};
use super::{Error, Replica, random};

const INTERVAL: Duration = Duration::from_millis(500);

pub async fn run(replica: &Replica, log: &Log) {
    let mut has_failed = false;
    loop {
        match log.if_connected(inspect(replica, log)).await {
            Ok(()) => {
                has_failed = false;
                replica.report(|outage| &mut outage.link, None);
            }
            // One slow answer is not yet a reason to fail writes.
            Err(error) if error.is_transient() && !has_failed => has_failed = true,
            Err(error) => replica.report(|outage| &mut outage.link, Some(replica.explain(&error))),
        }
        replica.marks.drop_old();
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
