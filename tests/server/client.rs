//! `nigh::client`, as a program outside the crate sees it. The commands' tests cover its keys and TLS.

use futures_util::{TryStreamExt, stream};
use nigh::Metric;
use nigh::client::proto::{self, *};
use nigh::client::{Client, Code, ConnectError};

use crate::support::Server;

#[tokio::test]
async fn every_call_works_through_the_typed_client() {
    let server = Server::start();
    let client = Client::connect(server.url()).await.unwrap();
    assert!(client.is_serving().await.unwrap());
    client.create_collection("c", 2, Metric::Manhattan).await.unwrap();
    let points =
        (0..5).map(|at| Point::new(at.to_string(), [at.into(), 0.0]).with_attribute("n", at));
    let revision = client.upsert(UpsertRequest::new("c", points)).await.unwrap().revision;
    assert_eq!(client.get_collection("c").await.unwrap().revision, revision);
    assert_eq!(client.get(GetRequest::new("c", ["3", "9"])).await.unwrap().points.len(), 1);

    let large = || Filter::sql("n >= :least").with_parameter("least", 2);
    let mut knn =
        client.knn(KnnRequest::new("c", [0.0, 1.0], 2).with_filter(large())).await.unwrap();
    let neighbors = knn.message().await.unwrap().unwrap().neighbors;
    let found: Vec<_> = neighbors.iter().map(|found| (found.id(), found.distance)).collect();
    assert_eq!(found, [("2", 3.0), ("3", 4.0)]);
    assert!(knn.message().await.unwrap().is_none());

    let requests = [0.9, 3.1].map(|x| NearestRequest::new("c", [x, 0.0]));
    let answers = client.nearest(stream::iter(requests)).await.unwrap();
    let ids = answers.map_ok(|answer| answer.neighbor.unwrap().id().to_owned());
    assert_eq!(ids.try_collect::<Vec<_>>().await.unwrap(), ["1", "3"]);
    let mut batch =
        client.knn_batch(KnnBatchRequest::new("c", [0.9, 0.0, 3.1, 0.0], 1)).await.unwrap();
    assert_eq!(batch.message().await.unwrap().unwrap().ids, ["1", "3"]);

    for filter in [
        large().in_ball([0.0, 0.0], 3.0),
        large().in_bounds([0.0, 0.0], [3.0, 0.0]),
        large().in_polygon([[[0.0, 0.0], [3.0, 0.0], [0.0, 3.0]]]),
        large().in_shape(Shape::wkt("LINESTRING (0 0, 3 0)")),
        large()
            .in_shape(Shape::geojson(r#"{"type": "MultiPoint", "coordinates": [[2, 0], [3, 0]]}"#)),
    ] {
        let counted = client.count(CountRequest::new("c").with_filter(filter.clone())).await;
        assert_eq!(counted.unwrap().count, 2);
        let mut scan = client.scan(ScanRequest::new("c").with_filter(filter)).await.unwrap();
        assert_eq!(scan.message().await.unwrap().unwrap().points.len(), 2);
    }

    let mut watch = client.watch(WatchRequest::new("c").with_filter(large())).await.unwrap();
    assert_eq!(watch.message().await.unwrap().unwrap().entered.len(), 3);
    assert_eq!(client.delete(DeleteRequest::new("c", ["4"])).await.unwrap().deleted_count, 1);
    assert_eq!(watch.message().await.unwrap().unwrap().left, ["4"]);

    let patches = ["0", "3"].map(|id| Point::new(id, []).with_attribute("n", 9));
    let updated = client.update(UpdateRequest::new("c", patches).with_only_if(large())).await;
    assert_eq!(updated.unwrap().skipped, [0]);
    let deleted = client.delete_where(DeleteWhereRequest::new("c", Filter::sql("n = 9"))).await;
    assert_eq!(deleted.unwrap().deleted_count, 1);

    let backup = client.backup().await.unwrap().message().await.unwrap().unwrap();
    assert!(backup.data.starts_with(b"nigh backup"));
    client.delete_collection("c").await.unwrap();
    assert_eq!(client.list_collections().await.unwrap(), []);
}

#[tokio::test]
async fn each_metric_has_the_number_that_the_proto_gives_it() {
    let server = Server::start();
    let client = Client::connect(server.url()).await.unwrap();
    for (metric, expected) in [
        (Metric::Euclidean, proto::Metric::Euclidean),
        (Metric::Manhattan, proto::Metric::Manhattan),
        (Metric::Chebyshev, proto::Metric::Chebyshev),
        (Metric::Haversine, proto::Metric::Haversine),
    ] {
        let created = client.create_collection(expected.as_str_name(), 2, metric).await;
        assert_eq!(created.unwrap().metric(), expected);
    }
}

#[tokio::test]
async fn an_error_gives_its_reason_its_field_and_whether_to_retry() {
    let mut server = Server::start_with(&["--max-watchers", "1"]);
    let client = Client::connect(server.url()).await.unwrap();
    let missing = client.get_collection("c").await.unwrap_err();
    assert_eq!(missing.code(), Code::NotFound);
    assert_eq!(missing.reason().unwrap(), "COLLECTION_NOT_FOUND");
    assert_eq!((missing.field(), missing.retry_after()), (None, None));
    let invalid = client.create_collection("c", usize::MAX, Metric::Euclidean).await.unwrap_err();
    assert_eq!(invalid.field().unwrap(), "dimensions");

    client.create_collection("c", 1, Metric::Euclidean).await.unwrap();
    let _first = client.watch(WatchRequest::new("c")).await.unwrap();
    let crowded = client.watch(WatchRequest::new("c")).await.unwrap_err();
    assert!(crowded.retry_after().is_some() && crowded.to_string().contains("--max-watchers"));

    let with_key = Client::builder(server.url()).api_key("two\nlines").connect().await;
    assert!(matches!(with_key, Err(ConnectError::Key)));
    let without_tls = Client::builder(server.url()).tls_authority("").connect().await;
    assert!(matches!(without_tls, Err(ConnectError::Url(_))));
    server.kill();
    assert!(matches!(Client::connect(server.url()).await, Err(ConnectError::Unreachable { .. })));
}

#[tokio::test]
async fn warnings_reach_the_callback_from_headers_and_trailers() {
    let server = Server::start();
    let (sender, heard) = std::sync::mpsc::channel();
    let builder = Client::builder(server.url());
    let builder = builder.on_warning(move |warning| sender.send(warning.to_owned()).unwrap());
    let client = builder.connect().await.unwrap();
    client.create_collection("c", 1, Metric::Euclidean).await.unwrap();
    client.upsert(UpsertRequest::new("c", [Point::new("a", [0.0])])).await.unwrap();

    client.count(CountRequest::new("c").with_filter(Filter::sql("größe"))).await.unwrap();
    let request = NearestRequest::new("c", [0.0]).with_filter(Filter::sql("\"50%\""));
    let answers = client.nearest(stream::iter([request])).await.unwrap();
    assert_eq!(answers.try_collect::<Vec<_>>().await.unwrap().len(), 1);
    let heard: Vec<_> = heard.try_iter().collect();
    assert_eq!(heard, ["no point has the key größe", "no point has the key \"50%\""]);
}
