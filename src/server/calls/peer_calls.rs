//! The handlers of `PeerService`, which only other nodes call.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use tonic::{Code, Request, Response, Status, Streaming};

use super::call::{Call, open};
use super::compiled::Compiled;
use super::streaming::Responses;
use super::{ServerState, backup, knn, watch};
use crate::database::Applied;
use crate::replication::Replica;
use crate::server::wire::codec::Encoded;
use crate::server::wire::peer_proto::peer_service_server::PeerService;
use crate::server::wire::proto::KnnRequest;
use crate::server::wire::{part, peer_proto as proto, status};
use crate::support::invalid::Invalid;

/// A key that has been removed goes on working in an open `QuickKnn` for at most this long.
const PIPELINE_AGE: Duration = Duration::from_secs(10);

/// What tonic's generated server calls.
pub struct PeerCalls(pub Arc<ServerState>);

impl PeerCalls {
    async fn admit(&self, call: &Call) -> Result<&Replica, Status> {
        let missing =
            || Invalid::new(part::HEADER, "got no such header; only other nodes make this call");
        self.0.admit(call.part.ok_or_else(missing)?).await
    }
}

fn quick_answer(state: &ServerState, request: proto::QuickKnnRequest) -> Option<Encoded> {
    let knn: KnnRequest = Encoded(request.knn).decode().ok()?;
    let snapshot = state.node.get()?.database.snapshot(&knn.collection).now_or_never()?.ok()?;
    let schema = (snapshot.schema.dimensions() as u32, u32::from(snapshot.schema.metric().code()));
    let is_meant =
        snapshot.revision >= request.revision && schema == (request.dimensions, request.metric);
    is_meant.then(|| knn::quick_answer(state, snapshot, knn))?
}

/// The node has been restarted or has restored a snapshot since, or it was asked too late.
fn forgotten(what: &str) -> Status {
    status::failure(
        Code::Unavailable,
        "FORGOTTEN",
        status::SOON,
        format!("it no longer has {what}"),
    )
}

#[tonic::async_trait]
impl PeerService for PeerCalls {
    type WatchStream = Responses;
    type BackupStream = Responses;
    type QuickKnnStream = Responses;

    async fn quick_knn(
        &self,
        request: Request<Streaming<proto::QuickKnnRequest>>,
    ) -> Result<Response<Responses>, Status> {
        let (call, requests) = open(request)?;
        self.admit(&call).await?;
        let state = Arc::clone(&self.0);
        let stopping = state.stopping.clone().cancelled_owned();
        let answers = requests
            .take_until(tokio::time::timeout(PIPELINE_AGE, stopping))
            .take_while(|request| ready(request.is_ok()))
            .map_ok(move |request| quick_answer(&state, request).unwrap_or(Encoded(Bytes::new())))
            // A node that keeps this stream full must not keep the thread.
            .and_then(|answer| tokio::task::consume_budget().map(|()| Ok(answer)));
        Ok(Response::new(Box::pin(answers)))
    }

    async fn get_outcome(
        &self,
        request: Request<proto::GetOutcomeRequest>,
    ) -> Result<Response<proto::GetOutcomeResponse>, Status> {
        let (call, request) = open(request)?;
        let replica = self.admit(&call).await?;
        call.always_answer();
        let waiting = self.0.database().await?.outcome_of(request.revision);
        let outcome =
            self.0.wait_for_stream(replica, self.0.longest_write().await?, waiting).await?;
        let Applied { deleted, skipped, .. } =
            outcome.ok_or_else(|| forgotten("that write's outcome"))?;
        Ok(Response::new(proto::GetOutcomeResponse {
            deleted_count: deleted as u64,
            skipped: skipped.indexes,
            oversized: skipped.oversized,
        }))
    }

    async fn check_filter(
        &self,
        request: Request<proto::CheckFilterRequest>,
    ) -> Result<Response<proto::CheckFilterResponse>, Status> {
        let (call, request) = open(request)?;
        self.admit(&call).await?;
        let snapshot = self.0.snapshot(&call, &request.collection, 0).await?;
        let limits = self.0.limits.shapes;
        let compiled = Compiled::new("filter", request.filter, snapshot.schema, limits).await?;
        let warnings = compiled.warnings(&snapshot).await?;
        Ok(Response::new(proto::CheckFilterResponse { has_points: snapshot.len() > 0, warnings }))
    }

    async fn watch(
        &self,
        request: Request<Streaming<proto::WatchRequest>>,
    ) -> Result<Response<Responses>, Status> {
        let (call, mut requests) = open(request)?;
        self.admit(&call).await?;
        let first = requests.message().await.map_err(status::correct)?.unwrap_or_default();
        let request = Encoded(first.watch).decode()?;
        watch::watch(Arc::clone(&self.0), &call, request, Some(requests)).await.map(Response::new)
    }

    async fn backup(
        &self,
        request: Request<proto::BackupRequest>,
    ) -> Result<Response<Responses>, Status> {
        let (call, proto::BackupRequest { mark }) = open(request)?;
        let replica = self.admit(&call).await?;
        if mark == 0 {
            return backup::backup(&self.0).await.map(Response::new);
        }
        let longest = self.0.longest_write().await?;
        let frozen = self.0.wait_for_stream(replica, longest, replica.frozen_at(mark)).await?;
        let frozen = frozen.ok_or_else(|| forgotten("its data as of the backup's start"))?;
        Ok(Response::new(backup::send(&self.0, frozen)))
    }
}
