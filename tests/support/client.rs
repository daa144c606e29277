use futures_util::TryStreamExt;
use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};
use tonic::transport::Channel;
use tonic::{Code, Response, Status, Streaming};
use tonic_types::StatusExt;

use super::Server;
use super::proto::spatial_index_service_client::SpatialIndexServiceClient;
use super::proto::*;

pub type Client = SpatialIndexServiceClient<Channel>;

pub fn point(id: impl ToString, coordinates: &[f64]) -> Point {
    Point { id: id.to_string(), coordinates: coordinates.into(), ..Default::default() }
}

pub fn with(point: Point, attributes: serde_json::Value) -> Point {
    Point { attributes: Some(object(attributes)), ..point }
}

pub fn object(json: serde_json::Value) -> Struct {
    let serde_json::Value::Object(map) = json else { panic!("{json} is not an object") };
    Struct { fields: map.into_iter().map(|(key, json)| (key, value(json))).collect() }
}

fn value(json: serde_json::Value) -> Value {
    use serde_json::Value as Json;
    Value::from(match json {
        Json::Null => Kind::NullValue(0),
        Json::Bool(flag) => Kind::BoolValue(flag),
        Json::Number(number) => Kind::NumberValue(number.as_f64().unwrap()),
        Json::String(text) => Kind::StringValue(text),
        Json::Array(items) => {
            Kind::ListValue(ListValue { values: items.into_iter().map(value).collect() })
        }
        Json::Object(_) => Kind::StructValue(object(json)),
    })
}

pub fn id(neighbor: &Neighbor) -> &str {
    &neighbor.point.as_ref().unwrap().id
}

pub fn ids(neighbors: &[Neighbor]) -> Vec<&str> {
    neighbors.iter().map(id).collect()
}

/// All the messages of a streamed answer, each within the size that the proto promises.
pub async fn messages<M: prost::Message>(
    call: Result<Response<Streaming<M>>, Status>,
) -> Result<Vec<M>, Status> {
    let messages: Vec<M> = call?.into_inner().try_collect().await?;
    assert!(
        !messages.is_empty() && messages.iter().all(|message| message.encoded_len() <= 1 << 20)
    );
    Ok(messages)
}

/// Also checks the details that every status of the server's must have.
#[track_caller]
pub fn assert_fails<T>(outcome: Result<T, Status>, code: Code, fragments: &[&str]) {
    let status = outcome.err().unwrap_or_else(|| panic!("expected {code:?} with {fragments:?}"));
    assert_eq!(status.code(), code, "{status}");
    assert!(
        fragments.iter().all(|part| status.message().contains(part)),
        "{status} lacks {fragments:?}"
    );

    let details = status.get_error_details();
    assert!(details.error_info().is_some(), "{status} has no ErrorInfo");
    assert_eq!(details.bad_request().is_some(), code == Code::InvalidArgument, "{status}");
    let can_retry = match code {
        Code::Unavailable | Code::Aborted | Code::DeadlineExceeded => true,
        _ => code == Code::ResourceExhausted && status.message().contains("retry"),
    };
    assert_eq!(details.retry_info().is_some(), can_retry, "{status}");
}

#[track_caller]
pub fn assert_invalid<T>(outcome: Result<T, Status>, fragments: &[&str]) {
    assert_fails(outcome, Code::InvalidArgument, fragments);
}

/// The calls on one collection.
#[derive(Clone)]
pub struct Handle {
    pub client: Client,
    pub name: String,
}

/// Calls any method with any message, and reads the whole answer without decoding it.
pub async fn call(
    channel: Channel,
    path: &str,
    request: tonic::Request<impl prost::Message + 'static>,
) -> Result<(), Status> {
    let mut grpc = tonic::client::Grpc::new(channel);
    grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
    let path = if path.starts_with('/') {
        path.into()
    } else {
        format!("/nigh.v1.SpatialIndexService/{path}")
    };
    let answer = grpc
        .server_streaming(request, path.try_into().unwrap(), tonic_prost::ProstCodec::default())
        .await?;
    answer.into_inner().try_for_each(async |()| Ok(())).await
}

impl Server {
    /// Every collection with all its points.
    pub async fn contents(&self) -> Vec<(Collection, Vec<Point>)> {
        self.try_contents().await.unwrap()
    }

    /// `None` if a collection is deleted meanwhile, or the server is not ready.
    pub async fn try_contents(&self) -> Option<Vec<(Collection, Vec<Point>)>> {
        let listed = self.client().list_collections(ListCollectionsRequest::default()).await;
        let mut contents = Vec::new();
        for found in listed.ok()?.into_inner().collections {
            let points = self.collection(&found.name).scan(ScanRequest::default()).await.ok()?;
            contents.push((found, points));
        }
        Some(contents)
    }

    /// The value of one series. The server must have been started with `--metrics-listen`.
    pub fn metric(&self, series: &str) -> Option<f64> {
        use std::io::{Read, Write};
        let log = self.log();
        let address =
            log.split_once("metrics_address=").unwrap().1.split_whitespace().next().unwrap();
        let mut socket = std::net::TcpStream::connect(address).unwrap();
        let mut page = String::new();
        socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        socket.read_to_string(&mut page).unwrap();
        page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    pub fn collection(&self, name: &str) -> Handle {
        Handle { client: self.client(), name: name.into() }
    }

    pub async fn create(&self, name: &str, dimensions: usize, metric: Metric) -> Handle {
        let handle = self.collection(name);
        handle.create(dimensions, metric).await.unwrap();
        handle
    }
}

impl Handle {
    pub async fn create(&self, dimensions: usize, metric: Metric) -> Result<Collection, Status> {
        let name = self.name.clone();
        let dimensions = dimensions as i32;
        let metric = metric.into();
        let request = CreateCollectionRequest { name, dimensions, metric };
        Ok(self.client.clone().create_collection(request).await?.into_inner().collection.unwrap())
    }

    pub async fn describe(&self) -> Result<Collection, Status> {
        let request = GetCollectionRequest { name: self.name.clone(), with_summary: false };
        Ok(self.client.clone().get_collection(request).await?.into_inner().collection.unwrap())
    }

    pub async fn remove(&self) -> Result<(), Status> {
        let request = DeleteCollectionRequest { name: self.name.clone() };
        self.client.clone().delete_collection(request).await.map(drop)
    }

    pub async fn upsert(&self, points: impl IntoIterator<Item = Point>) -> Result<i64, Status> {
        let request = UpsertRequest {
            collection: self.name.clone(),
            points: points.into_iter().collect(),
            ttl: None,
        };
        Ok(self.client.clone().upsert(request).await?.into_inner().revision)
    }

    pub async fn upsert_batch(&self, request: UpsertBatchRequest) -> Result<i64, Status> {
        let request = UpsertBatchRequest { collection: self.name.clone(), ..request };
        Ok(self.client.clone().upsert_batch(request).await?.into_inner().revision)
    }

    pub async fn update(&self, request: UpdateRequest) -> Result<UpdateResponse, Status> {
        let request = UpdateRequest { collection: self.name.clone(), ..request };
        Ok(self.client.clone().update(request).await?.into_inner())
    }

    pub async fn delete_where(&self, filter: Filter) -> Result<DeleteWhereResponse, Status> {
        let request = DeleteWhereRequest { collection: self.name.clone(), filter: Some(filter) };
        Ok(self.client.clone().delete_where(request).await?.into_inner())
    }

    /// Upserts any number of points.
    pub async fn load(&self, points: impl IntoIterator<Item = Point>) {
        let mut points = points.into_iter().peekable();
        while let Some(first) = points.peek() {
            let count = (2_000_000 / prost::Message::encoded_len(first)).min(50_000);
            self.upsert(points.by_ref().take(count)).await.unwrap();
        }
    }

    pub async fn delete(
        &self,
        ids: impl IntoIterator<Item: ToString>,
    ) -> Result<DeleteResponse, Status> {
        let ids = ids.into_iter().map(|id| id.to_string()).collect();
        let request = DeleteRequest { collection: self.name.clone(), ids };
        Ok(self.client.clone().delete(request).await?.into_inner())
    }

    pub async fn get(&self, ids: impl IntoIterator<Item: ToString>) -> Result<Vec<Point>, Status> {
        let ids = ids.into_iter().map(|id| id.to_string()).collect();
        let request = GetRequest { collection: self.name.clone(), ids, min_revision: 0 };
        Ok(self.client.clone().get(request).await?.into_inner().points)
    }

    pub fn query(&self, at: &[f64], k: i32) -> KnnRequest {
        KnnRequest { collection: self.name.clone(), query: at.into(), k, ..Default::default() }
    }

    pub async fn knn(&self, request: KnnRequest) -> Result<Vec<Neighbor>, Status> {
        let messages = messages(self.client.clone().knn(request).await).await?;
        Ok(messages.into_iter().flat_map(|message| message.neighbors).collect())
    }

    pub async fn k_nearest(&self, at: &[f64], k: i32) -> Vec<Neighbor> {
        self.knn(self.query(at, k)).await.unwrap()
    }

    pub async fn within(&self, at: &[f64], distance: f64) -> Vec<Neighbor> {
        self.knn(KnnRequest { max_distance: Some(distance), ..self.query(at, 0) }).await.unwrap()
    }

    pub fn nearest_query(&self, at: &[f64]) -> NearestRequest {
        NearestRequest { collection: self.name.clone(), query: at.into(), ..Default::default() }
    }

    pub async fn nearest(
        &self,
        requests: Vec<NearestRequest>,
    ) -> Result<Vec<Option<Neighbor>>, Status> {
        let call = self.client.clone().nearest(futures_util::stream::iter(requests)).await;
        Ok(messages(call).await?.into_iter().map(|message| message.neighbor).collect())
    }

    pub fn batch_query(&self, queries: Vec<f64>, k: i32) -> KnnBatchRequest {
        KnnBatchRequest { collection: self.name.clone(), queries, k, ..Default::default() }
    }

    /// For each query, its neighbors' ids and distances.
    pub async fn knn_batch(
        &self,
        request: KnnBatchRequest,
    ) -> Result<Vec<Vec<(String, f64)>>, Status> {
        let mut answers = Vec::new();
        for message in messages(self.client.clone().knn_batch(request).await).await? {
            assert_eq!(message.ids.len(), message.distances.len());
            assert_eq!(message.ids.len() as i32, message.counts.iter().sum::<i32>());
            let mut pairs = message.ids.into_iter().zip(message.distances);
            answers.extend(
                message.counts.iter().map(|&count| pairs.by_ref().take(count as usize).collect()),
            );
        }
        Ok(answers)
    }

    /// Sorted by id, as text.
    pub async fn scan(&self, request: ScanRequest) -> Result<Vec<Point>, Status> {
        let request = ScanRequest { collection: self.name.clone(), ..request };
        let messages = messages(self.client.clone().scan(request).await).await?;
        let mut points: Vec<_> = messages.into_iter().flat_map(|message| message.points).collect();
        points.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(points)
    }

    pub async fn all(&self) -> Vec<Point> {
        self.scan(ScanRequest::default()).await.unwrap()
    }

    pub async fn count(&self, filter: Filter) -> Result<usize, Status> {
        let request =
            CountRequest { collection: self.name.clone(), filter: Some(filter), min_revision: 0 };
        Ok(self.client.clone().count(request).await?.into_inner().count as usize)
    }

    /// The ids that pass a filter, sorted as text.
    pub async fn passing(&self, filter: Filter) -> Result<Vec<String>, Status> {
        let points =
            self.scan(ScanRequest { filter: Some(filter), ids_only: true, ..Default::default() });
        Ok(points.await?.into_iter().map(|point| point.id).collect())
    }

    pub async fn watch(&self, request: WatchRequest) -> Result<Streaming<WatchResponse>, Status> {
        let request = WatchRequest { collection: self.name.clone(), ..request };
        Ok(self.client.clone().watch(request).await?.into_inner())
    }
}

pub fn expression(text: impl Into<String>) -> Filter {
    Filter { expression: text.into(), ..Default::default() }
}

fn region(region: filter::Region) -> Filter {
    Filter { region: Some(region), ..Default::default() }
}

pub fn ball(center: &[f64], radius: f64) -> Filter {
    region(filter::Region::Ball(Ball { center: center.into(), radius }))
}

pub fn bounds(min: &[f64], max: &[f64]) -> Filter {
    region(filter::Region::Bounds(Bounds { min: min.into(), max: max.into() }))
}

pub fn polygon(rings: &[&[f64]]) -> Filter {
    let rings = rings.iter().map(|&ring| Ring { coordinates: ring.into() }).collect();
    region(filter::Region::Polygon(Polygon { rings }))
}

pub fn shape(geometry: shape::Geometry, buffer: f64) -> Filter {
    region(filter::Region::Shape(Shape { geometry: Some(geometry), buffer, great_circles: false }))
}

pub fn wkt(text: impl Into<String>, buffer: f64) -> Filter {
    shape(shape::Geometry::Wkt(text.into()), buffer)
}

/// An update with no conditions.
/// A shape whose edges are great circles.
pub fn arcs(text: impl Into<String>, buffer: f64) -> Filter {
    let geometry = Some(shape::Geometry::Wkt(text.into()));
    region(filter::Region::Shape(Shape { geometry, buffer, great_circles: true }))
}

pub fn patches(points: impl IntoIterator<Item = Point>) -> UpdateRequest {
    UpdateRequest { points: points.into_iter().collect(), ..Default::default() }
}

/// The warnings in a response's headers or trailers, still percent-encoded.
pub fn warnings(metadata: &tonic::metadata::MetadataMap) -> Vec<String> {
    metadata.get_all("nigh-warning").iter().map(|value| value.to_str().unwrap().into()).collect()
}
