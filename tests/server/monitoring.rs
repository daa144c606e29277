//! Metrics and logs.

use serde_json::Value;
use tonic::Request;

use crate::support::proto::*;
use crate::support::*;

#[tokio::test]
async fn metrics_tell_of_calls_collections_and_upkeep() {
    let server = Server::start_with(&["--metrics-listen", "127.0.0.1:0"]);
    let set = server.create("c", 2, Metric::Euclidean).await;
    for _ in 0..3 {
        set.load((0..30_000).map(|id| point(id, &[id.into(), 0.0]))).await;
    }
    set.delete(0..10).await.unwrap();
    set.k_nearest(&[0.0, 0.0], 1).await;
    set.k_nearest(&[0.0, 0.0], 20_000).await;
    assert!(
        set.knn(set.query(&[], 1)).await.is_err()
            && set.nearest(vec![set.nearest_query(&[])]).await.is_err()
    );

    for (series, value) in [
        (r#"nigh_calls_total{method="Knn",status="OK"}"#, 2.0),
        (r#"nigh_calls_total{method="Knn",status="INVALID_ARGUMENT"}"#, 1.0),
        (r#"nigh_calls_total{method="Nearest",status="INVALID_ARGUMENT"}"#, 1.0),
        (r#"nigh_calls_total{method="Upsert",status="OK"}"#, 3.0),
        (r#"nigh_call_seconds_count{method="Knn"}"#, 3.0),
        (r#"nigh_points{collection="c"}"#, 29_990.0),
        (r#"nigh_segments{collection="c"}"#, 1.0),
        (r#"nigh_dead_rows{collection="c"}"#, 0.0),
        ("nigh_store_failed", 0.0),
    ] {
        eventually(series, async || server.metric(series) == Some(value)).await;
    }
    for series in [
        "sync_seconds_count",
        "rebuild_seconds_count",
        "merge_seconds_count",
        "compaction_seconds_count",
        "disk_bytes",
        "disk_free_bytes",
    ] {
        eventually(series, async || server.metric(&format!("nigh_{series}")) > Some(0.0)).await;
    }
    assert!(
        !cfg!(target_os = "linux") || server.metric("process_resident_memory_bytes") > Some(1e6)
    );
    set.remove().await.unwrap();
    assert_eq!(server.metric(r#"nigh_points{collection="c"}"#), None);
}

#[tokio::test]
async fn a_slow_call_is_logged_with_its_method_collection_and_trace() {
    const TRACE: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let server = Server::start_with(&["--demo", "--log-format", "json", "--slow-call", "1ms"]);
    for trace in [TRACE, "\" not a trace"] {
        let mut request =
            Request::new(server.collection("cities").batch_query(vec![0.0; 2000], 100));
        request.metadata_mut().insert("traceparent", trace.parse().unwrap());
        call(server.channel(), "KnnBatch", request).await.unwrap();
    }
    let slow = || -> Vec<Value> {
        let log = server.log();
        log.lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .filter(|line: &Value| line["message"] == "slow call")
            .collect()
    };
    eventually("both are logged", async || slow().len() == 2).await;
    let lines = slow();
    assert!(lines.iter().all(|line| line["method"] == "KnnBatch"
        && line["collection"] == "cities"
        && line["status"] == "OK"));
    assert!(
        lines.iter().any(|line| line["traceparent"] == TRACE)
            && !server.log().contains("not a trace")
    );
}

#[tokio::test]
async fn concurrent_writes_share_a_sync() {
    let server = Server::start_with(&["--metrics-listen", "127.0.0.1:0"]);
    let set = server.create("c", 1, Metric::Euclidean).await;
    futures_util::future::try_join_all((0..2000).map(|id| set.upsert([point(id, &[0.0])])))
        .await
        .unwrap();
    assert!(server.metric("nigh_sync_seconds_count").unwrap() < 1500.0);
}
