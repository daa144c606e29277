//! One method for each call of the service.

use std::fmt;

use futures_util::Stream;
use tonic::{Response, Status, Streaming};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::channel::Channel;
use super::generated::spatial_index_service_client::SpatialIndexServiceClient;
use super::generated::{
    BackupRequest, BackupResponse, Collection, CountRequest, CountResponse,
    CreateCollectionRequest, DeleteCollectionRequest, DeleteRequest, DeleteResponse,
    DeleteWhereRequest, DeleteWhereResponse, DeleteZonesRequest, DeleteZonesResponse,
    EventsRequest, EventsResponse, GetCollectionRequest, GetRequest, GetResponse, GridRequest,
    GridResponse, KnnBatchRequest, KnnBatchResponse, KnnRequest, KnnResponse,
    ListCollectionsRequest, ListNodesRequest, ListNodesResponse, ListZonesRequest,
    ListZonesResponse, LocateRequest, LocateResponse, NearestRequest, NearestResponse, ScanRequest,
    ScanResponse, Summary, UpdateRequest, UpdateResponse, UpsertBatchRequest, UpsertBatchResponse,
    UpsertRequest, UpsertResponse, UpsertZonesRequest, UpsertZonesResponse, WatchRequest,
    WatchResponse,
};
use super::warnings::Listener;
use super::{Error, Responses};
use crate::kdtree::Metric;

/// A connection to one server.
///
/// Its clones share the connection, and any number of tasks may call at once. It never retries a
/// call by itself: [`Error::retry_after`] tells when that is worthwhile. Dropping a call's future
/// cancels it, though a write may still take effect.
///
/// ```no_run
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let client = nigh::client::Client::connect("http://127.0.0.1:50051").await?;
/// for collection in client.list_collections().await? {
///     println!("{} has {} points", collection.name, collection.point_count);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Client {
    channel: Channel,
    listener: Listener,
}

impl Client {
    pub(super) fn over(channel: Channel, listener: Listener) -> Self {
        Self { channel, listener }
    }

    fn answer<T>(&self, call: Result<Response<T>, Status>) -> Result<T, Error> {
        let response = call.map_err(Error)?;
        self.listener.hear(response.metadata());
        Ok(response.into_inner())
    }

    fn answers<T>(
        &self,
        call: Result<Response<Streaming<T>>, Status>,
    ) -> Result<Responses<T>, Error> {
        Ok(Responses::new(self.answer(call)?, self.listener.clone()))
    }

    fn service(&self) -> SpatialIndexServiceClient<Channel> {
        // `Get` answers in one message of any size.
        SpatialIndexServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }

    /// Whether the server has its data and is not stopping. It needs no key.
    pub async fn is_serving(&self) -> Result<bool, Error> {
        let mut health = HealthClient::new(self.channel.clone());
        let answer = self.answer(health.check(HealthCheckRequest::default()).await)?;
        Ok(answer.status() == ServingStatus::Serving)
    }

    /// Makes an empty collection of 1 to 128 dimensions. [`Metric::Haversine`] has 2.
    pub async fn create_collection(
        &self,
        name: &str,
        dimensions: usize,
        metric: Metric,
    ) -> Result<Collection, Error> {
        let request = CreateCollectionRequest {
            name: name.into(),
            dimensions: dimensions.try_into().unwrap_or(i32::MAX),
            metric: metric.code().into(),
        };
        let answer = self.answer(self.service().create_collection(request).await)?;
        Ok(answer.collection.unwrap_or_default())
    }

    /// Describes one collection.
    pub async fn get_collection(&self, name: &str) -> Result<Collection, Error> {
        let request = GetCollectionRequest { name: name.into(), with_summary: false };
        let answer = self.answer(self.service().get_collection(request).await)?;
        Ok(answer.collection.unwrap_or_default())
    }

    /// Tells where a collection's points are, and which attributes they have.
    pub async fn summarize_collection(&self, name: &str) -> Result<Summary, Error> {
        let request = GetCollectionRequest { name: name.into(), with_summary: true };
        let answer = self.answer(self.service().get_collection(request).await)?;
        Ok(answer.summary.unwrap_or_default())
    }

    /// Describes every collection, in the order of their names.
    pub async fn list_collections(&self) -> Result<Vec<Collection>, Error> {
        let mut all = Vec::new();
        let mut request = ListCollectionsRequest::default();
        loop {
            let page = self.answer(self.service().list_collections(request.clone()).await)?;
            all.extend(page.collections);
            if page.next_page_token.is_empty() {
                return Ok(all);
            }
            request.page_token = page.next_page_token;
        }
    }

    /// Deletes a collection and all its points.
    pub async fn delete_collection(&self, name: &str) -> Result<(), Error> {
        let request = DeleteCollectionRequest { name: name.into() };
        self.answer(self.service().delete_collection(request).await)?;
        Ok(())
    }

    /// Adds or replaces points, all or none. They are durable when it returns.
    pub async fn upsert(&self, request: UpsertRequest) -> Result<UpsertResponse, Error> {
        self.answer(self.service().upsert(request).await)
    }

    /// As [`Self::upsert`], for points that are given as columns and have no attributes.
    pub async fn upsert_batch(
        &self,
        request: UpsertBatchRequest,
    ) -> Result<UpsertBatchResponse, Error> {
        self.answer(self.service().upsert_batch(request).await)
    }

    /// Changes parts of points, in one write. It skips those that fail the request's conditions.
    pub async fn update(&self, request: UpdateRequest) -> Result<UpdateResponse, Error> {
        self.answer(self.service().update(request).await)
    }

    /// Removes the points that pass a filter at the moment of the write.
    pub async fn delete_where(
        &self,
        request: DeleteWhereRequest,
    ) -> Result<DeleteWhereResponse, Error> {
        self.answer(self.service().delete_where(request).await)
    }

    /// Removes points by id, all or none. Unknown ids are ignored.
    pub async fn delete(&self, request: DeleteRequest) -> Result<DeleteResponse, Error> {
        self.answer(self.service().delete(request).await)
    }

    /// Reads points by id. Unknown ids are left out.
    pub async fn get(&self, request: GetRequest) -> Result<GetResponse, Error> {
        self.answer(self.service().get(request).await)
    }

    /// Counts the points that pass a filter.
    pub async fn count(&self, request: CountRequest) -> Result<CountResponse, Error> {
        self.answer(self.service().count(request).await)
    }

    /// Counts the points that pass a filter in each cell of a grid.
    pub async fn grid(&self, request: GridRequest) -> Result<GridResponse, Error> {
        self.answer(self.service().grid(request).await)
    }

    /// Finds the k nearest points, nearest first.
    pub async fn knn(&self, request: KnnRequest) -> Result<Responses<KnnResponse>, Error> {
        self.answers(self.service().knn(request).await)
    }

    /// Finds the k nearest points for each of many queries.
    pub async fn knn_batch(
        &self,
        request: KnnBatchRequest,
    ) -> Result<Responses<KnnBatchResponse>, Error> {
        self.answers(self.service().knn_batch(request).await)
    }

    /// Reads all the points that pass a filter.
    pub async fn scan(&self, request: ScanRequest) -> Result<Responses<ScanResponse>, Error> {
        self.answers(self.service().scan(request).await)
    }

    /// Gives the points in a region, or the k nearest, and then each change to them.
    pub async fn watch(&self, request: WatchRequest) -> Result<Responses<WatchResponse>, Error> {
        self.answers(self.service().watch(request).await)
    }

    /// Finds the nearest point for each request of a stream, in order.
    pub async fn nearest(
        &self,
        requests: impl Stream<Item = NearestRequest> + Send + 'static,
    ) -> Result<Responses<NearestResponse>, Error> {
        self.answers(self.service().nearest(requests).await)
    }

    /// Adds or replaces zones, all or none.
    pub async fn upsert_zones(
        &self,
        request: UpsertZonesRequest,
    ) -> Result<UpsertZonesResponse, Error> {
        self.answer(self.service().upsert_zones(request).await)
    }

    /// Removes zones by id, all or none. Unknown ids are ignored.
    pub async fn delete_zones(
        &self,
        request: DeleteZonesRequest,
    ) -> Result<DeleteZonesResponse, Error> {
        self.answer(self.service().delete_zones(request).await)
    }

    /// Reads zones, in id order.
    pub async fn list_zones(
        &self,
        request: ListZonesRequest,
    ) -> Result<Responses<ListZonesResponse>, Error> {
        self.answers(self.service().list_zones(request).await)
    }

    /// Finds the zones that hold each of many positions.
    pub async fn locate(&self, request: LocateRequest) -> Result<Responses<LocateResponse>, Error> {
        self.answers(self.service().locate(request).await)
    }

    /// Gives each time that a point entered, left or crossed a zone: stored events, and then new ones.
    pub async fn events(&self, request: EventsRequest) -> Result<Responses<EventsResponse>, Error> {
        self.answers(self.service().events(request).await)
    }

    /// Reads a backup of every collection. The messages' data, joined, is a file for `nigh restore`.
    pub async fn backup(&self) -> Result<Responses<BackupResponse>, Error> {
        self.answers(self.service().backup(BackupRequest {}).await)
    }

    /// Lists the nodes of the server's group, with their ranges, and the ranges that are at risk.
    pub async fn list_nodes(&self) -> Result<ListNodesResponse, Error> {
        self.answer(self.service().list_nodes(ListNodesRequest {}).await)
    }
}

/// It leaves out the key.
impl fmt::Debug for Client {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Client").finish_non_exhaustive()
    }
}
