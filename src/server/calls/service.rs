//! Routes each call of `SpatialIndexService` to its handler.

use std::sync::Arc;

use tonic::{Request, Response, Status, Streaming};

use super::call::open;
use super::streaming::Responses;
use super::{
    ServerState, backup, batch, collections, conditional, events, knn, locate, merged, nearest,
    nodes, reads, watch, writes, zones,
};
use crate::server::wire::codec::Encoded;
use crate::server::wire::proto;
use crate::server::wire::proto::spatial_index_service_server::SpatialIndexService;

/// What tonic's generated server calls.
pub struct Service(pub Arc<ServerState>);

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl SpatialIndexService for Service {
    type NearestStream = Responses;
    type KnnStream = Responses;
    type KnnBatchStream = Responses;
    type ScanStream = Responses;
    type WatchStream = Responses;
    type ListZonesStream = Responses;
    type LocateStream = Responses;
    type EventsStream = Responses;
    type BackupStream = Responses;

    async fn create_collection(
        &self,
        request: Request<proto::CreateCollectionRequest>,
    ) -> Reply<proto::CreateCollectionResponse> {
        let (call, request) = open(request)?;
        collections::create(&self.0, &call, request).await.map(Response::new)
    }

    async fn get_collection(
        &self,
        request: Request<proto::GetCollectionRequest>,
    ) -> Reply<proto::GetCollectionResponse> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::get_collection(&self.0, peers, &call, request)).await,
            None => collections::get(&self.0, &call, request).await,
        };
        answer.map(Response::new)
    }

    async fn list_collections(
        &self,
        request: Request<proto::ListCollectionsRequest>,
    ) -> Reply<proto::ListCollectionsResponse> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::list_collections(&self.0, peers, &call, request)).await,
            None => collections::list(&self.0, request).await,
        };
        answer.map(Response::new)
    }

    async fn delete_collection(
        &self,
        request: Request<proto::DeleteCollectionRequest>,
    ) -> Reply<proto::DeleteCollectionResponse> {
        let (call, request) = open(request)?;
        collections::delete(&self.0, &call, request).await.map(Response::new)
    }

    async fn upsert(&self, request: Request<Encoded>) -> Reply<proto::UpsertResponse> {
        let (call, request) = open(request)?;
        writes::upsert(&self.0, call, request).await.map(Response::new)
    }

    async fn upsert_batch(&self, request: Request<Encoded>) -> Reply<proto::UpsertBatchResponse> {
        let (call, request) = open(request)?;
        writes::upsert_batch(&self.0, call, request).await.map(Response::new)
    }

    async fn delete(&self, request: Request<Encoded>) -> Reply<proto::DeleteResponse> {
        let (call, request) = open(request)?;
        writes::delete(&self.0, call, request).await.map(Response::new)
    }

    async fn update(&self, request: Request<Encoded>) -> Reply<proto::UpdateResponse> {
        let (call, request) = open(request)?;
        conditional::update(&self.0, call, request).await.map(Response::new)
    }

    async fn delete_where(
        &self,
        request: Request<proto::DeleteWhereRequest>,
    ) -> Reply<proto::DeleteWhereResponse> {
        let (call, request) = open(request)?;
        conditional::delete_where(&self.0, &call, request).await.map(Response::new)
    }

    async fn get(&self, request: Request<Encoded>) -> Reply<Encoded> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::get(&self.0, peers, &call, request)).await,
            None => reads::get(&self.0, call, request).await,
        };
        answer.map(Response::new)
    }

    async fn nearest(
        &self,
        request: Request<Streaming<proto::NearestRequest>>,
    ) -> Reply<Responses> {
        let (call, requests) = open(request)?;
        Ok(Response::new(nearest::nearest(Arc::clone(&self.0), requests, call)))
    }

    async fn knn(&self, request: Request<proto::KnnRequest>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::knn(&self.0, peers, &call, request)).await,
            None => knn::knn(&self.0, &call, request).await,
        };
        answer.map(Response::new)
    }

    async fn knn_batch(&self, request: Request<Encoded>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::knn_batch(&self.0, peers, &call, request)).await,
            None => batch::knn_batch(&self.0, &call, request).await,
        };
        answer.map(Response::new)
    }

    async fn scan(&self, request: Request<proto::ScanRequest>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::scan(&self.0, peers, &call, request)).await,
            None => reads::scan(&self.0, &call, request).await,
        };
        answer.map(Response::new)
    }

    async fn count(&self, request: Request<proto::CountRequest>) -> Reply<proto::CountResponse> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::count(&self.0, peers, &call, request)).await,
            None => reads::count(&self.0, &call, request).await,
        };
        answer.map(Response::new)
    }

    async fn grid(&self, request: Request<proto::GridRequest>) -> Reply<proto::GridResponse> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::grid(&self.0, peers, &call, request)).await,
            None => reads::grid(&self.0, &call, request).await,
        };
        answer.map(Response::new)
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::watch(&self.0, peers, &call, request)).await,
            None => watch::watch(Arc::clone(&self.0), &call, request, None).await,
        };
        answer.map(Response::new)
    }

    async fn upsert_zones(&self, request: Request<Encoded>) -> Reply<proto::UpsertZonesResponse> {
        let (call, request) = open(request)?;
        zones::upsert(&self.0, call, request).await.map(Response::new)
    }

    async fn delete_zones(&self, request: Request<Encoded>) -> Reply<proto::DeleteZonesResponse> {
        let (call, request) = open(request)?;
        zones::delete(&self.0, call, request).await.map(Response::new)
    }

    async fn list_zones(&self, request: Request<Encoded>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        zones::list(&self.0, &call, request).await.map(Response::new)
    }

    async fn locate(&self, request: Request<Encoded>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        locate::locate(&self.0, &call, request).await.map(Response::new)
    }

    async fn events(&self, request: Request<Encoded>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::events(&self.0, peers, &call, request)).await,
            None => events::events(Arc::clone(&self.0), &call, request).await,
        };
        answer.map(Response::new)
    }

    async fn backup(&self, request: Request<proto::BackupRequest>) -> Reply<Responses> {
        let (call, _) = open(request)?;
        let answer = match self.0.peers_for(&call).await? {
            Some(peers) => Box::pin(merged::backup(&self.0, peers, &call)).await,
            None => backup::backup(&self.0).await,
        };
        answer.map(Response::new)
    }

    async fn list_nodes(
        &self,
        _: Request<proto::ListNodesRequest>,
    ) -> Reply<proto::ListNodesResponse> {
        nodes::list(&self.0).await.map(Response::new)
    }
}
