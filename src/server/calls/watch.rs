//! The Watch stream.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::oneshot;
use tonic::{Code, Status, Streaming};

use super::Call;
use super::state::ServerState;
use super::streaming::{Responses, produce};
use crate::collection::{Changes, Filter, LiveQuery};
use crate::database::{self, Subscription};
use crate::server::wire::codec::Encoded;
use crate::server::wire::encode::{Detail, PointListWriter};
use crate::server::wire::fields::watch_response::{COMPLETE, ENTERED, LEFT, REVISION, UPDATED};
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::{peer_proto, proto, request, status};
use crate::support::quota::Reservation;

/// One open watch.
struct Session {
    collection: String,
    subscription: Subscription,
    heartbeat: Option<Duration>,
    /// For a part of another node's watch: its requests to say how far this one has come.
    reports: Option<Streaming<peer_proto::WatchRequest>>,
    /// Of the last changes that were sent.
    revision: Option<u64>,
    state: Arc<ServerState>,
    _place: Reservation,
}

/// Asks for the next changes only when the connection has taken the last, so those that a slow
/// client misses add up in one.
pub async fn watch(
    state: Arc<ServerState>,
    call: &Call,
    request: proto::WatchRequest,
    reports: Option<Streaming<peer_proto::WatchRequest>>,
) -> Result<Responses, Status> {
    let place = state.watchers.reserve(1)?;
    let snapshot = state.snapshot(call, &request.collection, request.min_revision).await?;
    let schema = snapshot.schema;
    let nearest = request::watched(request.query, request.k, schema)?;
    let heartbeat = request.heartbeat.map(request::heartbeat).transpose()?;
    let filter =
        state.compile(call, &request.collection, "filter", request.filter, &snapshot).await?.filter;
    if let Some(filter) = &filter {
        filter.among(&snapshot.zones).map_err(database::Error::from)?;
    }
    let memory = state.stream_limits.memory.reserve(filter.as_deref().map_or(0, Filter::memory))?;
    let query = LiveQuery::new(schema, filter.unwrap_or_default(), nearest);
    let subscription = state.database().await?.watch(&request.collection, query, memory)?;
    let collection = request.collection;
    let session = Session {
        collection,
        subscription,
        heartbeat,
        reports,
        revision: None,
        state,
        _place: place,
    };
    Ok(Box::pin(stream::try_unfold(session, Session::round).try_flatten()))
}

impl Session {
    /// A task takes the changes as they come. A stream that is not read is not polled either, and
    /// would leave them waiting with their snapshot.
    async fn round(mut self) -> Result<Option<(Responses, Self)>, Status> {
        let (mut sender, outcome) = oneshot::channel();
        tokio::spawn(async move {
            let next =
                tokio::select! { next = self.next() => next, () = sender.closed() => return };
            let _ = sender.send(next.map(|messages| (messages, self)));
        });
        let died = |_| status::plain(Code::Internal, "an internal check failed");
        outcome.await.map_err(died)?.map(Some)
    }

    async fn changes(&mut self) -> Result<Changes, Status> {
        let (Some(reports), Some(replica)) = (&mut self.reports, self.state.replica.get()) else {
            return Ok(self.subscription.next().await?);
        };
        loop {
            tokio::select! {
                changes = self.subscription.next() => return Ok(changes?),
                Some(report) = reports.next() => {
                    self.state.reach(replica, Some(&self.collection), report?.report_at).await?;
                    self.subscription.request_report();
                }
            }
        }
    }

    /// The messages of the next changes, or a heartbeat if that is due first.
    async fn next(&mut self) -> Result<Responses, Status> {
        let stopping = self.state.stopping.clone();
        let heartbeat = self.heartbeat.zip(self.revision);
        let changes = stopping.run_until_cancelled(self.changes());
        // No heartbeat comes before the first answer, since a client would read it as an empty one.
        let changes = match heartbeat {
            None => changes.await,
            Some((interval, revision)) => match tokio::time::timeout(interval, changes).await {
                Ok(changes) => changes,
                Err(_) => {
                    let nothing = PointListWriter::unlimited(Detail::FULL);
                    return Ok(Box::pin(stream::iter([Ok(finish(nothing, revision, true))])));
                }
            },
        };
        let changes = changes.unwrap_or_else(|| Err(database::Error::Stopping.into()))?;
        self.revision = Some(changes.snapshot.revision);
        let mut messages = messages(changes, self.state.stream_limits.clone()).peekable();
        let first = messages.next().map(|first| self.state.stream_limits.charge(first.0));
        let first = stream::iter(first.transpose()?.map(Encoded).map(Ok));
        if messages.peek().is_none() {
            return Ok(Box::pin(first));
        }
        // Only a change of several messages holds its snapshot while the client reads.
        let rest = produce(messages.map(|one| vec![one]), None, self.state.stream_limits.clone());
        Ok(Box::pin(first.chain(rest)))
    }
}

pub fn finish(writer: PointListWriter, revision: u64, is_complete: bool) -> Encoded {
    writer.with(REVISION, revision).with(COMPLETE, is_complete.into()).finish()
}

fn messages(changes: Changes, limits: StreamLimits) -> impl Iterator<Item = Encoded> {
    let mut unsent = Some((changes, 0));
    std::iter::from_fn(move || {
        let (changes, sent) = unsent.as_mut()?;
        let Changes { snapshot, entered, updated, left } = changes;
        let mut writer = PointListWriter::within(&limits, Detail::FULL);
        let neighbors = entered.len() + updated.len();
        let total = entered.len() + updated.len() + left.len();
        let fitting = (*sent..total).take_while(|&at| {
            let (number, found) = match entered.get(at) {
                Some(found) => (ENTERED, found),
                None if at < neighbors => (UPDATED, &updated[at - entered.len()]),
                None => return writer.item(LEFT, left.get(at - neighbors)),
            };
            writer.neighbor(number, snapshot.row(found.address), found.distance)
        });
        *sent += fitting.count();
        let is_complete = *sent == total;
        let message = finish(writer, snapshot.revision, is_complete);
        // The snapshot is let go with the last message, not when the client reads it.
        unsent.take_if(|_| is_complete);
        Some(message)
    })
}
