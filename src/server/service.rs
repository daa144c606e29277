//! The calls of `SpatialIndexService`.

use std::sync::Arc;

use bytes::Bytes;
use tonic::{Code, Request, Response, Status, Streaming};

use super::codec::Encoded;
use super::decode::BulkRequest;
use super::encode::{Detail, PointListWriter};
use super::filter::Compiled;
use super::middleware::Call;
use super::proto::spatial_index_service_server::SpatialIndexService;
use super::state::ServerState;
use super::streams::{Responses, inline_unless, off_runtime};
use super::{batch, intake, nearest, proto, request, status, streams, watch};
use crate::collection::{KnnCursor, LiveQuery, Schema, Snapshot, View};
use crate::database::{Action, Applied, Change, Database};
use crate::priority::note_short_query;

/// Requests up to this size are decoded on the runtime.
const INLINE_BYTES: usize = 16 << 10;
/// About how many times its encoded size a compiled filter takes.
const FILTER_GROWTH: usize = 8;
const MAX_WRITE_ITEMS: usize = 100_000;
pub const MAX_GET_IDS: usize = 1000;
const MAX_PAGE_SIZE: usize = 1000;

/// A request's message, and the call that the gate made for it.
fn open<T>(request: Request<T>) -> Result<(Arc<Call>, T), Status> {
    let (_, mut extensions, message) = request.into_parts();
    Ok((
        extensions
            .remove()
            .ok_or_else(|| status::plain(Code::Internal, "the call did not pass the gate"))?,
        message,
    ))
}

fn describe(name: String, schema: Schema, point_count: usize, revision: u64) -> proto::Collection {
    proto::Collection {
        name,
        dimensions: schema.dimensions() as i32,
        metric: request::metric_code(schema.metric()),
        point_count: point_count as i64,
        revision: revision as i64,
    }
}

fn describe_snapshot(name: String, snapshot: &Snapshot) -> proto::Collection {
    describe(name, snapshot.schema, snapshot.len(), snapshot.revision)
}

pub struct Service(pub Arc<ServerState>);

impl Service {
    /// The points that a read is to see, and how much work on them may be done on the runtime.
    async fn view(
        &self,
        call: &Call,
        collection: &str,
        filter: Bytes,
        min_revision: i64,
    ) -> Result<(View, usize), Status> {
        let snapshot = self.0.snapshot(call, collection, min_revision).await?;
        if filter.is_empty() {
            return Ok((View::new(snapshot), Compiled::default().inline_budget()));
        }
        // Boxed, so that a call without a filter does not carry this around.
        let filtered = async {
            let compiled =
                Compiled::new(filter, snapshot.schema, self.0.limits.polygon_vertices).await?;
            Ok((compiled.bind(snapshot).await?, compiled.inline_budget()))
        };
        Box::pin(filtered).await
    }

    /// Decodes a write whose field 2 is `items`, off the runtime if it is large, and commits it.
    async fn write_bulk(
        &self,
        request: Request<Encoded>,
        items: &'static str,
        decode: fn(&BulkRequest, &Database) -> Result<Action, Status>,
    ) -> Result<Applied, Status> {
        let (call, Encoded(bytes)) = open(request)?;
        let node = self.0.node().await?;
        let prepare = async |bytes: Bytes| {
            let call = Arc::clone(&call);
            let database = Arc::clone(&node.database);
            let change = inline_unless(bytes.len() > INLINE_BYTES, move || {
                let bulk = BulkRequest::read(&bytes, items, MAX_WRITE_ITEMS)?;
                let collection = call.name("collection", bulk.collection)?.into();
                let time = database.clock().earliest();
                Ok::<_, Status>(Change { collection, time, action: decode(&bulk, &database)? })
            });
            change.await?
        };
        let kept = node.replica.as_ref().map(|replica| (replica, bytes.clone()));
        let change = match (prepare(bytes).await, kept) {
            // Another replica may just have created the collection, or created it anew.
            (Err(refusal), Some((replica, bytes))) => match Box::pin(replica.catch_up()).await {
                Ok(()) => prepare(bytes).await?,
                Err(error) if refusal.code() == Code::NotFound => return Err(error.into()),
                Err(_) => return Err(refusal),
            },
            (prepared, _) => prepared?,
        };
        self.write(change).await
    }

    async fn write(&self, change: Change) -> Result<Applied, Status> {
        let node = self.0.node().await?;
        let timeout = self.0.limits.write_timeout;
        let outcome = tokio::time::timeout(timeout, node.write(change)).await.map_err(|_| {
            let seconds = timeout.as_secs_f64();
            let problem = format!("the disk did not answer in {seconds} s (--write-timeout); the write may still take effect");
            status::failure(Code::Unavailable, "WRITE_TIMEOUT", status::SHORTLY, problem)
        });
        Ok(outcome??)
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
    type BackupStream = Responses;

    async fn create_collection(
        &self,
        request: Request<proto::CreateCollectionRequest>,
    ) -> Reply<proto::CreateCollectionResponse> {
        let (call, request) = open(request)?;
        let name = call.name("name", &request.name)?;
        let schema = request::schema(&request)?;
        let applied = self.write(Change::new(name, Action::Create(schema))).await?;
        let collection = Some(describe(request.name, schema, 0, applied.revision));
        Ok(Response::new(proto::CreateCollectionResponse { collection }))
    }

    async fn get_collection(
        &self,
        request: Request<proto::GetCollectionRequest>,
    ) -> Reply<proto::GetCollectionResponse> {
        let (call, proto::GetCollectionRequest { name }) = open(request)?;
        let snapshot = self.0.database().await?.snapshot(call.name("name", &name)?).await?;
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
        let mut page = self.0.database().await?.list(&page_token, size + 1).await?;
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
        let (call, request) = open(request)?;
        self.write(Change::new(call.name("name", &request.name)?, Action::Drop)).await?;
        Ok(Response::new(proto::DeleteCollectionResponse {}))
    }

    async fn upsert(&self, request: Request<Encoded>) -> Reply<proto::UpsertResponse> {
        let applied = self.write_bulk(request, "points", |bulk, database| {
            let schema = database.logged(bulk.collection)?.schema;
            Ok(Action::Upsert(bulk.points(schema, database.clock().latest())?))
        });
        Ok(Response::new(proto::UpsertResponse { revision: applied.await?.revision as i64 }))
    }

    async fn delete(&self, request: Request<Encoded>) -> Reply<proto::DeleteResponse> {
        let applied = self.write_bulk(request, "ids", |bulk, _| Ok(Action::Delete(bulk.ids()?)));
        let Applied { revision, deleted } = applied.await?;
        Ok(Response::new(proto::DeleteResponse {
            revision: revision as i64,
            deleted_count: deleted as i64,
        }))
    }

    async fn get(&self, request: Request<Encoded>) -> Reply<Encoded> {
        let (call, Encoded(bytes)) = open(request)?;
        let bulk = BulkRequest::read(&bytes, "ids", MAX_GET_IDS)?;
        let ids = bulk.ids()?;
        let snapshot = self.0.snapshot(&call, bulk.collection, bulk.min_revision()?).await?;
        let is_long = ids.len() > 16;
        if !is_long {
            note_short_query();
        }
        let answer = inline_unless(is_long, move || {
            let rows: Vec<_> = ids
                .iter()
                .filter_map(|id| snapshot.find(id))
                .map(|address| snapshot.row(address))
                .collect();
            // It is one message, which tonic copies.
            if let Some(reservation) =
                intake::charge(2 * rows.iter().map(|row| row.encoded_bytes()).sum::<usize>())?
            {
                let _ = call.memory.set(reservation);
            }
            let mut writer = PointListWriter::unlimited(Detail { ids_only: false });
            rows.into_iter().for_each(|row| _ = writer.point(row));
            Ok(Response::new(writer.finish(snapshot.revision)))
        });
        answer.await?
    }

    async fn nearest(
        &self,
        request: Request<Streaming<proto::NearestRequest>>,
    ) -> Reply<Responses> {
        let (call, requests) = open(request)?;
        Ok(Response::new(nearest::nearest(Arc::clone(&self.0), requests, call)))
    }

    async fn knn(&self, request: Request<proto::KnnRequest>) -> Reply<Responses> {
        let (call, mut request) = open(request)?;
        let filter = std::mem::take(&mut request.filter);
        let detail = Detail { ids_only: request.ids_only };
        let (view, budget) =
            self.view(&call, &request.collection, filter, request.min_revision).await?;
        let knn = request::knn(request, view.snapshot().schema)?;
        Ok(Response::new(streams::knn(
            KnnCursor::new(view, knn),
            detail,
            budget,
            &self.0.stream_limits,
        )))
    }

    async fn knn_batch(&self, request: Request<Encoded>) -> Reply<Responses> {
        let (call, encoded) = open(request)?;
        let len = encoded.0.len();
        let is_long = encoded.0.len() > INLINE_BYTES;
        let mut request = inline_unless(is_long, || {
            let request: proto::KnnBatchRequest = encoded.decode()?;
            // A slice of the message would keep all of it, and its charge.
            let filter = request.filter.to_vec().into();
            Ok::<_, Status>(proto::KnnBatchRequest { filter, ..request })
        })
        .await??;
        // The queries are held until the last is answered.
        intake::charge(len)?.map(|reservation| call.memory.set(reservation));
        let filter = std::mem::take(&mut request.filter);
        let (view, _) = self.view(&call, &request.collection, filter, request.min_revision).await?;
        let schema = view.snapshot().schema;
        let queries = inline_unless(is_long, move || request::knn_batch(request, schema)).await??;
        Ok(Response::new(batch::knn_batch(view, queries, &self.0.stream_limits)))
    }

    async fn scan(&self, request: Request<proto::ScanRequest>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        let (view, budget) =
            self.view(&call, &request.collection, request.filter, request.min_revision).await?;
        Ok(Response::new(streams::scan(
            view,
            Detail { ids_only: request.ids_only },
            budget,
            &self.0.stream_limits,
        )))
    }

    async fn count(&self, request: Request<proto::CountRequest>) -> Reply<proto::CountResponse> {
        let (call, request) = open(request)?;
        let (view, budget) =
            self.view(&call, &request.collection, request.filter, request.min_revision).await?;
        let revision = view.snapshot().revision as i64;
        let count = match view.count_within(budget).inspect(|_| note_short_query()) {
            Some(count) => count,
            None => {
                let _stop = view.stop_on_drop();
                off_runtime(move || view.count()).await?
            }
        };
        Ok(Response::new(proto::CountResponse { count: count as i64, revision }))
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Reply<Responses> {
        let (call, request) = open(request)?;
        let reservation = self.0.watchers.take(1)?;
        let schema =
            self.0.snapshot(&call, &request.collection, request.min_revision).await?.schema;
        let nearest = request::watched(request.query, request.k, schema)?;
        let heartbeat = request.heartbeat.map(request::heartbeat).transpose()?;
        let memory = self.0.stream_limits.memory.take(FILTER_GROWTH * request.filter.len())?;
        let filter =
            Compiled::new(request.filter, schema, self.0.limits.polygon_vertices).await?.filter;
        let query = LiveQuery::new(schema, filter.unwrap_or_default(), nearest);
        let subscription = self.0.database().await?.watch(&request.collection, query, memory)?;
        Ok(Response::new(watch::watch(subscription, heartbeat, reservation, Arc::clone(&self.0))))
    }

    async fn backup(&self, _: Request<proto::BackupRequest>) -> Reply<Responses> {
        let database = Arc::clone(self.0.database().await?);
        let pieces = off_runtime(move || database.backup()).await?;
        Ok(Response::new(streams::backup(pieces, &self.0.stream_limits)))
    }
}
