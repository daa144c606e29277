//! When to take a snapshot and trim the log, and what to do if the snapshot does not fit.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::log::{Log, TIMEOUT};
use super::{Error, Replica, random, snapshots};
use crate::collection::Time;

/// A snapshot that does not fit takes up NATS's free space while it is tried, so the pauses between
/// tries grow. A claim lasts as long as the longest.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(600)];
/// The longest pause while writes are failing anyway, or once the data has shrunk.
const URGENT_PAUSE: Duration = Duration::from_secs(10);

/// The last try, if it failed.
struct Failure {
    at: Instant,
    pause: Duration,
    encoded_bytes: u64,
}

impl Failure {
    /// What to remember once a try has ended. A shard's success is only a part, so its pauses go on
    /// growing until the log has been trimmed.
    fn after(outcome: Result<(), Error>, last: Option<Self>, replica: &Replica) -> Option<Self> {
        let Err(error) = outcome else { return last.filter(|_| !replica.shard().is_whole()) };
        tracing::warn!(error = %replica.explain(&error), "the stream was not trimmed");
        let pause = last.map_or(PAUSES[0], |last| (2 * last.pause).min(PAUSES[1]));
        // Replicas that failed together, each taking the other's room, try again apart.
        let delay = pause.min(URGENT_PAUSE).mul_f64(random() as f64 / u64::MAX as f64);
        Some(Self { at: Instant::now() + delay, pause, encoded_bytes: data_bytes(replica) })
    }
}

/// About the size of a snapshot. The hash makes all the shards of a layout about as large.
fn data_bytes(replica: &Replica) -> u64 {
    replica.database.encoded_bytes() * u64::from(replica.database.shard().count())
}

/// Whether a shard should leave the next snapshot to others for now. A replica with all the points takes
/// its own, and the parts of the last one may still be coming.
fn is_left_to_others(replica: &Replica) -> bool {
    let last_mark = replica.marks.last_snapshot();
    replica.members().iter().filter(|it| it.is_sound() && !it.is_own).any(|other| {
        other.shard.is_whole() || other.said.is_snapshotting || other.said.applied < last_mark
    })
}

/// Takes a snapshot whenever the log has outgrown both `log_bytes` and the data, or half the room
/// that it has in NATS.
pub async fn run(replica: &Replica, log: &Log, log_bytes: u64) {
    let account_room = log.room_in_account().await.unwrap_or(u64::MAX);
    let mut last_claim = String::new();
    let mut failure: Option<Failure> = None;
    let is_shard = !replica.database.shard().is_whole();
    loop {
        sleep(TIMEOUT / 4).await;
        if let Some(due) = replica.marks.take_due() {
            replica.marks.set_storing(true);
            let outcome = snapshots::store_part(replica, log, due).await;
            // After a failure it goes on holding the others back, until its own pause is over.
            replica.marks.set_storing(outcome.is_err());
            failure = Failure::after(outcome, failure, replica);
            continue;
        }
        let progress = replica.progress();
        let encoded_bytes = data_bytes(replica);
        let room = progress.log_room.unwrap_or(u64::MAX).min(account_room);
        let threshold = log_bytes.max(encoded_bytes).min(room / 2).max(1);
        if progress.log_bytes <= threshold {
            failure = None;
        }
        if replica.follows() && replica.is_out_of_storage() {
            // What fills it may be a snapshot whose replica died while storing it.
            let now = replica.database.clock().earliest();
            let abandoned_by = Time(now.0 - snapshots::STALL.as_nanos() as i128);
            snapshots::remove_incomplete(log, abandoned_by).await;
        }
        if progress.log_bytes <= threshold || !replica.follows() {
            replica.marks.set_storing(false);
            continue;
        }
        let has_shrunk =
            failure.as_ref().is_some_and(|failure| encoded_bytes < failure.encoded_bytes / 4 * 3);
        let longest = if has_shrunk || !replica.takes_writes() { URGENT_PAUSE } else { PAUSES[1] };
        let period = failure.as_ref().map_or(longest, |failure| failure.pause.min(longest));
        if failure.as_ref().is_some_and(|failure| Instant::now() < failure.at + period) {
            continue;
        }
        replica.marks.set_storing(false);
        if is_shard && is_left_to_others(replica) {
            continue;
        }
        let turn = replica.database.clock().earliest().to_parts().0 as u64 / period.as_secs();
        let claim = if is_shard {
            format!("mark.{}.{}.{turn}", progress.first, replica.marks.last_snapshot())
        } else {
            // If the replica that has this claim dies, the growing log or the passing time makes another.
            format!("snapshot.{}.{}.{turn}", progress.first, progress.log_bytes / threshold)
        };
        if std::mem::replace(&mut last_claim, claim.clone()) == claim {
            continue;
        }
        let outcome = if is_shard {
            snapshots::take_in_parts(replica, log, &claim).await
        } else {
            snapshots::take_whole(replica, log, &claim).await
        };
        replica.marks.set_storing(false);
        failure = Failure::after(outcome, failure, replica);
    }
}
