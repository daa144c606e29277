//! Watch. Each range watches its own points.
//!
//! Once one part tells of a change, the others are asked to come as far. Only then is the client told, so it
//! hears of a write whole. If a part fails, all start anew, and the client is told only what differs.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tonic::Status;

use super::asking::{CHECK_INTERVAL, as_of, next_of_any, peers_of, prepare};
use super::watched::{Changes, Watched};
use crate::kdtree::Schema;
use crate::replication::Need;
use crate::server::calls::streaming::{Responses, relay};
use crate::server::calls::watch::finish;
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Ask, Caller, Peers, Reply, can_move};
use crate::server::wire::codec::Encoded;
use crate::server::wire::encode::{Detail, PointListWriter};
use crate::server::wire::fields::watch_response::{COMPLETE, ENTERED, LEFT, REVISION, UPDATED};
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::{answers, peer_proto, proto, request};

const WATCH: &str = "/nigh.peer.v1.PeerService/Watch";
/// How often the parts may start anew with no message to the client in between.
const MAX_RESTARTS: u32 = 3;

/// One range's watch.
struct Part {
    reply: Reply,
    requests: mpsc::UnboundedSender<Bytes>,
    /// That its last whole change led to. `None` before the first, and within a change of several messages.
    revision: Option<u64>,
}

/// One open watch. It reads its parts only when the connection has taken the last changes.
struct Session {
    state: Arc<ServerState>,
    caller: Caller,
    collection: String,
    schema: Option<Schema>,
    /// The first message to each part.
    opening: Bytes,
    heartbeat: Option<Duration>,
    /// Empty if they have to start anew.
    parts: Vec<Part>,
    answer: Watched,
    /// The highest revision at which a part has told of a change.
    changed_at: u64,
    /// That every part had reached when they were last merged.
    merged_at: Option<u64>,
    /// Of the last message to the client.
    told: Option<u64>,
    /// Whether that message had changes from after its revision, so that another must follow.
    is_owed: bool,
}

pub async fn watch(
    state: &Arc<ServerState>,
    peers: &Peers,
    call: &Call,
    mut request: proto::WatchRequest,
) -> Result<Responses, Status> {
    let snapshot =
        prepare(state, call, &request.collection, &request.filter, request.min_revision).await?;
    let ask = as_of(call, &snapshot);
    let heartbeat = request.heartbeat.take().map(request::heartbeat).transpose()?;
    let opening = peer_proto::WatchRequest { watch: request.encode_to_vec().into(), report_at: 0 };
    let k = (request.k > 0).then_some(request.k as usize);
    let mut session = Session {
        state: Arc::clone(state),
        caller: call.caller.clone(),
        collection: request.collection,
        schema: ask.schema,
        opening: opening.encode_to_vec().into(),
        heartbeat,
        parts: Vec::new(),
        answer: Watched::new(k, state.stream_limits.memory.reserve(0)?),
        changed_at: ask.revision,
        merged_at: None,
        told: None,
        is_owed: true,
    };
    session.open(peers).await?;
    Ok(Box::pin(stream::try_unfold(session, Session::next).try_flatten()))
}

impl Session {
    async fn open(&mut self, peers: &Peers) -> Result<(), Status> {
        self.answer.start_anew();
        self.merged_at = None;
        let revision = self.changed_at.max(self.told.unwrap_or(0));
        let ask = Ask { caller: &self.caller, need: Need::ALL, revision, schema: self.schema };
        let parts = peers.gather(&ask, |target| {
            let (requests, mut queue) = mpsc::unbounded_channel();
            let _ = requests.send(self.opening.clone());
            let calling =
                target.call(WATCH, stream::poll_fn(move |context| queue.poll_recv(context)));
            async { Ok(Part { reply: calling.await?, requests, revision: None }) }
        });
        self.parts = parts.await?;
        Ok(())
    }

    async fn next(mut self) -> Result<Option<(Responses, Self)>, Status> {
        let state = Arc::clone(&self.state);
        // No heartbeat comes before the first answer, since a client would read it as an empty one.
        let due = self
            .heartbeat
            .filter(|_| self.told.is_some())
            .and_then(|it| Instant::now().checked_add(it));
        let mut restarts = 0;
        loop {
            let peers = peers_of(&state)?;
            match state.stopping.run_until_cancelled(self.step(peers, due)).await {
                Some(Ok(revision)) => {
                    restarts = 0;
                    // A failure here is final, since it leaves the answer ahead of the client's.
                    let changes = revision.map(|it| self.tell(it)).transpose()?.flatten();
                    if let Some(messages) = changes.or_else(|| self.heartbeat_if(due)) {
                        return Ok(Some((messages, self)));
                    }
                }
                Some(Err(status)) if can_move(&status) && restarts < MAX_RESTARTS => {
                    restarts += 1;
                    self.parts.clear();
                }
                Some(Err(status)) => return Err(status),
                None => {}
            }
        }
    }

    /// Waits a while for a change, and then for all parts to come as far. Gives the revision that they have reached.
    async fn step(&mut self, peers: &Peers, due: Option<Instant>) -> Result<Option<u64>, Status> {
        if self.parts.is_empty() {
            self.open(peers).await?;
        }
        if self.merged_at.is_some_and(|merged_at| merged_at >= self.changed_at)
            && self.are_all_whole()
        {
            let check = Instant::now() + CHECK_INTERVAL;
            let has_changes = tokio::select! {
                has_changes = self.read(|_| true) => has_changes?,
                () = sleep_until(due.map_or(check, |due| due.min(check))) => false,
            };
            if !has_changes {
                if peers.should_move(self.parts.iter().map(|part| &part.reply)) {
                    self.parts.clear();
                }
                return Ok(None);
            }
        }
        self.bring_level().await.map(Some)
    }

    /// The messages of the net change up to a revision that all parts have reached, if any are due.
    fn tell(&mut self, revision: u64) -> Result<Option<Responses>, Status> {
        self.merged_at = Some(revision);
        let changes = self.answer.settle()?;
        if changes.is_empty() && !self.is_owed {
            return Ok(None);
        }
        self.told = Some(revision);
        self.is_owed = self.changed_at > revision;
        Ok(Some(messages(changes, revision, self.state.stream_limits.clone())))
    }

    fn are_all_whole(&self) -> bool {
        self.parts.iter().all(|part| part.revision.is_some())
    }

    fn heartbeat_if(&self, due: Option<Instant>) -> Option<Responses> {
        let revision = self.told.filter(|_| due.is_some_and(|due| due <= Instant::now()))?;
        Some(messages(Changes::default(), revision, self.state.stream_limits.clone()))
    }

    /// Takes the next message of any of the parts that are wanted, and tells whether it has changes.
    async fn read(&mut self, is_wanted: impl Fn(&Part) -> bool) -> Result<bool, Status> {
        let wanted = self.parts.iter_mut().enumerate().filter(|(_, part)| is_wanted(part));
        let replies: Vec<_> = wanted.map(|(at, part)| (at, &mut part.reply)).collect();
        let (at, message) = next_of_any(replies).await?;
        let revision = answers::number(&message, REVISION);
        self.parts[at].revision = (answers::number(&message, COMPLETE) != 0).then_some(revision);
        let has_changes = self.answer.take(&message)?;
        if has_changes {
            self.changed_at = self.changed_at.max(revision);
        }
        Ok(has_changes)
    }

    /// Reads until every part has all that any has told of, and all that this node has applied.
    /// Returns the lowest revision among them.
    async fn bring_level(&mut self) -> Result<u64, Status> {
        let applied =
            self.state.database().await?.logged(&self.collection).map_or(0, |it| it.revision);
        let report_at = self.changed_at.max(applied);
        let is_behind =
            move |part: &Part| part.revision.is_none_or(|revision| revision < report_at);
        let report = Bytes::from(
            peer_proto::WatchRequest { watch: Bytes::new(), report_at }.encode_to_vec(),
        );
        for part in self.parts.iter().filter(|part| is_behind(part)) {
            let _ = part.requests.send(report.clone());
        }
        while self.parts.iter().any(is_behind) {
            self.read(is_behind).await?;
        }
        Ok(self.parts.iter().filter_map(|part| part.revision).min().unwrap_or(report_at))
    }
}

fn messages(changes: Changes, revision: u64, limits: StreamLimits) -> Responses {
    let Changes { entered, updated, left } = changes;
    let entered = entered.into_iter().map(|found| (ENTERED, found.encoded));
    let updated = updated.into_iter().map(|found| (UPDATED, found.encoded));
    let mut items = entered.chain(updated).chain(left.into_iter().map(|id| (LEFT, id))).peekable();
    let step_limits = limits.clone();
    let mut next = move || -> (Encoded, bool) {
        let mut writer = PointListWriter::within(&step_limits, Detail::FULL);
        while items.next_if(|(number, item)| writer.item(*number, item)).is_some() {}
        let is_complete = items.peek().is_none();
        (finish(writer, revision, is_complete), is_complete)
    };
    let (first, mut is_complete) = next();
    let first = stream::iter([Ok(first)]);
    if is_complete {
        return Box::pin(first);
    }
    let rest = std::iter::from_fn(move || {
        (!is_complete).then(|| {
            let message;
            (message, is_complete) = next();
            Ok(vec![message])
        })
    });
    Box::pin(first.chain(relay(stream::iter(rest), limits)))
}
