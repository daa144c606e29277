//! The calls of `SpatialIndexService`.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::SetOnce;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use super::codec::Encoded;
use super::decode::Bulk;
use super::encode::{Detail, Listing};
use super::filter::Compiled;
use super::proto::spatial_index_service_server::SpatialIndexService;
use super::streams::{Responses, inline_unless, off_runtime};
use super::{batch, nearest, proto, request, streams, watch};
use crate::collection::{Follower, Pages, Schema, Snapshot, Time, View};
use crate::database::{self, Action, Change, Database};

/// The longest that a call waits for a revision, or for the server to finish loading.
const PATIENCE: Duration = Duration::from_secs(5);
/// Requests up to this size are decoded on the runtime.
const INLINE_BYTES: usize = 16 << 10;
const MAX_WRITE_ITEMS: usize = 100_000;
const MAX_GET_IDS: usize = 1000;
const MAX_PAGE_SIZE: usize = 1000;

#[derive(Default)]
pub struct Shared {
    pub database: SetOnce<Arc<Database>>,
    pub stopping: CancellationToken,
}

impl Shared {
    async fn database(&self) -> Result<&Arc<Database>, Status> {
        if let Some(database) = self.database.get() {
            return Ok(database);
        }
        let loaded = Box::pin(tokio::time::timeout(PATIENCE, self.database.wait())).await;
        loaded.map_err(|_| Status::unavailable("the server is still loading its data"))
    }

    pub fn has_reached(&self, request: &proto::NearestRequest) -> bool {
        let snapshot = self.database.get().and_then(|db| db.snapshot(&request.collection).ok());
        snapshot.is_some_and(|snapshot| snapshot.revision as i64 >= request.min_revision)
    }

    /// The revision of a collection that a read is to use.
    pub async fn snapshot(
        &self,
        collection: &str,
        min_revision: i64,
        deadline: Option<Instant>,
    ) -> Result<Arc<Snapshot>, Status> {
        let (name, wanted) =
            (request::name("collection", collection)?, request::min_revision(min_revision)?);
        let database = self.database().await?;
        let snapshot = database.snapshot(name)?;
        if snapshot.revision >= wanted {
            return Ok(snapshot);
        }
        drop(snapshot);
        // Boxed, so that the common case does not carry a timer around.
        Box::pin(self.wait_for(database, name, wanted, deadline)).await
    }

    async fn wait_for(
        &self,
        database: &Database,
        name: &str,
        wanted: u64,
        deadline: Option<Instant>,
    ) -> Result<Arc<Snapshot>, Status> {
        let patience = Instant::now() + PATIENCE;
        let deadline = deadline.filter(|&deadline| deadline < patience);
        let waiting = timeout_at(deadline.unwrap_or(patience), database.snapshot_at(name, wanted));
        match self.stopping.run_until_cancelled(waiting).await.ok_or(database::Error::Stopping)? {
            Ok(reached) => Ok(reached?),
            Err(_) => {
                let revision = database.snapshot(name)?.revision;
                let problem = format!(
                    "min_revision: {wanted} was not reached in time; the collection is at {revision}"
                );
                Err(if deadline.is_some() {
                    Status::deadline_exceeded(problem)
                } else {
                    Status::unavailable(problem)
                })
            }
        }
    }
}

/// Just before the client's deadline, at which tonic would answer CANCELLED in our place.
fn deadline<T>(request: &Request<T>) -> Option<Instant> {
    let timeout = request::timeout(request.metadata())?;
    Instant::now().checked_add(timeout.saturating_sub(Duration::from_millis(2)))
}

fn describe(name: String, schema: Schema, point_count: usize, revision: u64) -> proto::Collection {
    proto::Collection {
        name,
        dimensions: schema.dimensions() as i32,
        metric: request::metric_to_proto(schema.metric()).into(),
        point_count: point_count as i64,
        revision: revision as i64,
    }
}

fn describe_snapshot(name: String, snapshot: &Snapshot) -> proto::Collection {
    describe(name, snapshot.schema, snapshot.len(), snapshot.revision)
}

pub struct Service(pub Arc<Shared>);

impl Service {
    /// The points that a read is to see, and how much work on them may be done on the runtime.
    async fn view(
        &self,
        collection: &str,
        filter: Vec<u8>,
        min_revision: i64,
        deadline: Option<Instant>,
    ) -> Result<(View, usize), Status> {
        let snapshot = self.0.snapshot(collection, min_revision, deadline).await?;
        if filter.is_empty() {
            return Ok((View::new(snapshot), Compiled::default().inline_fuel()));
        }
        // Boxed, so that a call without a filter does not carry this around.
        let filtered = async {
            let compiled = Compiled::new(filter, snapshot.schema).await?;
            Ok((compiled.bind(snapshot).await?, compiled.inline_fuel()))
        };
        Box::pin(filtered).await
    }

    /// Decodes a write, off the runtime if it is large, and commits it.
    async fn write(
        &self,
        request: Request<Encoded>,
        decode: fn(&[u8], &Database) -> Result<Change, Status>,
    ) -> Result<database::Applied, Status> {
        let (database, Encoded(bytes)) = (self.0.database().await?, request.into_inner());
        let (is_long, catalog) = (bytes.len() > INLINE_BYTES, Arc::clone(database));
        let change = inline_unless(is_long, move || decode(&bytes, &catalog)).await??;
        Ok(database.write(change).await?)
    }
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl SpatialIndexService for Service {
    type NearestStream = Responses;
    type KnnStream = Responses;
    type KnnBatchStream = Responses;
    type ScanStream = Responses;
    type WatchStream = Responses;

    async fn create_collection(
        &self,
        request: Request<proto::CreateCollectionRequest>,
    ) -> Reply<proto::CreateCollectionResponse> {
        let request = request.into_inner();
        let (name, schema) = (request::name("name", &request.name)?, request::schema(&request)?);
        let applied =
            self.0.database().await?.write(Change::new(name, Action::Create(schema))).await?;
        tracing::info!(collection = name, "created a collection");
        let collection = Some(describe(request.name, schema, 0, applied.revision));
        Ok(Response::new(proto::CreateCollectionResponse { collection }))
    }

    async fn get_collection(
        &self,
        request: Request<proto::GetCollectionRequest>,
    ) -> Reply<proto::GetCollectionResponse> {
        let name = request.into_inner().name;
        let snapshot = self.0.database().await?.snapshot(request::name("name", &name)?)?;
        Ok(Response::new(proto::GetCollectionResponse {
            collection: Some(describe_snapshot(name, &snapshot)),
        }))
    }

    async fn list_collections(
        &self,
        request: Request<proto::ListCollectionsRequest>,
    ) -> Reply<proto::ListCollectionsResponse> {
        let proto::ListCollectionsRequest { page_size, page_token } = request.into_inner();
        let size = match request::bounded("page_size", page_size, 0..=MAX_PAGE_SIZE as i32)? {
            0 => MAX_PAGE_SIZE,
            size => size,
        };
        if !page_token.is_empty() {
            request::name("page_token", &page_token)?;
        }
        let mut page = self.0.database().await?.list(&page_token, size + 1);
        let next_page_token =
            if page.len() > size { page[size - 1].0.clone() } else { String::new() };
        page.truncate(size);
        let collections =
            page.into_iter().map(|(name, snapshot)| describe_snapshot(name, &snapshot)).collect();
        Ok(Response::new(proto::ListCollectionsResponse { collections, next_page_token }))
    }

    async fn delete_collection(
        &self,
        request: Request<proto::DeleteCollectionRequest>,
    ) -> Reply<proto::DeleteCollectionResponse> {
        let name = request::name("name", &request.get_ref().name)?;
        self.0.database().await?.write(Change::new(name, Action::Drop)).await?;
        tracing::info!(collection = name, "deleted a collection");
        Ok(Response::new(proto::DeleteCollectionResponse {}))
    }

    async fn upsert(&self, request: Request<Encoded>) -> Reply<proto::UpsertResponse> {
        let applied = self.write(request, |bytes, database| {
            let bulk = Bulk::read(bytes, "points", MAX_WRITE_ITEMS)?;
            let schema = database.snapshot(bulk.collection)?.schema;
            let time = Time::now();
            Ok(Change {
                collection: bulk.collection.into(),
                time,
                action: Action::Upsert(bulk.points(schema, time)?),
            })
        });
        Ok(Response::new(proto::UpsertResponse { revision: applied.await?.revision as i64 }))
    }

    async fn delete(&self, request: Request<Encoded>) -> Reply<proto::DeleteResponse> {
        let applied = self.write(request, |bytes, _| {
            let bulk = Bulk::read(bytes, "ids", MAX_WRITE_ITEMS)?;
            Ok(Change::new(bulk.collection, Action::Delete(bulk.ids()?)))
        });
        let database::Applied { revision, deleted } = applied.await?;
        Ok(Response::new(proto::DeleteResponse {
            revision: revision as i64,
            deleted_count: deleted as i64,
        }))
    }

    async fn get(&self, request: Request<Encoded>) -> Reply<Encoded> {
        let bulk = Bulk::read(&request.get_ref().0, "ids", MAX_GET_IDS)?;
        let ids = bulk.ids()?;
        let snapshot =
            self.0.snapshot(bulk.collection, bulk.min_revision()?, deadline(&request)).await?;
        let is_long = ids.len() > 16;
        let look_up = move || {
            let mut listing = Listing::unlimited(Detail { ids_only: false });
            for place in ids.iter().filter_map(|id| snapshot.find(id)) {
                listing.point(snapshot.row(place));
            }
            listing.finish(snapshot.revision)
        };
        Ok(Response::new(inline_unless(is_long, look_up).await?))
    }

    async fn nearest(
        &self,
        request: Request<Streaming<proto::NearestRequest>>,
    ) -> Reply<Responses> {
        let deadline = deadline(&request);
        Ok(Response::new(nearest::nearest(Arc::clone(&self.0), request.into_inner(), deadline)))
    }

    async fn knn(&self, request: Request<proto::KnnRequest>) -> Reply<Responses> {
        let (deadline, mut request) = (deadline(&request), request.into_inner());
        let (filter, detail) =
            (std::mem::take(&mut request.filter), Detail { ids_only: request.ids_only });
        let (view, fuel) =
            self.view(&request.collection, filter, request.min_revision, deadline).await?;
        let knn = request::knn(request, view.snapshot().schema)?;
        Ok(Response::new(streams::knn(Pages::new(view, knn), detail, fuel)))
    }

    async fn knn_batch(&self, request: Request<proto::KnnBatchRequest>) -> Reply<Responses> {
        let (deadline, mut request) = (deadline(&request), request.into_inner());
        let filter = std::mem::take(&mut request.filter);
        let (view, _) =
            self.view(&request.collection, filter, request.min_revision, deadline).await?;
        let queries = request::knn_batch(request, view.snapshot().schema)?;
        Ok(Response::new(batch::knn_batch(view, queries)))
    }

    async fn scan(&self, request: Request<proto::ScanRequest>) -> Reply<Responses> {
        let (deadline, request) = (deadline(&request), request.into_inner());
        let (view, _) =
            self.view(&request.collection, request.filter, request.min_revision, deadline).await?;
        Ok(Response::new(streams::scan(view, Detail { ids_only: request.ids_only })))
    }

    async fn count(&self, request: Request<proto::CountRequest>) -> Reply<proto::CountResponse> {
        let (deadline, request) = (deadline(&request), request.into_inner());
        let (view, _) =
            self.view(&request.collection, request.filter, request.min_revision, deadline).await?;
        let revision = view.snapshot().revision as i64;
        let count = off_runtime(move || view.count()).await? as i64;
        Ok(Response::new(proto::CountResponse { count, revision }))
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Reply<Responses> {
        let (deadline, request) = (deadline(&request), request.into_inner());
        let schema =
            self.0.snapshot(&request.collection, request.min_revision, deadline).await?.schema;
        let nearest = request::watched(request.query, request.k, schema)?;
        let filter = Compiled::new(request.filter, schema).await?.filter.unwrap_or_default();
        let subscription = self
            .0
            .database()
            .await?
            .watch(&request.collection, Follower::new(schema, filter, nearest))?;
        Ok(Response::new(watch::watch(subscription, self.0.stopping.clone())))
    }
}
