//! Appending this replica's writes to the log.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;

use super::log::{Log, piece_bytes};
use super::packet::{Label, pack};
use super::{Error, RETRY, Replica, unavailable};
use crate::collection::{Footprint, Time};
use crate::database::{self, Action, Change, Reply};
use crate::mutex::lock;
use crate::quota::Exhausted;

/// A parcel takes no more writes once it has this many bytes.
const PARCEL_BYTES: usize = 4 << 20;
/// How long a packet is tried before its writes fail.
const PATIENCE: Duration = Duration::from_secs(4);
const PACKETS_IN_FLIGHT: usize = 4;

pub struct Proposal {
    pub change: Change,
    pub reply: Reply,
}

/// A parcel that has been sent. Its changes are kept, to spare the follower decoding them.
#[derive(Default)]
pub struct Sent {
    pub changes: Vec<Change>,
    pub replies: Vec<Reply>,
    /// Of the points that it upserts.
    pub footprint: Footprint,
}

impl Sent {
    pub fn fail(self, cause: impl ToString) {
        self.replies.into_iter().for_each(|reply| reply.send(Err(unavailable(cause.to_string()))));
    }
}

/// This replica's parcels that it has not read back yet, by number.
#[derive(Default)]
pub struct Outbox(Mutex<BTreeMap<u64, Sent>>);

impl Outbox {
    pub fn take(&self, number: u64) -> Option<Sent> {
        lock(&self.0).remove(&number)
    }

    fn footprint(&self) -> Footprint {
        lock(&self.0).values().fold(Footprint::default(), |all, sent| all + sent.footprint)
    }

    pub fn clear(&self) {
        lock(&self.0).clear();
    }
}

/// One parcel is on its way at a time, and the writes that come meanwhile share the next.
pub async fn run(replica: &Replica, log: &Log, mut queue: mpsc::UnboundedReceiver<Proposal>) {
    for number in 1.. {
        let mut next = queue.recv().await;
        let mut parcel = Sent::default();
        let mut bytes = 0;
        let mut admission = replica.database.admission(replica.outbox.footprint());
        let now = replica.database.clock().earliest();
        while let Some(Proposal { mut change, reply }) = next {
            // Every replica removes what expires by this time, so it must not be ahead.
            change.time = change.time.min(now);
            let admit = || check_room(replica, &change, bytes).and_then(|()| admission(&change));
            match reply.is_awaited().then(admit) {
                // Its caller has given up, perhaps long ago.
                None => {}
                Some(Err(refusal)) => reply.send(Err(refusal)),
                Some(Ok(())) => {
                    bytes += change.weight();
                    if let Action::Upsert(points) = &change.action {
                        parcel.footprint = parcel.footprint + Footprint::of_points(points);
                    }
                    parcel.changes.push(change);
                    parcel.replies.push(reply);
                }
            }
            next = (bytes < PARCEL_BYTES).then(|| queue.try_recv().ok()).flatten();
        }
        if parcel.changes.is_empty() {
            continue;
        }

        // Until the monitor next looks, so that a burst cannot overfill the stream.
        replica.progress.send_modify(|progress| progress.log_bytes += bytes as u64);
        let label = Label { sender: replica.id, number, sent: Time::now().0 as i64 };
        let packets = pack(label, &parcel.changes, piece_bytes(&log.context));
        lock(&replica.outbox.0).insert(number, parcel);
        let appends = packets.into_iter().enumerate().map(|(index, packet)| {
            append(replica, log, format!("{:x}.{number}.{index}", replica.id), packet)
        });
        let mut appends = stream::iter(appends).buffered(PACKETS_IN_FLIGHT);
        while let Some(outcome) = appends.next().await {
            match outcome {
                Ok(sequence) => replica
                    .progress
                    .send_modify(|progress| progress.last = progress.last.max(sequence)),
                Err(error) => {
                    replica.outbox.take(number).into_iter().for_each(|sent| sent.fail(&error));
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

/// Refuses a change for which the stream has no room beside the `packed` bytes before it.
fn check_room(replica: &Replica, change: &Change, packed: usize) -> Result<(), database::Error> {
    let progress = replica.progress();
    let Some(room) = progress.log_room else { return Ok(()) };
    let weight = change.weight() as u64;
    let adds = matches!(change.action, Action::Create(_) | Action::Upsert(_));
    // Less a part for the headers of the messages.
    let fits = progress.log_bytes + packed as u64 + weight <= room / 16 * 15;
    if fits && !(adds && progress.is_nearly_full()) {
        return Ok(());
    }
    // The stream is trimmed once it is half full.
    let can_retry = weight <= room / 16 * 7;
    let message = if can_retry {
        "the stream in NATS is nearly full until a snapshot trims it; retry, or if the data no longer fits, delete some or raise --nats-max-bytes"
    } else {
        "this write is too large for the stream in NATS; send less at a time, or raise --nats-max-bytes"
    };
    Err(Exhausted { reason: "NATS_MAX_BYTES", message: message.into(), can_retry }.into())
}

async fn append(replica: &Replica, log: &Log, key: String, packet: Bytes) -> Result<u64, Error> {
    let started = Instant::now();
    loop {
        let outcome = log.if_connected(log.append(&key, packet.clone())).await;
        if outcome.is_ok() || started.elapsed() + RETRY > PATIENCE {
            replica.note_append(packet.len(), outcome.as_ref().err());
            return outcome.map(|ack| ack.sequence);
        }
        tokio::time::sleep(RETRY).await;
    }
}
