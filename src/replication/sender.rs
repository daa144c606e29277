//! Appending this replica's writes to the log.
//!
//! NATS's client keeps what it could not send, and sends it once it has reconnected. A write that was
//! reported as failed could so overwrite a later one. The sender therefore has a connection and a runtime
//! of its own, and destroys both before it reports a failure.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::{OnceCell, mpsc};

use super::fragment::{BatchId, pack};
use super::log::{self, Log, fragment_bytes};
use super::outbox::{Proposal, SentBatch};
use super::{Error, RETRY, Replica, unavailable};
use crate::collection::Time;
use crate::database::{self, Command, Stage};

/// A batch takes no more writes once it has this many bytes.
const BATCH_BYTES: usize = 1 << 20;
/// Writes of up to this size share no batch with larger ones, which would delay them.
const SMALL_BYTES: usize = 64 << 10;
/// The next batch waits this long at most for the last to be committed here. Fewer and larger batches
/// take fewer syncs.
const GATHERING: Duration = Duration::from_millis(5);
/// How long a fragment is tried before its writes fail.
const APPEND_TIMEOUT: Duration = Duration::from_secs(4);
const FRAGMENTS_IN_FLIGHT: usize = 4;

/// Sends one batch at a time. The writes that come meanwhile share the next.
struct Sender<'a> {
    replica: &'a Replica,
    log: &'a Log,
    queue: mpsc::UnboundedReceiver<Proposal>,
    /// Those that were taken from the queue, and are in no batch yet.
    small: VecDeque<Proposal>,
    large: VecDeque<Proposal>,
    /// Of the last batch.
    number: u64,
    was_small: bool,
    sequence: u64,
}

/// Runs on a thread of its own, until no more writes can come.
pub fn run(replica: &Replica, log: &Log, queue: mpsc::UnboundedReceiver<Proposal>) {
    let mut sender = Sender {
        replica,
        log,
        queue,
        small: VecDeque::new(),
        large: VecDeque::new(),
        number: 0,
        was_small: false,
        sequence: 0,
    };
    loop {
        let Ok(runtime) = tokio::runtime::Builder::new_current_thread().enable_all().build() else {
            std::thread::sleep(RETRY);
            continue;
        };
        let Some(cause) = runtime.block_on(sender.send_until_failure()) else { return };
        runtime.shutdown_background();
        replica.sending.send_replace(None);
        if let Some(sent) = replica.outbox.take(sender.number) {
            sent.fail(&cause);
        }
        // Those that waited behind it would only wait as long again.
        sender.sort_queued();
        for waiting in sender.small.drain(..).chain(sender.large.drain(..)) {
            waiting.reply.send(Err(unavailable(&cause)));
        }
    }
}

impl Sender<'_> {
    /// Gives the cause of the failure, or `None` if no more writes can come.
    async fn send_until_failure(&mut self) -> Option<String> {
        let connection = OnceCell::new();
        loop {
            if self.small.is_empty() && self.large.is_empty() {
                let first = self.queue.recv().await?;
                self.sort(first);
            }
            let _ = tokio::time::timeout(GATHERING, self.replica.reach(self.sequence)).await;
            self.number += 1;
            // Before any of its writes is final, so that the caller of a final write finds it here.
            self.replica.sending.send_replace(Some(self.number));
            let batch = self.gather();
            if !batch.commands.is_empty() {
                let sent = tokio::select! {
                    biased;
                    sent = self.send(batch, &connection) => sent.map_err(|error| self.replica.explain(&error)),
                    cause = self.replica.until_outage() => Err(cause),
                };
                match sent {
                    Ok(sequence) => self.sequence = sequence,
                    Err(cause) => return Some(cause),
                }
            }
            self.replica.sending.send_replace(None);
        }
    }

    fn sort(&mut self, proposal: Proposal) {
        if proposal.command.encoded_bytes() <= SMALL_BYTES {
            self.small.push_back(proposal);
        } else {
            self.large.push_back(proposal);
        }
    }

    fn sort_queued(&mut self) {
        while let Ok(proposal) = self.queue.try_recv() {
            self.sort(proposal);
        }
    }

    /// Makes a batch of the writes that are waiting. Small and large ones take turns.
    fn gather(&mut self) -> SentBatch {
        self.sort_queued();
        self.was_small = self.large.is_empty() || !self.was_small && !self.small.is_empty();
        let waiting = if self.was_small { &mut self.small } else { &mut self.large };
        let mut batch = SentBatch::default();
        let mut bytes = 0;
        let now = self.replica.database.clock().earliest();
        while bytes < BATCH_BYTES
            && let Some(Proposal { mut command, reply }) = waiting.pop_front()
        {
            // Every replica removes what expires by this time, so it must not be ahead.
            let time = command.time_mut();
            *time = now.min(*time);
            if let Err(refusal) = check_room(self.replica, &command, bytes) {
                reply.send(Err(refusal));
            } else if reply.ticket.make_final() {
                reply.ticket.enter(Stage::Sent);
                bytes += command.encoded_bytes();
                batch.commands.push(command);
                batch.replies.push(reply);
            }
        }
        // Until the monitor next looks, so that a burst cannot overfill the stream.
        self.replica.progress.send_modify(|progress| progress.log_bytes += bytes as u64);
        batch
    }

    /// Gives the sequence at which the batch is whole.
    async fn send(&self, batch: SentBatch, connection: &OnceCell<Context>) -> Result<u64, Error> {
        let Self { replica, log, number, .. } = *self;
        let batch_id = BatchId { sender: replica.id, number, sent: Time::now().0 as i64 };
        let fragments = pack(batch_id, &batch.commands, fragment_bytes(&log.context));
        replica.outbox.insert(number, batch);
        let appends = fragments.into_iter().enumerate().map(|(index, fragment)| {
            self.append(connection, format!("{:x}.{number}.{index}", replica.id), fragment)
        });
        let mut appends = stream::iter(appends).buffered(FRAGMENTS_IN_FLIGHT);
        let mut last = 0;
        while let Some(sequence) = appends.next().await.transpose()? {
            last = last.max(sequence);
            replica.progress.send_modify(|progress| progress.last = progress.last.max(sequence));
        }
        Ok(last)
    }

    /// Tries for a while, and gives the fragment's sequence.
    async fn append(
        &self,
        connection: &OnceCell<Context>,
        key: String,
        fragment: Bytes,
    ) -> Result<u64, Error> {
        let Self { replica, log, .. } = *self;
        let connect =
            async || replica.settings.connect_beside(&log.context.client()).await.map(log::context);
        let attempt = async || {
            let context = connection.get_or_try_init(connect).await?;
            log::if_connected(context, log.append_through(context, &key, fragment.clone())).await
        };
        let started = Instant::now();
        loop {
            let outcome = attempt().await;
            if outcome.is_ok() || started.elapsed() + RETRY > APPEND_TIMEOUT {
                replica.note_append(fragment.len(), outcome.as_ref().err());
                return outcome.map(|ack| ack.sequence);
            }
            tokio::time::sleep(RETRY).await;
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
