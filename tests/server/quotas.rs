//! The limits that an operator sets, and clients that are slow, idle or gone.

use std::time::Duration;

use futures_util::{TryStreamExt, future::join_all, stream};
use serde_json::json;
use tokio::io::AsyncReadExt;
use tonic::codec::CompressionEncoding;
use tonic::{Code, Request};

use crate::support::proto::*;
use crate::support::*;

#[track_caller]
fn assert_exhausted<T>(outcome: Result<T, tonic::Status>, flag: &str) {
    assert_fails(outcome, Code::ResourceExhausted, &[flag]);
}

#[tokio::test]
async fn of_connections() {
    let server = Server::start_with(&["--max-connections", "1"]);
    let first = server.create("c", 1, Metric::Euclidean).await;
    assert_exhausted(server.collection("c").describe().await, "--max-connections");
    first.describe().await.unwrap();
    drop(first);
    eventually("its place is free", async || server.collection("c").describe().await.is_ok()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn of_streams_and_watchers() {
    let server = Server::start_with(&["--max-streams", "3", "--max-watchers", "1"]);
    let mut set = server.create("c", 1, Metric::Euclidean).await;
    let watch = set.watch(WatchRequest::default()).await.unwrap();
    assert_exhausted(set.watch(WatchRequest::default()).await, "--max-watchers");
    let mut open = Vec::new();
    eventually("the streams are used up", async || {
        open.extend(set.client.nearest(stream::pending()).await);
        open.len() == 2
    })
    .await;
    assert_exhausted(set.describe().await, "--max-streams");
    run(&[&"health", &"--server", &server.url()]).unwrap();
    drop(watch);
    eventually("its place is free", async || set.watch(WatchRequest::default()).await.is_ok())
        .await;
}

#[tokio::test]
async fn of_collections_vertices_and_memory() {
    let server = Server::start_with(&[
        "--max-collections",
        "1",
        "--max-polygon-vertices",
        "3",
        "--max-point-memory",
        "1MiB",
    ]);
    let set = server.create("c", 2, Metric::Euclidean).await;
    assert_exhausted(
        server.collection("d").create(1, Metric::Euclidean).await,
        "--max-collections",
    );
    set.count(polygon(&[&[0.0, 0.0, 1.0, 0.0, 1.0, 1.0]])).await.unwrap();
    assert_invalid(
        set.count(polygon(&[&[0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0]])).await,
        &["--max-polygon-vertices"],
    );

    let batch = |number: u32| {
        set.upsert((0..1000).map(move |id| point(1000 * number + id, &[0.0, id.into()])))
    };
    let mut stored = 0;
    while stored < 100 && batch(stored).await.is_ok() {
        stored += 1;
    }
    assert!((15..35).contains(&stored), "{stored} thousand points fit in 1 MiB");
    assert_exhausted(batch(stored).await, "--max-point-memory");
    set.delete(0..5000).await.unwrap();
    batch(stored).await.unwrap();
    set.remove().await.unwrap();
    server
        .create("d", 2, Metric::Euclidean)
        .await
        .load((0..15_000).map(|id| point(id, &[0.0, 0.0])))
        .await;
}

#[tokio::test]
async fn of_queued_writes_and_message_memory() {
    let server = Server::start_with(&["--max-queued-writes", "2", "--max-message-memory", "1MiB"]);
    let set = server.create("c", 1, Metric::Euclidean).await;
    let outcomes = join_all((0..500).map(|id| set.upsert([point(id, &[0.0])]))).await;
    let (stored, refused): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
    assert!(!refused.is_empty() && set.all().await.len() == stored.len());
    refused.into_iter().for_each(|outcome| assert_exhausted(outcome, "--max-queued-writes"));

    let heavy = |id| with(point(id, &[0.0]), json!({"text": "x".repeat(60_000)}));
    assert_exhausted(set.upsert((0..20).map(heavy)).await, "--max-message-memory");
    set.upsert((0..2).map(heavy)).await.unwrap();
    assert_exhausted(set.get([0; 1000]).await, "--max-message-memory");

    let batch = |queries| KnnBatchRequest {
        filter: Some(expression("text IS NOT NULL")),
        ..set.batch_query(vec![0.0; queries], 1)
    };
    assert_eq!(set.knn_batch(batch(80_000)).await.unwrap().len(), 80_000);
    assert_exhausted(set.knn_batch(batch(140_000)).await, "--max-message-memory");
}

#[tokio::test]
async fn compressed_requests_are_accepted_up_to_their_real_size() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    for encoding in [CompressionEncoding::Gzip, CompressionEncoding::Zstd] {
        let set = Handle { client: set.client.clone().send_compressed(encoding), ..set.clone() };
        set.upsert([point(encoding, &[0.0])]).await.unwrap();
        assert_exhausted(set.upsert([point("x".repeat(17 << 20), &[0.0])]).await, "size limit");
    }
    assert_eq!(set.all().await.len(), 2);
}

#[tokio::test]
async fn a_reader_that_stalls_loses_its_stream_and_an_idle_connection_is_closed() {
    let server = Server::start_with(&[
        "--stall-timeout",
        "200ms",
        "--idle-timeout",
        "2s",
        "--metrics-listen",
        "127.0.0.1:0",
    ]);
    let set = server.create("c", 1, Metric::Euclidean).await;
    let mut watch =
        set.watch(WatchRequest { query: vec![0.0], k: 1, ..Default::default() }).await.unwrap();
    set.load(
        (0..20_000).map(|id| with(point(id, &[id.into()]), json!({"text": "x".repeat(1000)}))),
    )
    .await;

    let request = set.query(&[0.0], i32::MAX);
    let knn = server.client().knn(request).await.unwrap().into_inner();
    let scan = server
        .client()
        .scan(ScanRequest { collection: "c".into(), ..Default::default() })
        .await
        .unwrap()
        .into_inner();
    let mut silent = tokio::net::TcpStream::connect(&server.address).await.unwrap();
    let closed =
        tokio::time::timeout(Duration::from_secs(60), silent.read_to_end(&mut Vec::new())).await;
    assert!(closed.is_ok());
    tokio::time::sleep(Duration::from_secs(3)).await;
    assert_exhausted(knn.try_collect::<Vec<_>>().await, "--stall-timeout");
    assert_exhausted(scan.try_collect::<Vec<_>>().await, "--stall-timeout");

    // A quiet watch is neither stalled nor idle.
    set.delete([0]).await.unwrap();
    while watch.message().await.unwrap().unwrap().left.is_empty() {}
    drop(watch);
    eventually("all are closed", async || server.metric("nigh_connections") == Some(0.0)).await;
    eventually("the client reconnects", async || set.describe().await.is_ok()).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn work_ends_with_its_call_and_does_not_hold_up_small_ones() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    set.load((0..300_000).map(|id| with(point(id, &[id.into()]), json!({"a": 1})))).await;
    // No index helps with this, and every part of it is tested on every point: minutes of work.
    let parts: Vec<_> = (0..4000).map(|key| format!("k{key} IS NULL AND ")).collect();
    let filter =
        Some(expression(format!("{}(a IS NULL OR b IS NULL AND a IS NULL)", parts.concat())));
    let collection = set.name.clone();
    let client = || server.client();

    let slow = async {
        let count = async {
            client()
                .count(CountRequest {
                    collection: collection.clone(),
                    filter: filter.clone(),
                    min_revision: 0,
                })
                .await
                .map(drop)
        };
        // Few enough to fit the stream window: tonic cannot cancel a call while it is blocked sending.
        let nearest =
            set.nearest(vec![
                NearestRequest { filter: filter.clone(), ..set.nearest_query(&[0.0]) };
                3
            ]);
        let batch = set.knn_batch(KnnBatchRequest {
            filter: filter.clone(),
            ..set.batch_query(vec![0.0; 100], 1)
        });
        let scan = set.scan(ScanRequest { filter: filter.clone(), ..Default::default() });
        let _ = tokio::join!(
            count,
            nearest,
            batch,
            scan,
            set.knn(KnnRequest { filter: filter.clone(), ..set.query(&[0.0], 1) })
        );
    };
    let small = async {
        let before = cpu_seconds(server.pid());
        while cpu_seconds(server.pid()) < before + 1.0 {
            assert_eq!(ids(&set.k_nearest(&[7.0], 1).await), ["7"]);
            assert_eq!(set.knn_batch(set.batch_query(vec![7.0], 1)).await.unwrap()[0][0].0, "7");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::select! { () = slow => panic!("the small calls waited for the slow ones"), () = small => {} }

    let mut hurried =
        Request::new(KnnBatchRequest { filter, ..set.batch_query(vec![0.0; 100], 1) });
    hurried.set_timeout(Duration::from_secs(2));
    assert_fails(messages(client().knn_batch(hurried).await).await, Code::DeadlineExceeded, &[]);
    let stopped_at = cpu_seconds(server.pid());
    eventually("the server is idle", async || {
        let before = cpu_seconds(server.pid());
        tokio::time::sleep(Duration::from_millis(500)).await;
        cpu_seconds(server.pid()) - before < 0.03
    })
    .await;
    assert!(cpu_seconds(server.pid()) - stopped_at < 3.0);
}
