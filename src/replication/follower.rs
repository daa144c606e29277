//! Applying the log to this replica's database, with no message skipped or repeated.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use async_nats::jetstream::Message;
use futures_util::{FutureExt, StreamExt};

use super::assembler::{Assembler, Decision};
use super::fragment::{Fragment, unpack};
use super::log::{Log, TIMEOUT};
use super::marks::Mark;
use super::position::Position;
use super::records::decode_quickly;
use super::{Error, RETRY, Replica, Settings, snapshots};
use crate::database::{Agreed, Place};

/// A commit takes no more messages once it has this many bytes.
const COMMIT_BYTES: usize = 8 << 20;

/// Reads the stream and commits what it finds. It runs on the replica's thread.
pub struct Follower<'a> {
    replica: &'a Replica,
    log: &'a Log,
    /// The database has taken all the commands before it.
    position: Position,
    /// The sequence of the next message to read.
    wanted: u64,
    /// Since when reading has failed, unless it works.
    failing_since: Option<Instant>,
    /// Whether the stream was seen to hold another history. Trimming would hide that.
    has_forked: bool,
}

/// The commands of one commit, with whoever waits for each.
#[derive(Default)]
struct Commit {
    commands: Vec<Agreed>,
    bytes: usize,
    /// If its last message is one. A mark always ends a commit.
    mark: Option<Mark>,
}

impl<'a> Follower<'a> {
    pub fn new(replica: &'a Replica, log: &'a Log, position: Position) -> Self {
        replica.has_applied(&position);
        let wanted = position.resume;
        Self { replica, log, position, wanted, failing_since: None, has_forked: false }
    }

    pub async fn run(mut self) {
        loop {
            let Err(error) = self.follow().await;
            tracing::debug!(%error, "reading the stream again");
            let is_lasting =
                self.failing_since.get_or_insert_with(Instant::now).elapsed() > 2 * TIMEOUT;
            let is_transient = error.is_transient();
            if is_lasting || !is_transient {
                self.replica
                    .report(|outage| &mut outage.follower, Some(self.replica.explain(&error)));
            }
            tokio::time::sleep(if is_transient { RETRY } else { TIMEOUT }).await;
        }
    }

    fn advance(&mut self, position: Position) {
        self.replica.has_applied(&position);
        self.position = position;
    }

    fn report_healthy(&mut self) {
        self.failing_since = None;
        self.replica.report(|outage| &mut outage.follower, None);
    }

    async fn follow(&mut self) -> Result<Infallible, Error> {
        let last = self.check_history().await?;
        for needed in [self.position.resume, self.wanted] {
            if (self.position.resume..=last).contains(&needed)
                && self.log.time_of(needed).await?.is_none()
            {
                self.restore(needed).await?;
            }
        }
        self.wanted = self.position.resume;
        let mut messages = self.log.read_from(self.wanted).await?;
        let mut assembler = Assembler::new(self.position.clone());
        if last <= self.position.applied {
            self.report_healthy();
        }
        loop {
            let is_behind = self.replica.progress().last >= self.wanted;
            // On a slow link, one message may take longer than it is given at first.
            let timeout = TIMEOUT / 2
                + self.failing_since.map_or(Duration::ZERO, |since| since.elapsed().min(TIMEOUT));
            let mut next = match tokio::time::timeout(timeout, messages.next()).await {
                Ok(next) => Some(next),
                Err(_) if is_behind => {
                    return Err(Error::nats("read the stream")("no message comes"));
                }
                Err(_) => continue,
            };
            let mut commit = Commit::default();
            let read = loop {
                let Some(message) = next else { break Ok(()) };
                let taken = match message {
                    Some(Ok(message)) => self.take(message, &mut assembler, &mut commit),
                    Some(Err(error)) => Err(Error::nats("read the stream")(error)),
                    None => Err(Error::nats("read the stream")("it ended")),
                };
                if taken.is_err() || commit.mark.is_some() || commit.bytes >= COMMIT_BYTES {
                    break taken;
                }
                // Only the messages that have already come join this commit.
                next = messages.next().now_or_never();
            };
            // What came before a bad message is good.
            self.commit(commit, &assembler.position).await?;
            read?;
            self.report_healthy();
        }
    }

    /// Makes sure that the stream still has the past that this replica applied. Returns its end.
    async fn check_history(&mut self) -> Result<u64, Error> {
        let last = self.log.inspect().await?.state.last_sequence;
        let Position { applied, time, .. } = &self.position;
        self.has_forked |= (1..=last).contains(applied)
            && self.log.time_of(*applied).await?.is_some_and(|stored| stored != *time);
        if last < *applied || self.has_forked { Err(self.lost_history()) } else { Ok(last) }
    }

    fn lost_history(&self) -> Error {
        Error::refused(format!(
            "the stream has lost messages up to {}, which this replica applied; start a new group from its backup",
            self.position.applied
        ))
    }

    async fn restore(&mut self, missing: u64) -> Result<(), Error> {
        let found = snapshots::find(self.log, missing, self.replica.database.shard()).await?;
        let mut outcome = Err(Error::refused(format!(
            "message {missing} is missing from the stream, and no snapshot covers it"
        )));
        for snapshot in found {
            if !snapshot.position.may_follow(&self.position) {
                return Err(self.lost_history());
            }
            self.replica
                .report(|outage| &mut outage.follower, Some("it is restoring a snapshot".into()));
            outcome = snapshots::restore(self.log, &snapshot, &self.replica.database).await;
            if outcome.is_ok() {
                tracing::info!(position = snapshot.position.applied, "restored a snapshot");
                self.replica.outbox.clear();
                self.advance(snapshot.position);
                break;
            }
        }
        outcome
    }

    /// If it fails, the assembler's position is as it was.
    fn take(
        &mut self,
        message: Message,
        assembler: &mut Assembler,
        commit: &mut Commit,
    ) -> Result<(), Error> {
        let info = message.info().map_err(Error::nats("read the stream"))?;
        let sequence = info.stream_sequence;
        let time = info.published.unix_timestamp_nanos() as i64;
        if sequence != self.wanted {
            return Err(Error::nats("read the stream")(format!(
                "got message {sequence}, expected {}",
                self.wanted
            )));
        }
        commit.bytes += message.payload.len();
        commit.mark = Mark::read(&message.payload).filter(|_| sequence > self.position.applied);
        let fragment = Fragment::read(message.message.payload)?;
        let before = assembler.position.clone();
        let own = fragment
            .as_ref()
            .map(|fragment| fragment.batch_id)
            .filter(|batch_id| batch_id.sender == self.replica.id);
        let take_own = || self.replica.outbox.take(own?.number);
        match assembler.take(sequence, time, fragment) {
            Decision::Wait => {}
            Decision::Reject => {
                if let Some(sent) = take_own() {
                    sent.replies.iter().for_each(|reply| reply.ticket.void());
                    sent.fail(
                        "the write was void: this machine's clock and NATS's are over a minute apart",
                    );
                }
            }
            Decision::Apply(parts) => {
                // No one here waits for another replica's commands.
                let mut replies = Vec::new().into_iter();
                let commands = match take_own() {
                    Some(sent) => {
                        replies = sent.replies.into_iter();
                        Ok(sent.commands.into_iter().map(|command| (command, None)).collect())
                    }
                    None => {
                        let Settings { compile_filter, outline_filter, .. } = self.replica.settings;
                        unpack(&parts, |record| {
                            decode_quickly(record, compile_filter, outline_filter)
                        })
                    }
                };
                match commands {
                    Ok(commands) => {
                        for ((command, preparation), index) in commands.into_iter().zip(0..) {
                            let place = Place { sequence, index };
                            let reply = replies.next();
                            commit.commands.push(Agreed { place, command, preparation, reply });
                        }
                    }
                    Err(error) => {
                        assembler.position = before;
                        return Err(error);
                    }
                }
            }
        }
        self.wanted += 1;
        Ok(())
    }

    async fn commit(&mut self, commit: Commit, position: &Position) -> Result<(), Error> {
        if position.applied == self.position.applied {
            return Ok(());
        }
        self.replica.database.follow(commit.commands, position.encode(), position.applied).await?;
        if let Some(mark) = commit.mark {
            self.replica.marks.pass(position.applied, mark, &self.replica.database);
        }
        self.advance(position.clone());
        Ok(())
    }
}
