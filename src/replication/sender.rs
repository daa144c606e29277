//! Appending this replica's writes to the log.

use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;

use super::fragment::{BatchId, pack};
use super::log::{Log, fragment_bytes};
use super::outbox::{Proposal, SentBatch};
use super::{Error, RETRY, Replica, unavailable};
use crate::collection::Time;
use crate::database::{self, Command};

/// A batch takes no more writes once it has this many bytes.
const BATCH_BYTES: usize = 4 << 20;
/// How long a fragment is tried before its writes fail.
const APPEND_TIMEOUT: Duration = Duration::from_secs(4);
const FRAGMENTS_IN_FLIGHT: usize = 4;

/// One batch is on its way at a time, and the writes that come meanwhile share the next.
pub async fn run(replica: &Replica, log: &Log, mut queue: mpsc::UnboundedReceiver<Proposal>) {
    for number in 1.. {
        let mut next = queue.recv().await;
        let mut batch = SentBatch::default();
        let mut bytes = 0;
        let mut admission = replica.database.admission(replica.outbox.footprint());
        let now = replica.database.clock().earliest();
        while let Some(Proposal { mut command, reply }) = next {
            // Every replica removes what expires by this time, so it must not be ahead.
            let time = command.time_mut();
            *time = now.min(*time);
            let admit = || check_room(replica, &command, bytes).and_then(|()| admission(&command));
            match reply.is_awaited().then(admit) {
                // Its caller has given up, perhaps long ago.
                None => {}
                Some(Err(refusal)) => reply.send(Err(refusal)),
                Some(Ok(added)) => {
                    bytes += command.encoded_bytes();
                    batch.footprint = batch.footprint + added;
                    batch.commands.push(command);
                    batch.replies.push(reply);
                }
            }
            next = (bytes < BATCH_BYTES).then(|| queue.try_recv().ok()).flatten();
        }
        if batch.commands.is_empty() {
            continue;
        }

        // Until the monitor next looks, so that a burst cannot overfill the stream.
        replica.progress.send_modify(|progress| progress.log_bytes += bytes as u64);
        let batch_id = BatchId { sender: replica.id, number, sent: Time::now().0 as i64 };
        let fragments = pack(batch_id, &batch.commands, fragment_bytes(&log.context));
        replica.outbox.insert(number, batch);
        let appends = fragments.into_iter().enumerate().map(|(index, fragment)| {
            append(replica, log, format!("{:x}.{number}.{index}", replica.id), fragment)
        });
        let mut appends = stream::iter(appends).buffered(FRAGMENTS_IN_FLIGHT);
        while let Some(outcome) = appends.next().await {
            match outcome {
                Ok(sequence) => replica
                    .progress
                    .send_modify(|progress| progress.last = progress.last.max(sequence)),
                Err(error) => {
                    let error = (replica.explain)(&error);
                    if let Some(sent) = replica.outbox.take(number) {
                        sent.fail(&error);
                    }
                    // Those that waited behind it would only wait as long again.
                    while let Ok(waiting) = queue.try_recv() {
                        waiting.reply.send(Err(unavailable(&error)));
                    }
                    break;
                }
            }
        }
    }
}

/// Refuses a command for which the stream has no room beside the `packed` bytes before it.
fn check_room(replica: &Replica, command: &Command, packed: usize) -> Result<(), database::Error> {
    let progress = replica.progress();
    let Some(room) = progress.log_room else { return Ok(()) };
    let encoded_bytes = command.encoded_bytes() as u64;
    let adds = command.may_add();
    // Less a part for the headers of the messages.
    let fits = progress.log_bytes + packed as u64 + encoded_bytes <= room / 16 * 15;
    if fits && !(adds && progress.is_nearly_full()) {
        return Ok(());
    }
    // The stream is trimmed once it is half full.
    let can_ever_fit = encoded_bytes <= room / 16 * 7;
    Err(if can_ever_fit {
        database::Error::StreamNearlyFull
    } else {
        database::Error::TooLargeForStream
    })
}

async fn append(replica: &Replica, log: &Log, key: String, fragment: Bytes) -> Result<u64, Error> {
    let started = Instant::now();
    loop {
        let outcome = log.if_connected(log.append(&key, fragment.clone())).await;
        if outcome.is_ok() || started.elapsed() + RETRY > APPEND_TIMEOUT {
            replica.note_append(fragment.len(), outcome.as_ref().err());
            return outcome.map(|ack| ack.sequence);
        }
        tokio::time::sleep(RETRY).await;
    }
}
