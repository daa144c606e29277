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
use crate::server::wire::decode::{self, BulkRequest, malformed};
use crate::server::wire::events;
use crate::server::wire::fields::events_request::{CURSOR, FROM_OLDEST};
use crate::server::wire::fields::events_response;
use crate::support::protobuf::{Field, put_bytes, put_varint};
use crate::support::quota::Reservation;

/// Well within the 15 s that the proto promises.
const HEARTBEAT: Duration = Duration::from_secs(10);
/// A message takes no more events once it has this many bytes. A stalled reader holds a few messages.
const MESSAGE_BYTES: usize = 64 << 10;
/// What a zone's id takes in a set, besides its bytes.
const ID_OVERHEAD: usize = 64;

/// One open stream. It reads the store only when the connection asks for a message.
struct Session {
    collection: String,
    /// Empty for all.
    zones: HashSet<Box<[u8]>>,
    reader: EventReader,
    is_at_end: bool,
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
    let start = match bulk.last_of(&[CURSOR, FROM_OLDEST]) {
        None | Some((FROM_OLDEST, Field::Varint(0))) => Start::Now,
        Some((FROM_OLDEST, Field::Varint(_))) => Start::Oldest,
        Some((CURSOR, Field::Bytes(cursor))) => {
            Start::After(events::read_cursor(&collection, cursor)?)
        }
        Some(_) => return Err(malformed("request").into()),
    };
    let ids = bulk.ids()?;
    let memory = state.stream_limits.memory.reserve(ids.bytes().len() + ID_OVERHEAD * ids.len())?;
    let gather = move || ids.iter().map(Box::from).collect();
    let zones = inline_unless(bytes.len() > INLINE_BYTES, gather).await?;

    let node = state.node().await?;
    let needed = if let Start::After(position) = &start { position.revision } else { 0 };
    let is_behind = node.database.logged(&collection).map_or(true, |it| it.revision < needed);
    if let Some(replica) = node.replica.as_ref().filter(|_| is_behind) {
        replica.catch_up().await?;
    }
    let starts_now = matches!(start, Start::Now);
    let reader = node.database.read_events(&collection, start)?;
    let due = Instant::now();
    let mut session =
        Session { collection, zones, reader, is_at_end: false, due, state, _memory: memory };
    // It has no events, so that a client can scan at its revision and then read on from its cursor.
    let first = starts_now.then(|| Ok(session.finish(Vec::new())));
    Ok(Box::pin(stream::iter(first).chain(stream::try_unfold(session, Session::next))))
}

impl Session {
    async fn next(mut self) -> Result<Option<(Encoded, Self)>, Status> {
        loop {
            if self.is_at_end {
                let waiting = timeout_at(self.due, self.reader.changed());
                self.state.stopping.run_until_cancelled(waiting).await;
            }
            if self.state.stopping.is_cancelled() {
                return Err(database::Error::Stopping.into());
            }
            let is_long = !self.reader.is_quick();
            let out;
            (out, self) =
                inline_unless(is_long, move || self.read().map(|out| (out, self))).await??;
            if !out.is_empty() || Instant::now() >= self.due {
                return Ok(Some((self.finish(out), self)));
            }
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
