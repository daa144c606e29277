//! Events. Each range has those of its own points, and they are merged by their positions.
//!
//! An event is passed on once every other range has either a later one ready or has finished its revision.
//! If a part fails, all start anew from the merged cursor.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use tokio::time::{Instant, sleep_until};
use tonic::{Code, Status};

use super::asking::{CHECK_INTERVAL, call_path, next_of_any, peers_of};
use crate::collection::events::Position;
use crate::database::Start;
use crate::replication::Need;
use crate::server::calls::events::{HEARTBEAT, MESSAGE_BYTES};
use crate::server::calls::streaming::Responses;
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Ask, Caller, Peers, Reply, can_move};
use crate::server::wire::codec::Encoded;
use crate::server::wire::decode::{self, BulkRequest};
use crate::server::wire::fields::events_response::{CURSOR, EVENTS, REVISION};
use crate::server::wire::fields::{event, events_request};
use crate::server::wire::{answers, events};
use crate::support::protobuf::{put_bytes, put_varint};
use crate::support::quota::Reservation;

/// How often the parts may start anew with no progress in between.
const MAX_RESTARTS: u32 = 3;

/// One range's events.
struct Part {
    reply: Reply,
    /// Each with the position after it. One without an event stands for events of other zones.
    queue: VecDeque<(Position, Option<Bytes>)>,
    /// The queue reaches past every event up to this revision.
    revision: u64,
    /// Whether it has read from its start, and so has found nothing wrong with that.
    has_read: bool,
}

impl Part {
    /// Every event of its own up to this revision has been merged.
    fn merged_through(&self) -> u64 {
        self.queue.front().map_or(self.revision, |(next, _)| next.revision.saturating_sub(1))
    }
}

/// One open stream. It reads its parts only when the connection asks for a message.
struct Session {
    state: Arc<ServerState>,
    caller: Caller,
    collection: String,
    request: Vec<u8>,
    /// Until the first message has been made.
    start: Option<Start>,
    /// Empty if they have to start anew.
    parts: Vec<Part>,
    /// After the last event that has been merged.
    position: Position,
    /// Of the last message. With [`Start::Now`], it is that of the first message even before that is made.
    revision: u64,
    /// Of the last event that was sent. The client is told as soon as that revision is finished.
    last_event: u64,
    due: Instant,
    _memory: Reservation,
}

pub async fn events(
    state: &Arc<ServerState>,
    peers: &Peers,
    call: &Call,
    Encoded(request): Encoded,
) -> Result<Responses, Status> {
    let bulk = BulkRequest::read(&request, &decode::EVENTS)?;
    let mut session = Session {
        state: Arc::clone(state),
        caller: call.caller.clone(),
        collection: call.name("collection", bulk.collection)?.into(),
        start: Some(events::start(&bulk)?),
        _memory: state.stream_limits.memory.reserve(request.len())?,
        request: request.to_vec(),
        parts: Vec::new(),
        position: Position::origin(0),
        revision: 0,
        last_event: 0,
        due: Instant::now(),
    };
    session.open(peers).await?;
    Ok(Box::pin(stream::try_unfold(session, Session::next)))
}

impl Session {
    /// Each part's first message has no events, and tells where it starts.
    async fn open(&mut self, peers: &Peers) -> Result<(), Status> {
        let mut request = self.request.clone();
        if self.start.is_none() {
            put_bytes(&mut request, events_request::CURSOR, self.cursor().as_bytes());
        }
        let applied =
            self.state.database().await?.logged(&self.collection).map_or(0, |it| it.revision);
        let revision = applied.max(self.revision);
        let ask = Ask { caller: &self.caller, need: Need::ALL, revision, schema: None };
        let mut starts = Vec::new();
        for mut reply in peers.open(&ask, call_path!("Events"), request.into()).await? {
            let first = reply.expect_message().await?;
            starts.push(self.position_in(&first, CURSOR)?);
            let revision = answers::number(&first, REVISION);
            self.revision = self.revision.max(revision);
            self.parts.push(Part { reply, queue: VecDeque::new(), revision, has_read: false });
        }
        // Each range trims its own events, so only those after the latest start are complete.
        self.position = starts
            .into_iter()
            .max_by(Position::compare_across_shards)
            .ok_or_else(answers::malformed)?;
        Ok(())
    }

    fn position_in(&self, message: &[u8], number: u64) -> Result<Position, Status> {
        events::read_cursor(&self.collection, answers::item(message, number)?)
            .map_err(|_| answers::malformed())
    }

    fn cursor(&self) -> String {
        if self.position.is_origin() {
            let revision = self.position.revision.max(self.revision);
            return events::cursor(&self.collection, &Position::origin(revision));
        }
        events::cursor(&self.collection, &self.position)
    }

    async fn next(mut self) -> Result<Option<(Encoded, Self)>, Status> {
        let state = Arc::clone(&self.state);
        let mut restarts = 0;
        loop {
            let peers = peers_of(&state)?;
            if let Some(message) = self.merge() {
                return Ok(Some((message, self)));
            }
            let Some(Err(status)) = state.stopping.run_until_cancelled(self.read(peers)).await
            else {
                continue;
            };
            let was_trimmed =
                status.code() == Code::OutOfRange && matches!(self.start, Some(Start::Oldest));
            if !(can_move(&status) || was_trimmed) || restarts == MAX_RESTARTS {
                return Err(status);
            }
            restarts += 1;
            self.parts.clear();
        }
    }

    /// Waits a while for a message of any part that has nothing left to merge.
    async fn read(&mut self, peers: &Peers) -> Result<(), Status> {
        if self.parts.is_empty() {
            return self.open(peers).await;
        }
        let now = Instant::now();
        let until = Some(self.due)
            .filter(|&due| due > now)
            .unwrap_or(now + CHECK_INTERVAL)
            .min(now + CHECK_INTERVAL);
        let drained = self.parts.iter_mut().enumerate().filter(|(_, part)| part.queue.is_empty());
        let replies: Vec<_> = drained.map(|(at, part)| (at, &mut part.reply)).collect();
        tokio::select! {
            next = next_of_any(replies) => self.take(next?)?,
            () = sleep_until(until) => {}
        }
        if peers.should_move(self.parts.iter().map(|part| &part.reply)) {
            self.parts.clear();
        }
        Ok(())
    }

    fn take(&mut self, (at, message): (usize, Bytes)) -> Result<(), Status> {
        let mut queue = VecDeque::new();
        for event in answers::items(&message, EVENTS) {
            let event = message.slice_ref(event?);
            queue.push_back((self.position_in(&event, event::CURSOR)?, Some(event)));
        }
        queue.push_back((self.position_in(&message, CURSOR)?, None));
        queue.retain(|(position, _)| self.is_ahead(position));
        let part = &mut self.parts[at];
        part.queue = queue;
        part.revision = answers::number(&message, REVISION);
        part.has_read = true;
        Ok(())
    }

    fn is_ahead(&self, position: &Position) -> bool {
        !position.is_origin() && position.compare_across_shards(&self.position).is_gt()
    }

    /// The next event or position of all ranges, if that is settled and is not after `last_revision`.
    fn pop(&mut self, last_revision: u64) -> Option<(Position, Option<Bytes>)> {
        let drained = self.parts.iter().filter(|part| part.queue.is_empty());
        let settled = drained.map(|part| part.revision).fold(last_revision, u64::min);
        let queues =
            self.parts.iter_mut().map(|part| &mut part.queue).filter(|queue| !queue.is_empty());
        let first = queues.min_by(|a, b| a[0].0.compare(&b[0].0))?;
        if first[0].0.revision <= settled { first.pop_front() } else { None }
    }

    /// Merges what it can, and makes a message if one is due.
    fn merge(&mut self) -> Option<Encoded> {
        if self.parts.is_empty() || !self.parts.iter().all(|part| part.has_read) {
            return None;
        }
        // The ranges may have begun at different revisions. The stream then begins after the latest.
        let starts_now = matches!(self.start, Some(Start::Now));
        let last_revision = if starts_now { self.revision } else { u64::MAX };
        let mut out = Vec::new();
        while out.len() < MESSAGE_BYTES
            && let Some((position, event)) = self.pop(last_revision)
        {
            if let Some(event) = event.filter(|_| !starts_now) {
                put_bytes(&mut out, EVENTS, &event);
                self.last_event = position.revision;
            }
            self.position =
                std::cmp::max_by(position, self.position.clone(), Position::compare_across_shards);
        }
        let revision = self.parts.iter().map(Part::merged_through).fold(last_revision, u64::min);
        let finishes_write = (self.revision + 1..=revision).contains(&self.last_event);
        let is_due = !out.is_empty() || finishes_write || self.due <= Instant::now();
        if !is_due || starts_now && revision < self.revision {
            return None;
        }
        self.start = None;
        self.revision = self.revision.max(revision);
        self.due = Instant::now() + HEARTBEAT;
        put_bytes(&mut out, CURSOR, self.cursor().as_bytes());
        put_varint(&mut out, REVISION, self.revision);
        Some(out.into())
    }
}
