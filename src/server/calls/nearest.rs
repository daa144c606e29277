//! The Nearest stream.
//!
//! A task reads requests and answers them whether or not the client is reading, so a client may
//! send a great many before it reads any.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tonic::{Code, Status, Streaming};

use super::call::Call;
use super::compiled::Compiled;
use super::merged;
use super::pacer::Pacer;
use super::state::ServerState;
use super::streaming::{INLINE_BYTES, Responses, off_runtime, stalled};
use crate::collection::View;
use crate::database;
use crate::kdtree::{Query, Schema};
use crate::server::peers::Peers;
use crate::server::wire::codec::Encoded;
use crate::server::wire::encode::{Detail, PointListWriter};
use crate::server::wire::fields::nearest_response::{NEIGHBOR, REVISION};
use crate::server::wire::memory::charge_if_plentiful;
use crate::server::wire::proto::NearestRequest;
use crate::server::wire::{request, status};
use crate::support::quota::Reservation;

/// The memory for answers that the client has not read. Beyond it, requests wait.
const BACKLOG_BYTES: usize = 64 << 20;
/// What an answer takes in the backlog besides its bytes.
const ANSWER_OVERHEAD: usize = 320;
/// Answers that are ready together are sent together, up to this many bytes.
const BURST_BYTES: usize = 8 << 10;

/// A shard passes on the requests that are there together, up to this many.
const GROUP_LEN: usize = 256;

/// Answers that are sent together.
#[derive(Default)]
struct Burst {
    answers: Vec<Encoded>,
    /// The error that ends the stream after them, if any.
    ending: Option<Status>,
    /// Their room in the stream's backlog, and in the server's memory, until the stream takes them.
    _room: Option<OwnedSemaphorePermit>,
    _memory: Option<Reservation>,
}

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
        let _ = sender.send(Burst { answers: session.answers, ending, ..Burst::default() });
    });
    let bursts = stream::poll_fn(move |context| receiver.poll_recv(context));
    Box::pin(bursts.flat_map(|burst| {
        stream::iter(burst.answers.into_iter().map(Ok).chain(burst.ending.map(Err)))
    }))
}

/// One open stream. Its task owns it.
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
    collection: String,
    source: Option<(Bytes, Schema)>,
    compiled: Compiled,
    /// Kept only within a burst, so that an idle stream holds no snapshot.
    view: Option<Arc<View>>,
}

impl Session {
    async fn run(&mut self, sender: &mpsc::UnboundedSender<Burst>) -> Result<(), Status> {
        let backlog = Arc::new(Semaphore::new(BACKLOG_BYTES));
        let mut next = self.requests.next().await;
        let state = Arc::clone(&self.state);
        if next.is_some()
            && let Some(peers) = state.peers_for(&self.call).await?
        {
            return Box::pin(self.run_merged(peers, next, sender, &backlog)).await;
        }
        let mut bytes = 0;
        while let Some(request) = next {
            let request = request.map_err(status::correct)?;
            if request.min_revision > 0
                && bytes > 0
                && !self.state.has_reached(&request.collection, request.min_revision)
            {
                // The answers so far must not wait with it.
                let answers = std::mem::take(&mut self.answers);
                let _ = sender.send(Burst { answers, ..Burst::default() });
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
            self.send_burst(std::mem::take(&mut bytes), sender, &backlog).await?;
            next = self.requests.next().await;
        }
        Ok(())
    }

    /// As [`Self::run`], on a shard. A group has one collection, and none of it waits longer than its first.
    async fn run_merged(
        &mut self,
        peers: &Peers,
        mut next: Option<Result<NearestRequest, Status>>,
        sender: &mpsc::UnboundedSender<Burst>,
        backlog: &Arc<Semaphore>,
    ) -> Result<(), Status> {
        let mut checked = Default::default();
        while let Some(request) = next {
            let request = request.map_err(status::correct)?;
            let mut bytes = request.encoded_len();
            let mut group = vec![request];
            let mut following = None;
            while group.len() < GROUP_LEN && bytes < INLINE_BYTES {
                following = self.pacer.next_for_burst(&mut self.requests, bytes).await;
                let joins = |it: &NearestRequest| {
                    it.collection == group[0].collection
                        && self.state.has_reached(&it.collection, it.min_revision)
                };
                let joining = following.take_if(|it| matches!(it, Some(Ok(it)) if joins(it)));
                let Some(Some(Ok(request))) = joining else { break };
                bytes += request.encoded_len();
                group.push(request);
            }
            merged::nearest(&self.state, peers, &self.call, group, &mut checked, &mut self.answers)
                .await?;
            let bytes = self.answers.iter().map(|answer| answer.0.len()).sum();
            self.send_burst(bytes, sender, backlog).await?;
            next = match following {
                Some(following) => following,
                None => self.requests.next().await,
            };
        }
        Ok(())
    }

    /// Sends the answers so far, which take `bytes`, once the backlog has room for them.
    async fn send_burst(
        &mut self,
        bytes: usize,
        sender: &mpsc::UnboundedSender<Burst>,
        backlog: &Arc<Semaphore>,
    ) -> Result<(), Status> {
        let cost = bytes + ANSWER_OVERHEAD * self.answers.len();
        // If memory is short, this burst has to be the only one in the backlog.
        let memory = charge_if_plentiful(cost);
        let cost = if memory.is_some() { cost } else { BACKLOG_BYTES };
        let timeout = self.state.limits.stall_timeout;
        let room =
            tokio::time::timeout(timeout, Arc::clone(backlog).acquire_many_owned(cost as u32));
        let room = room.await.map_err(|_| stalled(timeout))?.ok();
        let answers = std::mem::take(&mut self.answers);
        let _ = sender.send(Burst { answers, ending: None, _room: room, _memory: memory });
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
        if self.source.as_ref() != Some(&source) || self.collection != collection {
            let compiled =
                state.compile(call, &collection, "filter", source.0.clone(), &snapshot).await?;
            *self = Self { collection, source: Some(source), compiled, view: None };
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
                        writer.neighbor(
                            NEIGHBOR,
                            view.snapshot().row(nearest.address),
                            nearest.distance,
                        );
                    }
                    writer.with(REVISION, view.snapshot().revision).finish()
                },
            )
        };
        if let Some(answer) = search(self.compiled.inline_budget()) {
            crate::support::priority::note_short_query();
            return Ok(answer);
        }
        let stop = kept.stop_on_drop();
        let answer = off_runtime(move || search(usize::MAX)).await?;
        stop.disarm();
        answer.ok_or_else(|| status::plain(Code::Cancelled, "the search was stopped"))
    }
}
