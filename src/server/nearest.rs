//! The Nearest stream.
//!
//! A task reads requests and answers them whether or not the client is reading, so a client may
//! send a great many before it reads any.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tonic::{Code, Status, Streaming};

use super::codec::Encoded;
use super::encode::{Detail, PointListWriter};
use super::filter::Compiled;
use super::middleware::Call;
use super::proto::NearestRequest;
use super::state::ServerState;
use super::streams::{Responses, off_runtime, stalled};
use super::{intake, request, status};
use crate::collection::{Query, Schema, View};
use crate::database;
use crate::quota::Reservation;

/// The memory for answers that the client has not read. Beyond it, requests wait.
const BACKLOG_BYTES: usize = 64 << 20;
/// What an answer takes in the backlog besides its bytes.
const ANSWER_OVERHEAD: usize = 320;
/// Answers that are ready together are sent together, up to this many bytes.
const BURST_BYTES: usize = 8 << 10;

type Burst = (Vec<Encoded>, Option<Status>, Option<(OwnedSemaphorePermit, Option<Reservation>)>);

pub fn nearest(
    state: Arc<ServerState>,
    requests: Streaming<NearestRequest>,
    call: Arc<Call>,
) -> Responses {
    let (sender, mut receiver) = mpsc::unbounded_channel::<Burst>();
    let stopping = state.stopping.clone();
    let mut session = Session {
        state,
        requests,
        call,
        pacer: Pacer::default(),
        answers: Vec::new(),
        recent: Recent::default(),
    };
    tokio::spawn(async move {
        // A task that died would end the stream as if all its requests were answered.
        let running = AssertUnwindSafe(session.run(&sender)).catch_unwind();
        let died = || status::plain(Code::Internal, "an internal check failed");
        let ending = tokio::select! {
            ending = running => ending.unwrap_or_else(|_| Err(died())).err(),
            () = stopping.cancelled() => Some(database::Error::Stopping.into()),
            () = sender.closed() => None,
        };
        let _ = sender.send((session.answers, ending, None));
    });
    let bursts = stream::poll_fn(move |context| receiver.poll_recv(context));
    Box::pin(bursts.flat_map(|(answers, ending, _permit)| {
        stream::iter(answers.into_iter().map(Ok).chain(ending.map(Err)))
    }))
}

struct Session {
    state: Arc<ServerState>,
    requests: Streaming<NearestRequest>,
    call: Arc<Call>,
    pacer: Pacer,
    /// Not yet sent.
    answers: Vec<Encoded>,
    recent: Recent,
}

/// What the last request needed, which the next one most likely needs too.
#[derive(Default)]
struct Recent {
    source: Option<(Bytes, Schema)>,
    compiled: Compiled,
    /// Kept only within a burst, so that an idle stream holds no snapshot.
    view: Option<Arc<View>>,
}

impl Session {
    async fn run(&mut self, sender: &mpsc::UnboundedSender<Burst>) -> Result<(), Status> {
        let backlog = Arc::new(Semaphore::new(BACKLOG_BYTES));
        let mut next = self.requests.next().await;
        let mut bytes = 0;
        while let Some(request) = next {
            let request = request.map_err(status::correct)?;
            if request.min_revision > 0
                && bytes > 0
                && !self.state.has_reached(&request.collection, request.min_revision)
            {
                // The answers so far must not wait with it.
                let _ = sender.send((std::mem::take(&mut self.answers), None, None));
            }
            // A client that keeps this stream full must not keep the thread.
            tokio::task::consume_budget().await;
            let answer = self.recent.answer(&self.state, request, &self.call).await?;
            bytes += answer.0.len();
            self.answers.push(answer);
            if bytes < BURST_BYTES
                && let Some(following) = self.pacer.next_for_burst(&mut self.requests, bytes).await
            {
                next = following;
                continue;
            }
            self.recent.view = None;
            let cost = std::mem::take(&mut bytes) + ANSWER_OVERHEAD * self.answers.len();
            // Backlogs leave half of the memory for messages to requests. Past that, this burst has to
            // be the only one.
            let quota = intake::MESSAGE_MEMORY.get().filter(|quota| quota.free() > quota.used());
            let reservation = quota.and_then(|quota| quota.take(cost).ok());
            let cost = if reservation.is_some() { cost } else { BACKLOG_BYTES };
            let timeout = self.state.limits.stall_timeout;
            let room =
                tokio::time::timeout(timeout, Arc::clone(&backlog).acquire_many_owned(cost as u32));
            let permit = room.await.map_err(|_| stalled(timeout))?.ok();
            let _ = sender.send((
                std::mem::take(&mut self.answers),
                None,
                permit.map(|permit| (permit, reservation)),
            ));
            next = self.requests.next().await;
        }
        Ok(())
    }
}

impl Recent {
    async fn answer(
        &mut self,
        state: &ServerState,
        request: NearestRequest,
        call: &Call,
    ) -> Result<Encoded, Status> {
        let NearestRequest { collection, query, max_distance, filter, ids_only, min_revision } =
            request;
        let snapshot = state.snapshot(call, &collection, min_revision).await?;
        request::point("query", &query, snapshot.schema)?;
        let max_distance = request::max_distance(max_distance)?;
        let source = (filter, snapshot.schema);
        if self.source.as_ref() != Some(&source) {
            let compiled =
                Compiled::new(source.0.clone(), source.1, state.limits.polygon_vertices).await?;
            *self = Self { source: Some(source), compiled, view: None };
        }
        let view = match self.view.take().filter(|view| Arc::ptr_eq(view.snapshot(), &snapshot)) {
            Some(view) => view,
            None => Arc::new(self.compiled.bind(snapshot).await?),
        };
        let kept = self.view.insert(view);
        let view = Arc::clone(kept);

        let search = move |budget| {
            view.knn(
                Query { coordinates: &query, k: 1, max_distance, after: None },
                budget,
                |found| {
                    let mut writer = PointListWriter::unlimited(Detail { ids_only });
                    if let Some(nearest) = found.first() {
                        writer.neighbor(1, view.snapshot().row(nearest.address), nearest.distance);
                    }
                    writer.finish(view.snapshot().revision)
                },
            )
        };
        if let Some(answer) = search(self.compiled.inline_budget()) {
            crate::priority::note_short_query();
            return Ok(answer);
        }
        let stop = kept.stop_on_drop();
        let answer = off_runtime(move || search(usize::MAX)).await?;
        stop.disarm();
        answer.ok_or_else(|| status::plain(Code::Cancelled, "the search was stopped"))
    }
}

/// Keeps a pipelining client from being sent a tiny frame per answer. A client built on h2 closes
/// its connection when some ten thousand of those are unread.
///
/// After a run of tiny frames it holds an answer back briefly. If more requests come meanwhile,
/// the client is not waiting for answers, and they go on being gathered. If none comes, the next
/// run is twice as long, so a client that does wait loses next to nothing.
struct Pacer {
    tiny_frames: u32,
    run_len: u32,
    /// Requests that came while an answer was held, since a hold last ran out.
    gathered: u32,
}

impl Default for Pacer {
    fn default() -> Self {
        Self { tiny_frames: 0, run_len: 512, gathered: 0 }
    }
}

impl Pacer {
    const TINY: usize = 1024;
    const HOLD: Duration = Duration::from_millis(2);

    /// The next item of `requests`, if it should join a burst that has `bytes` so far.
    async fn next_for_burst<S: StreamExt + Unpin>(
        &mut self,
        requests: &mut S,
        bytes: usize,
    ) -> Option<Option<S::Item>> {
        let ready = requests.next().now_or_never();
        if ready.is_some() || bytes >= Self::TINY {
            return ready;
        }
        if self.tiny_frames < self.run_len {
            self.tiny_frames += 1;
            return None;
        }
        let late = tokio::time::timeout(Self::HOLD, requests.next()).await.ok();
        if late.is_some() {
            self.gathered = self.gathered.saturating_add(1);
        } else {
            // After so long a flow, the pause is more likely a hiccup than a wait for answers.
            let run_len = if self.gathered > 256 { 4 } else { 4096.min(2 * self.run_len) };
            *self = Self { tiny_frames: 0, run_len, gathered: 0 };
        }
        late
    }
}

#[cfg(test)]
mod tests {
    use std::task::Poll;

    use super::*;

    #[tokio::test]
    async fn answers_to_a_steady_trickle_of_requests_are_soon_gathered() {
        // No request is there yet when the last is answered, but each comes at once after that.
        let mut is_there = true;
        let mut requests = stream::poll_fn(move |context| {
            context.waker().wake_by_ref();
            is_there = !is_there;
            if is_there { Poll::Ready(Some(())) } else { Poll::Pending }
        });
        let mut pacer = Pacer::default();
        let mut bytes = 0;
        let mut tiny_frames = 0;
        for _ in 0..100_000 {
            bytes += 30;
            if pacer.next_for_burst(&mut requests, bytes).await.is_none() {
                tiny_frames += usize::from(std::mem::take(&mut bytes) < 256);
                requests.next().await;
            }
        }
        assert!((1..1000).contains(&tiny_frames), "{tiny_frames} tiny frames");
    }
}
