//! Asking a node of each range, and asking others when one fails.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::try_join_all;
use futures_util::{TryFutureExt, stream};
use tonic::codegen::http::HeaderValue;
use tonic::{Code, Status};

use super::caller::Caller;
use super::choice::choose;
use super::peer::{Link, Peer};
use super::pipeline::Pipeline;
use super::reply::{Reply, Target, can_move, range_unavailable};
use crate::kdtree::Schema;
use crate::replication::{Member, Need, Replica};
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::part::Part;
use crate::server::wire::status;
use crate::support::mutex::lock;

/// A node that has only just begun to serve is heard of within this time.
const NEWS_DELAY: Duration = Duration::from_millis(100);
/// A node that fails sooner than this is asked once more, since it may only have closed an old connection.
const QUICK_FAILURE: Duration = Duration::from_secs(1);

/// A range whose nodes are there but behind, as during an election in NATS, is waited for this long.
const PATIENCE: Duration = Duration::from_secs(5);

/// Each is an open call on its node. Beyond them, queries make calls of their own.
const MAX_PIPELINES: usize = 1024;

/// What a call asks of its parts.
pub struct Ask<'a> {
    pub caller: &'a Caller,
    pub need: Need,
    /// As in [`Part`].
    pub revision: u64,
    pub schema: Option<Schema>,
}

/// The other nodes of a shard's group. Any task may use it.
pub struct Peers {
    pub replica: Arc<Replica>,
    limits: StreamLimits,
    dial: Box<dyn Fn(&Member) -> Link + Send + Sync>,
    /// By the id of their member.
    known: Mutex<HashMap<u64, Arc<Peer>>>,
    /// By that id and the key that opened them.
    pipelines: Mutex<HashMap<(u64, Option<HeaderValue>), Pipeline>>,
    /// Counts the choices, so that the nodes of one range take turns.
    turn: AtomicU64,
    failed_parts: AtomicU64,
}

impl Peers {
    pub fn new(
        replica: Arc<Replica>,
        limits: StreamLimits,
        dial: impl Fn(&Member) -> Link + Send + Sync + 'static,
    ) -> Self {
        Self {
            replica,
            limits,
            dial: Box::new(dial),
            known: Mutex::default(),
            pipelines: Mutex::default(),
            turn: AtomicU64::new(0),
            failed_parts: AtomicU64::new(0),
        }
    }

    /// How often a part has failed, so that another node was looked for.
    pub fn failed_parts(&self) -> u64 {
        self.failed_parts.load(Relaxed)
    }

    /// Runs `attempt` on nodes that together hold what is needed, and gives all their results or none.
    pub async fn gather<T, F: Future<Output = Result<T, Status>>>(
        &self,
        ask: &Ask<'_>,
        attempt: impl Fn(Target) -> F,
    ) -> Result<Vec<T>, Status> {
        let mut failed = Vec::new();
        let mut excluded = Vec::new();
        let mut behind = Vec::new();
        let mut last_failure: Option<Status> = None;
        let began = Instant::now();
        loop {
            let chosen = match (self.choose_or_wait(&ask.need, &excluded).await, &last_failure) {
                (Ok(chosen), _) => chosen,
                (Err(_), _) if !behind.is_empty() && began.elapsed() < PATIENCE => {
                    excluded.retain(|id| !behind.contains(id));
                    behind.clear();
                    continue;
                }
                (Err(missing), None) => return Err(range_unavailable(missing)),
                (Err(missing), Some(last)) if last.code() == Code::Unavailable => {
                    return Err(range_unavailable(format!("{missing}; {}", last.message())));
                }
                (Err(_), Some(last)) => return Err(last.clone()),
            };
            let started = Instant::now();
            let attempts = chosen.into_iter().map(|member| {
                let id = member.id();
                attempt(self.target(member, ask)).map_err(move |status| (id, status))
            });
            let (id, status) = match try_join_all(attempts).await {
                Ok(results) => return Ok(results),
                Err((_, status)) if !can_move(&status) => return Err(status),
                Err(failure) => failure,
            };
            self.failed_parts.fetch_add(1, Relaxed);
            tracing::debug!(error = status.message(), "a part of a call failed");
            let may_pass = status.code() == Code::Unavailable && started.elapsed() < QUICK_FAILURE;
            if status::is_behind(&status) {
                behind.push(id);
                excluded.push(id);
            } else if may_pass && !failed.contains(&id) {
                failed.push(id);
            } else {
                excluded.push(id);
            }
            last_failure = Some(status);
        }
    }

    /// Sends each node the same request. Each reply has its first message ready.
    pub async fn open(
        &self,
        ask: &Ask<'_>,
        path: &'static str,
        request: Bytes,
    ) -> Result<Vec<Reply>, Status> {
        let replies = self.gather(ask, |target| {
            let calling = target.call(path, stream::iter([request.clone()]));
            async {
                let mut reply = calling.await?;
                reply.peek().await?;
                Ok(reply)
            }
        });
        replies.await
    }

    /// As [`Self::open`], for an answer of one message.
    pub async fn ask_all(
        &self,
        ask: &Ask<'_>,
        path: &'static str,
        request: Bytes,
    ) -> Result<Vec<Bytes>, Status> {
        self.ask_all_within(&self.limits, ask, path, request).await
    }

    /// As [`Self::ask_all`], for answers whose memory the call has already reserved.
    pub async fn ask_all_at_any_cost(
        &self,
        ask: &Ask<'_>,
        path: &'static str,
        request: Bytes,
    ) -> Result<Vec<Bytes>, Status> {
        let unlimited = StreamLimits::new(self.limits.stall_timeout, usize::MAX);
        self.ask_all_within(&unlimited, ask, path, request).await
    }

    async fn ask_all_within(
        &self,
        limits: &StreamLimits,
        ask: &Ask<'_>,
        path: &'static str,
        request: Bytes,
    ) -> Result<Vec<Bytes>, Status> {
        let answers = self.gather(ask, |mut target| {
            target.limits = limits.clone();
            let calling = target.call(path, stream::iter([request.clone()]));
            async {
                let mut reply = calling.await?;
                let answer = reply.expect_message().await?;
                // Its end, so that it does not count as cancelled.
                reply.message().await?;
                Ok(answer)
            }
        });
        answers.await
    }

    /// Sends a request on a pipeline to each of the nodes that would be asked besides this one.
    ///
    /// `None` if this node would not be among them, or if any answer fails to come. It tries no other node.
    pub async fn ask_others_quickly(
        &self,
        ask: &Ask<'_>,
        path: &'static str,
        request: Bytes,
    ) -> Option<Vec<Bytes>> {
        let mut chosen = self.choose(&ask.need, &[]).ok()?;
        chosen.pop().filter(|last| last.is_own)?;
        let mut awaited = Vec::new();
        for member in chosen {
            let mut pipelines = lock(&self.pipelines);
            let name = (member.id(), ask.caller.key().cloned());
            if !pipelines.get(&name).is_some_and(Pipeline::is_open) {
                pipelines.retain(|_, pipeline| pipeline.is_open());
                if pipelines.len() >= MAX_PIPELINES {
                    return None;
                }
                let shared = Ask {
                    caller: &ask.caller.with_only_key(),
                    need: Need::ALL,
                    revision: 0,
                    schema: None,
                };
                let target = self.target(member, &shared);
                pipelines
                    .insert(name.clone(), Pipeline::open(|requests| target.call(path, requests)));
            }
            awaited.push(pipelines.get(&name)?.send(request.clone()));
        }
        try_join_all(awaited).await.ok()
    }

    /// Fails as a read would, if no node that has been heard lately holds some of what is needed.
    pub async fn check_reachable(&self, need: &Need) -> Result<(), Status> {
        let members = self.replica.members();
        let silent: Vec<_> = members.iter().filter(|it| !it.is_live()).map(Member::id).collect();
        self.choose_or_wait(need, &silent).await.map(drop).map_err(range_unavailable)
    }

    /// Whether a lasting call should open its parts anew, because one's node may have stopped applying
    /// writes. It stays if no better node is there, unless that one has been given up.
    pub fn should_move<'a>(&self, mut replies: impl Iterator<Item = &'a Reply>) -> bool {
        let members = self.replica.members();
        let is_sound =
            |reply: &Reply| members.iter().any(|it| it.id() == reply.member.id() && it.is_sound());
        !replies.all(is_sound)
            && self
                .choose(&Need::ALL, &[])
                .ok()
                .is_none_or(|best| best.iter().all(Member::is_sound))
    }

    async fn choose_or_wait(&self, need: &Need, excluded: &[u64]) -> Result<Vec<Member>, String> {
        if let Ok(chosen) = self.choose(need, excluded) {
            return Ok(chosen);
        }
        tokio::time::sleep(NEWS_DELAY).await;
        self.choose(need, excluded)
    }

    fn choose(&self, need: &Need, excluded: &[u64]) -> Result<Vec<Member>, String> {
        let members = self.replica.members();
        let candidates = members.iter().filter(|member| !excluded.contains(&member.id()));
        let known = lock(&self.known);
        let has_failed_lately =
            |member: &Member| known.get(&member.id()).is_some_and(|peer| peer.has_failed_lately());
        choose(
            candidates,
            self.replica.shard(),
            need,
            self.turn.fetch_add(1, Relaxed),
            has_failed_lately,
        )
    }

    /// The way to a node.
    pub(super) fn peer(&self, member: &Member) -> Arc<Peer> {
        let mut known = lock(&self.known);
        if !known.contains_key(&member.id()) {
            let members = self.replica.members();
            known.retain(|&id, _| members.iter().any(|member| member.id() == id));
        }
        Arc::clone(
            known.entry(member.id()).or_insert_with(|| Peer::new((self.dial)(member)).into()),
        )
    }

    fn target(&self, member: Member, ask: &Ask) -> Target {
        let Ask { caller, revision, schema, .. } = *ask;
        let part = Part { group: self.replica.group(), shard: member.shard, revision, schema };
        Target {
            peer: self.peer(&member),
            member,
            part,
            caller: caller.clone(),
            limits: self.limits.clone(),
        }
    }
}
