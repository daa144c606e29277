//! Resident memory against `--max-memory`. `NIGH_TEST_MEMORY` sets that, in MiB.

use std::ops::Range;
use std::time::Duration;

use futures_util::{StreamExt, future::join_all, stream};
use serde_json::json;
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::support::proto::*;
use crate::support::*;

/// A kind of data, and how many of its points make a request of a few megabytes.
#[derive(Clone, Copy)]
struct Shape {
    name: &'static str,
    dimensions: usize,
    metric: Metric,
    batch: u32,
    point: fn(u32, &mut fastrand::Rng) -> Point,
}

fn uniform<const D: usize>(id: u32, rng: &mut fastrand::Rng) -> Point {
    point(id, &[(); D].map(|()| rng.f64()))
}

const LOW: Shape = Shape {
    name: "3-D",
    dimensions: 3,
    metric: Metric::Euclidean,
    batch: 50_000,
    point: uniform::<3>,
};
const HIGH: Shape =
    Shape { name: "32-D", dimensions: 32, batch: 20_000, point: uniform::<32>, ..LOW };
const PLACES: Shape = Shape {
    name: "places that expire, with distinct attributes",
    dimensions: 2,
    metric: Metric::Haversine,
    batch: 20_000,
    point: |id, rng| Point {
        expire_time: Some(prost_types::Timestamp { seconds: 1 << 36, nanos: 0 }),
        ..with(uniform::<2>(id, rng), json!({"a": id, "b": rng.f64(), "c": id.to_string()}))
    },
};
const DUPLICATES: Shape =
    Shape { name: "duplicates", point: |id, _| point(id, &[f64::from(id / 8), 0.0, 0.0]), ..LOW };

fn limit() -> u64 {
    setting("NIGH_TEST_MEMORY", 512) << 20
}

fn start() -> Server {
    Server::start_with(&["--max-memory", &limit().to_string(), "--metrics-listen", "127.0.0.1:0"])
}

/// Writes a batch, and tries again for as long as the server says to.
async fn write(set: &Handle, shape: Shape, number: u32) -> Result<(), Status> {
    let rng = &mut fastrand::Rng::new();
    let ids = number * shape.batch..(number + 1) * shape.batch;
    let points: Vec<_> = ids.map(|id| (shape.point)(id, rng)).collect();
    for _ in 0..600 {
        match set.upsert(points.clone()).await {
            Err(status) if status.get_details_retry_info().is_some() => {}
            outcome => return outcome.map(drop),
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    panic!("the server said to retry, and never had room")
}

/// Four batches at a time, until one is refused for good.
async fn write_all(set: &Handle, shape: Shape, numbers: Range<u32>) -> Result<(), Status> {
    let mut writes = stream::iter(numbers).map(|number| write(set, shape, number)).buffered(4);
    while writes.next().await.transpose()?.is_some() {}
    Ok(())
}

async fn settle(server: &Server) {
    eventually("the trees were merged into one", async || {
        server.metric("nigh_segments{collection=\"c\"}") == Some(1.0)
            && server.metric("nigh_dead_rows{collection=\"c\"}") == Some(0.0)
            && server.metric("nigh_queued_writes") == Some(0.0)
    })
    .await;
}

fn assert_within_limit(server: &Server, during: &str) {
    let peak = memory(server.pid(), "VmHWM") as u64;
    println!("{during}: the peak was {} of {} MiB", peak >> 20, limit() >> 20);
    assert!(peak < limit(), "{during}");
}

async fn fill_merge_rewrite_and_restart(shape: Shape) {
    let mut server = start();
    let set = server.create("c", shape.dimensions, shape.metric).await;
    let refusal = write_all(&set, shape, 0..10_000).await;
    assert_fails(refusal, Code::ResourceExhausted, &["--max-memory"]);
    settle(&server).await;
    let count = set.describe().await.unwrap().point_count as u32;
    let live = server.metric("nigh_points_memory_bytes{collection=\"c\"}").unwrap() as u64;
    println!("{}: {count} points take {} MiB", shape.name, live >> 20);
    assert!(live > limit() / 16, "the limit is met by holding next to nothing");

    // At the limit even a rewrite is refused, so some room is made for these.
    let kept = count / shape.batch * 2 / 3;
    for number in kept..count / shape.batch + 4 {
        set.delete(number * shape.batch..(number + 1) * shape.batch).await.unwrap();
    }
    for number in (0..kept).cycle().take(2 * kept as usize) {
        write(&set, shape, number).await.unwrap();
    }
    write_all(&set, shape, kept..10_000).await.unwrap_err();
    settle(&server).await;
    assert_within_limit(&server, shape.name);

    let count = set.describe().await.unwrap().point_count;
    server.restart();
    assert_eq!(server.collection("c").describe().await.unwrap().point_count, count);
    assert_within_limit(&server, "its restart");
}

#[tokio::test(flavor = "multi_thread")]
async fn points_of_any_shape_fill_up_merge_and_restart_within_the_limit() {
    for shape in [LOW, HIGH, PLACES, DUPLICATES] {
        fill_merge_rewrite_and_restart(shape).await;
    }
}

/// Earlier versions let points take 40% of the memory, whatever merging them would need.
#[tokio::test(flavor = "multi_thread")]
async fn a_store_that_is_over_the_limit_opens_and_can_be_brought_under_it() {
    let mut roomy = Server::start_with(&["--max-point-memory", &(limit() / 5 * 2).to_string()]);
    let set = roomy.create("c", HIGH.dimensions, HIGH.metric).await;
    write_all(&set, HIGH, 0..10_000).await.unwrap_err();
    roomy.kill();

    let most = limit().to_string();
    let server = Server::spawn(serve(&roomy.data_dir()).args(["--max-memory", &most]));
    // In so little memory, opening it comes close to the limit. Nothing after that may go higher.
    let ceiling = memory(server.pid(), "VmHWM").max(limit() as f64);
    let set = server.collection("c");
    let count = set.describe().await.unwrap().point_count as u32;
    assert_eq!(set.k_nearest(&[0.0; 32], 5).await.len(), 5);
    assert_fails(write(&set, HIGH, 0).await, Code::ResourceExhausted, &["delete points"]);
    // One dead row makes a full merge due, for which there is no room.
    set.delete([0]).await.unwrap();
    tokio::time::sleep(Duration::from_micros(2 * u64::from(count)) + Duration::from_secs(2)).await;

    for first in (count / 8..count + 4 * HIGH.batch).step_by(100_000) {
        set.delete(first..first + 100_000).await.unwrap();
    }
    write(&set, HIGH, 0).await.unwrap();
    let peak = memory(server.pid(), "VmHWM");
    println!("a store over the limit: the peak was {} MiB", peak as u64 >> 20);
    assert!(peak <= ceiling);
}

#[tokio::test(flavor = "multi_thread")]
async fn watchers_and_unread_answers_stay_within_the_limit() {
    let server = start();
    let set = server.create("c", LOW.dimensions, LOW.metric).await;
    write_all(&set, LOW, 0..4).await.unwrap();
    let is_free = async || server.metric("nigh_stream_memory_bytes") == Some(0.0);

    // Each would hold 200,000 ids.
    let watches = join_all((0..100).map(async |_| {
        let mut watch = server.collection("c").watch(WatchRequest::default()).await?;
        while !watch.message().await?.unwrap().complete {}
        Ok::<_, Status>(watch)
    }));
    let (open, refused): (Vec<_>, Vec<_>) = watches.await.into_iter().partition(Result::is_ok);
    assert!(!open.is_empty() && !refused.is_empty());
    for refusal in refused {
        assert_fails(refusal, Code::ResourceExhausted, &["--max-stream-memory"]);
    }
    drop(open);
    eventually("the watchers' memory was given back", is_free).await;

    // Each would keep some megabytes that its client does not read.
    let mut unread = Vec::new();
    for _ in 0..300 {
        let scan = ScanRequest { collection: "c".into(), ..Default::default() };
        let small_window = tonic::transport::Endpoint::from_shared(server.url()).unwrap();
        let channel = small_window.initial_stream_window_size(1 << 16).connect_lazy();
        unread.extend(Client::new(channel).scan(scan).await);
    }
    assert_eq!(set.k_nearest(&[0.0; 3], 10).await.len(), 10);
    assert_within_limit(&server, "watchers and unread answers");
    drop(unread);
    eventually("the answers' memory was given back", is_free).await;
    assert_eq!(set.all().await.len(), 200_000);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watcher_that_stops_reading_keeps_no_old_trees() {
    let server = start();
    let set = server.create("c", LOW.dimensions, LOW.metric).await;
    write_all(&set, LOW, 0..4).await.unwrap();
    let small_window = tonic::transport::Endpoint::from_shared(server.url()).unwrap();
    let client = Client::new(small_window.initial_stream_window_size(16).connect_lazy());
    let nearest = WatchRequest { query: vec![0.0; 3], k: 1, ..Default::default() };
    let _unread = Handle { client, ..set.clone() }.watch(nearest).await.unwrap();
    for _ in 0..10 {
        set.upsert([point("near", &[0.0; 3])]).await.unwrap();
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    set.remove().await.unwrap();
    eventually("the trees were freed", async || {
        server.metric("nigh_trees_memory_bytes") == Some(0.0)
    })
    .await;
}
