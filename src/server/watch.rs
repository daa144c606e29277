//! The Watch stream.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::oneshot;
use tonic::{Code, Status};

use super::codec::Encoded;
use super::encode::{Detail, PointListWriter};
use super::state::ServerState;
use super::status;
use super::stream_limits::StreamLimits;
use super::streams::{Responses, produce};
use crate::collection::Changes;
use crate::database::{self, Subscription};
use crate::quota::Reservation;

/// One open watch.
struct Session {
    subscription: Subscription,
    heartbeat: Option<Duration>,
    /// Of the last changes that were sent.
    revision: Option<u64>,
    state: Arc<ServerState>,
    _place: Reservation,
}

/// Asks for the next changes only when the connection has taken the last, so those that a slow
/// client misses add up in one.
pub fn watch(
    subscription: Subscription,
    heartbeat: Option<Duration>,
    place: Reservation,
    state: Arc<ServerState>,
) -> Responses {
    let session = Session { subscription, heartbeat, revision: None, state, _place: place };
    Box::pin(stream::try_unfold(session, Session::round).try_flatten())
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

    /// The messages of the next changes, or a heartbeat if that is due first.
    async fn next(&mut self) -> Result<Responses, Status> {
        let changes = pin!(self.state.stopping.run_until_cancelled(self.subscription.next()));
        // None comes before the first answer, which a client would take it for.
        let changes = match self.heartbeat.zip(self.revision) {
            None => changes.await,
            Some((interval, revision)) => match tokio::time::timeout(interval, changes).await {
                Ok(changes) => changes,
                Err(_) => {
                    let nothing = PointListWriter::unlimited(Detail { ids_only: false });
                    return Ok(Box::pin(stream::iter([Ok(finish(nothing, revision, true))])));
                }
            },
        };
        let changes = changes.unwrap_or(Err(database::Error::Stopping))?;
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

fn finish(writer: PointListWriter, revision: u64, is_complete: bool) -> Encoded {
    writer.finish_with(&[(4, revision), (5, is_complete.into())])
}

fn messages(changes: Changes, limits: StreamLimits) -> impl Iterator<Item = Encoded> {
    let mut unsent = Some((changes, 0));
    std::iter::from_fn(move || {
        let (changes, sent) = unsent.as_mut()?;
        let Changes { snapshot, entered, updated, left } = changes;
        let mut writer = PointListWriter::within(&limits, Detail { ids_only: false });
        let neighbors = entered.len() + updated.len();
        let total = entered.len() + updated.len() + left.len();
        let fitting = (*sent..total).take_while(|&at| {
            let (number, found) = match entered.get(at) {
                Some(found) => (1, found),
                None if at < neighbors => (2, &updated[at - entered.len()]),
                None => return writer.id(3, left.get(at - neighbors)),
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
