//! Points and answers as columns.

use futures_util::TryStreamExt;
use prost_types::Duration;
use tonic::{Code, Status};

use crate::support::proto::*;
use crate::support::*;

fn numbered(numbers: impl IntoIterator<Item = i64>, coordinates: &[f64]) -> UpsertBatchRequest {
    let numeric_ids = numbers.into_iter().collect();
    UpsertBatchRequest { numeric_ids, coordinates: coordinates.into(), ..Default::default() }
}

/// The points 0, 1, 2 and so on along one axis, each with its place as its id.
async fn line(server: &Server, len: i64) -> Handle {
    let line = server.create("line", 1, Metric::Euclidean).await;
    let places: Vec<_> = (0..len).map(|place| place as f64).collect();
    line.upsert_batch(numbered(0..len, &places)).await.unwrap();
    line
}

/// The whole answer, with each column joined.
async fn joined(handle: &Handle, request: KnnBatchRequest) -> Result<KnnBatchResponse, Status> {
    let mut all = KnnBatchResponse::default();
    for message in messages(handle.client.clone().knn_batch(request).await).await? {
        all.counts.extend(message.counts);
        all.ids.extend(message.ids);
        all.numeric_ids.extend(message.numeric_ids);
        all.points.extend(message.points);
        all.distances.extend(message.distances);
    }
    Ok(all)
}

#[tokio::test]
async fn columns_are_stored_as_an_upsert_would_store_them() {
    let mut server = Server::start();
    let plane = server.create("plane", 2, Metric::Euclidean).await;
    plane.upsert([with(point(7, &[9.0, 9.0]), serde_json::json!({"old": true}))]).await.unwrap();
    plane
        .upsert_batch(numbered([0, 7, i64::MAX, 0], &[1., 2., 3., 4., 5., 6., 7., 8.]))
        .await
        .unwrap();
    let brief = UpsertBatchRequest {
        ids: vec!["é".into()],
        coordinates: vec![-0.5, 1e150],
        ttl: Some(Duration { seconds: 3600, nanos: 0 }),
        ..Default::default()
    };
    let revision = plane.upsert_batch(brief).await.unwrap();
    assert!(plane.upsert_batch(numbered([], &[])).await.unwrap() > revision);

    server.restart();
    let mut stored = server.collection("plane").all().await;
    assert!(stored[3].expire_time.take().is_some());
    let expected = [
        point(0, &[7.0, 8.0]),
        point(7, &[3.0, 4.0]),
        point(i64::MAX, &[5.0, 6.0]),
        point("é", &[-0.5, 1e150]),
    ];
    assert_eq!(stored, expected);
}

#[tokio::test]
async fn columns_need_not_be_packed() {
    #[derive(prost::Message)]
    struct Unpacked {
        #[prost(string, tag = "1")]
        collection: String,
        #[prost(double, repeated, packed = "false", tag = "2")]
        coordinates: Vec<f64>,
        #[prost(sfixed64, repeated, packed = "false", tag = "4")]
        numeric_ids: Vec<i64>,
    }
    let server = Server::start();
    let plane = server.create("plane", 2, Metric::Euclidean).await;
    // As a double, these bits are a signaling NaN.
    let id = 0x7FF0_0000_0000_0001;
    let request =
        Unpacked { collection: "plane".into(), coordinates: vec![1.0, 2.0], numeric_ids: vec![id] };
    call(server.channel(), "UpsertBatch", tonic::Request::new(request)).await.unwrap();
    assert_eq!(plane.all().await, [point(id, &[1.0, 2.0])]);
}

#[tokio::test]
async fn bad_columns_are_refused_whole() {
    let server = Server::start();
    let plane = server.create("plane", 2, Metric::Euclidean).await;
    let four = [1.0, 2.0, 3.0, 4.0];
    let named = |ids: &[&str], numbers: &[i64]| UpsertBatchRequest {
        ids: ids.iter().map(|&id| id.into()).collect(),
        ..numbered(numbers.to_vec(), &four)
    };
    let no_time = Some(Duration::default());
    for (request, message) in [
        (
            numbered([1, 2], &four[..3]),
            "coordinates: got 3 coordinates, expected a multiple of the 2",
        ),
        (numbered([1, 2], &[1.0, 2.0, f64::NAN, 4.0]), "coordinates[2]: got NaN"),
        (numbered([1], &four), "numeric_ids: got 1, expected 2"),
        (numbered([1, -2], &four), "numeric_ids[1]: got -2"),
        (named(&[], &[]), "ids: got 0, expected 2"),
        (named(&["a", ""], &[]), "ids[1]: got 0 bytes"),
        (named(&["a"], &[1]), "numeric_ids: got both"),
        (UpsertBatchRequest { ttl: no_time, ..numbered([1, 2], &four) }, "ttl: got 0 s"),
    ] {
        assert_invalid(plane.upsert_batch(request).await, &[message]);
    }
    assert_eq!(plane.all().await, []);
    let absent = server.collection("absent").upsert_batch(numbered([1, 2], &four)).await;
    assert_fails(absent, Code::NotFound, &["absent"]);
}

#[tokio::test]
async fn numeric_ids_are_the_ids_as_numbers() {
    let server = Server::start();
    let line = line(&server, 5000).await;
    let texts = line.batch_query((0..3000).map(|at| f64::from(at) * 1.7).collect(), 20);
    let numbers = KnnBatchRequest { numeric_ids: true, ..texts.clone() };
    let expected = joined(&line, texts).await.unwrap();
    let numeric_ids = expected.ids.iter().map(|id| id.parse().unwrap()).collect();
    let expected = KnnBatchResponse { ids: vec![], numeric_ids, ..expected };
    assert_eq!(joined(&line, numbers.clone()).await.unwrap(), expected);

    // Only a neighbor's id has to be a number.
    line.upsert([point("007", &[-100.0])]).await.unwrap();
    assert_eq!(joined(&line, numbers.clone()).await.unwrap(), expected);
    for (query, k, max_distance) in [(-99.0, 1, None), (-99.0, 0, Some(5.0)), (0.0, 0, Some(500.0))]
    {
        let request =
            KnnBatchRequest { queries: vec![4000.0, query], k, max_distance, ..numbers.clone() };
        assert_fails(joined(&line, request).await, Code::FailedPrecondition, &["\"007\""]);
    }
    let both = KnnBatchRequest { whole_points: true, ..numbers };
    assert_invalid(joined(&line, both).await, &["numeric_ids", "whole_points"]);
}

#[tokio::test]
async fn without_k_each_query_gets_what_knn_gives_it() {
    let server = Server::start();
    let line = line(&server, 30_000).await;
    // Answers of no points, of lengths around a round's k, and of many messages.
    let ends = [-5.0, 0.0, 62.0, 63.0, 64.0, 127.0, 4095.0, 29_999.0, -1.0, 4096.0, 3.0, 63.0];
    let queries: Vec<_> = ends.iter().cycle().take(30).map(|end| end - 20_000.0).collect();
    let mut expected = KnnBatchResponse::default();
    for &query in &queries {
        let found = line.within(&[query], 20_000.0).await;
        expected.counts.push(found.len() as i32);
        expected.ids.extend(ids(&found).into_iter().map(String::from));
        expected.distances.extend(found.iter().map(|neighbor| neighbor.distance));
    }
    assert_eq!(expected.counts[..8], [0, 1, 63, 64, 65, 128, 4096, 30_000]);

    let request = KnnBatchRequest { max_distance: Some(20_000.0), ..line.batch_query(queries, 0) };
    assert!(joined(&line, request.clone()).await.unwrap() == expected);
    let numbers =
        joined(&line, KnnBatchRequest { numeric_ids: true, ..request.clone() }).await.unwrap();
    assert!(numbers.numeric_ids.iter().map(i64::to_string).eq(expected.ids.iter().cloned()));
    let whole =
        joined(&line, KnnBatchRequest { whole_points: true, ..request.clone() }).await.unwrap();
    assert!(whole.points.iter().map(|point| &point.id).eq(&expected.ids));
    assert_eq!([&numbers.counts, &whole.counts], [&expected.counts; 2]);

    let filter = Some(expression("id() IN ('63', '29999')"));
    let filtered = joined(&line, KnnBatchRequest { filter, ..request.clone() }).await.unwrap();
    assert_eq!(filtered.counts[..8], [0, 0, 0, 1, 1, 1, 1, 2]);
    let unbounded = KnnBatchRequest { max_distance: None, ..request };
    assert_invalid(joined(&line, unbounded).await, &["k: got 0", "max_distance"]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn an_answer_of_ten_billion_neighbors_takes_memory_only_as_it_is_read() {
    let server = Server::start();
    let line = line(&server, 100_000).await;
    let before = memory(server.pid(), "VmHWM");
    let queries = line.batch_query(vec![0.0; 100_000], 0);
    let request =
        KnnBatchRequest { max_distance: Some(f64::INFINITY), numeric_ids: true, ..queries };
    let mut answer = line.client.clone().knn_batch(request).await.unwrap().into_inner();
    let mut counts = Vec::new();
    while counts.len() < 8 {
        counts.extend(answer.try_next().await.unwrap().unwrap().counts);
    }
    assert_eq!(counts, [100_000; 8]);
    assert!(memory(server.pid(), "VmHWM") - before < 64e6);
}
