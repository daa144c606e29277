//! The Events stream.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::{Instant, timeout_at};
use tonic::Status;

use super::streaming::{INLINE_BYTES, Responses, inline_unless};
use super::{Call, ServerState};
use crate::database::{self, EventReader, Start};
use crate::server::wire::codec::Encoded;
use crate::server::wire::decode::{self, BulkRequest};
use crate::server::wire::events;
use crate::server::wire::fields::events_response;
use crate::support::protobuf::{put_bytes, put_varint};
use crate::support::quota::Reservation;

/// Well within the 15 s that the proto promises.
pub const HEARTBEAT: Duration = Duration::from_secs(10);
/// A message takes no more events once it has this many bytes. A stalled reader holds a few messages.
pub const MESSAGE_BYTES: usize = 64 << 10;
/// What a zone's id takes in a set, besides its bytes.
const ID_OVERHEAD: usize = 64;

/// One open stream. It reads the store only when the connection asks for a message.
struct Session {
    collection: String,
    /// Empty for all.
    zones: HashSet<Box<[u8]>>,
    reader: EventReader,
    is_at_end: bool,
    /// A part of another node's call also tells of each revision that has no event here.
    is_part: bool,
    /// When a message has to be sent, with or without events.
    due: Instant,
    state: Arc<ServerState>,
    _memory: Reservation,
}

pub async fn events(
    state: Arc<ServerState>,
    call: &Call,
    Encoded(bytes): Encoded,
) -> Result<Responses, Status> {
    let bulk = BulkRequest::read(&bytes, &decode::EVENTS)?;
    let collection = call.name("collection", bulk.collection)?.to_owned();
    let start = events::start(&bulk)?;
    let ids = bulk.ids()?;
    let memory = state.stream_limits.memory.reserve(ids.bytes().len() + ID_OVERHEAD * ids.len())?;
    let gather = move || ids.iter().map(Box::from).collect();
    let zones = inline_unless(bytes.len() > INLINE_BYTES, gather).await?;

    state.reach_part(call, &collection).await?;
    let node = state.node().await?;
    let needed = if let Start::After(position) = &start { position.revision } else { 0 };
    let is_behind = node.database.logged(&collection).map_or(true, |it| it.revision < needed);
    if let Some(replica) = node.replica.as_ref().filter(|_| is_behind) {
        replica.catch_up(&collection).await?;
    }
    let starts_now = matches!(start, Start::Now);
    let is_part = call.part.is_some();
    let mut reader = node.database.read_events(&collection, start)?;
    if is_part {
        reader.hold_start();
    }
    let due = Instant::now();
    let mut session = Session {
        collection,
        zones,
        reader,
        is_at_end: false,
        is_part,
        due,
        state,
        _memory: memory,
    };
    // It has no events, so that a client can scan at its revision and then read on from its cursor.
    let first = (starts_now || is_part).then(|| Ok(session.finish(Vec::new())));
    if is_part {
        session.due = due;
    }
    Ok(Box::pin(stream::iter(first).chain(stream::try_unfold(session, Session::next))))
}

impl Session {
    async fn next(mut self) -> Result<Option<(Encoded, Self)>, Status> {
        let told = self.reader.revision();
        loop {
            if self.is_at_end {
                let stopping = self.state.stopping.clone();
                stopping.run_until_cancelled(timeout_at(self.due, self.news())).await;
            }
            if self.state.stopping.is_cancelled() {
                return Err(database::Error::Stopping.into());
            }
            let is_long = !self.reader.is_quick();
            let out;
            (out, self) =
                inline_unless(is_long, move || self.read().map(|out| (out, self))).await??;
            let has_progress = self.is_part && self.reader.revision() > told;
            if !out.is_empty() || has_progress || Instant::now() >= self.due {
                return Ok(Some((self.finish(out), self)));
            }
        }
    }

    /// Completes when there may be something to tell.
    async fn news(&mut self) {
        let Some(node) = self.state.node.get().filter(|_| self.is_part) else {
            return self.reader.changed().await;
        };
        let next = self.reader.revision() + 1;
        tokio::select! {
            () = self.reader.changed() => {}
            _ = node.database.snapshot_at(&self.collection, next) => {}
        }
    }

    /// Makes a message of the events that were last read.
    fn finish(&mut self, mut out: Vec<u8>) -> Encoded {
        self.due = Instant::now() + HEARTBEAT;
        let cursor = events::cursor(&self.collection, self.reader.position());
        put_bytes(&mut out, events_response::CURSOR, cursor.as_bytes());
        put_varint(&mut out, events_response::REVISION, self.reader.revision());
        out.into()
    }

    /// The next events that are wanted, as fields of a response.
    fn read(&mut self) -> Result<Vec<u8>, database::Error> {
        let mut out = Vec::new();
        let mut encoded = Vec::new();
        self.is_at_end = self.reader.read(|event, position, time| {
            let has_room = out.len() < MESSAGE_BYTES;
            if has_room && (self.zones.is_empty() || self.zones.contains(event.zone)) {
                events::encode(&mut encoded, &self.collection, event, position, time);
                put_bytes(&mut out, events_response::EVENTS, &encoded);
            }
            has_room
        })?;
        Ok(out)
    }
}
