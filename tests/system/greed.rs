//! Resident memory against `--max-memory`, under loads that each call is entitled to.

use futures_util::future::join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;
use tonic::transport::Endpoint;
use tonic::{Code, Status};

use crate::support::costly::corridor;
use crate::support::nats::Nats;
use crate::support::proto::*;
use crate::support::zones::{rectangle, zone};
use crate::support::*;

fn start(flags: &[&str]) -> Server {
    Server::start_with(&[&["--max-memory", "512MiB"], flags].concat())
}

/// Also starts the peak anew.
fn assert_within_limit(server: &Server, during: &str) {
    let peak = memory(server.pid(), "VmHWM") as u64 >> 20;
    println!("{during}: the peak was {peak} MiB");
    assert!(peak < 512, "{during}: {peak} MiB");
    std::fs::write(format!("/proc/{}/clear_refs", server.pid()), "5").unwrap();
}

/// On a connection of its own, which takes little that is not read.
fn slow_reader(server: &Server) -> Client {
    let endpoint = Endpoint::from_shared(server.url()).unwrap();
    Client::new(endpoint.initial_stream_window_size(1 << 16).connect_lazy())
}

fn unless_told_to_retry<T>(outcome: Result<T, Status>) -> Option<T> {
    if outcome.is_err() {
        assert_fails(outcome, Code::ResourceExhausted, &["retry"]);
        return None;
    }
    outcome.ok()
}

#[tokio::test(flavor = "multi_thread")]
async fn many_collections_with_long_histories_restart() {
    let mut server = start(&[]);
    let client = server.client();
    let history = vec![with(point("a", &[0.0, 0.0]), json!({"text": "x".repeat(1000)})); 50];
    let fill = async |number: u32| {
        let set = Handle { client: client.clone(), name: number.to_string() };
        set.create(2, Metric::Euclidean).await.unwrap();
        set.upsert_zones([rectangle("zone", [0.0, 0.0, 1.0, 1.0])]).await.unwrap();
        set.upsert(history.clone()).await.unwrap();
    };
    stream::iter(0..setting("NIGH_TEST_COLLECTIONS", 7000) as u32)
        .for_each_concurrent(64, fill)
        .await;
    assert_within_limit(&server, "many collections");
    server.restart();
    assert_eq!(server.collection("0").all().await.len(), 1);
    assert_within_limit(&server, "their restart");
}

#[tokio::test(flavor = "multi_thread")]
async fn long_answers_that_are_paused_or_read_all_at_once() {
    let server = start(&[]);
    let set = server.create_grid("c", 1_000_000).await;
    assert_within_limit(&server, "loading");
    let everything = KnnRequest { max_distance: Some(1e9), ..set.query(&[500.0, 500.0], 0) };
    let paused = join_all((0..100).map(async |_| {
        let mut answer = server.client().knn(everything.clone()).await.unwrap().into_inner();
        let first = answer.message().await.unwrap().unwrap();
        (first.neighbors.len(), answer)
    }));
    let mut paused = paused.await;
    server.until_idle().await;
    let (first, rest) = paused.pop().unwrap();
    let count = rest.try_fold(first, async |count, it| Ok(count + it.neighbors.len())).await;
    assert_eq!(count.unwrap(), 1_000_000);
    assert_within_limit(&server, "100 paused Knn calls");
    drop(paused);

    let batch = KnnBatchRequest { max_distance: Some(1e9), ..set.batch_query(vec![500.0; 8], 0) };
    let batches = join_all((0..64).map(async |_| {
        let mut answer = server.client().knn_batch(batch.clone()).await.unwrap().into_inner();
        let mut count = 0;
        while count < 100_000 {
            count += answer.message().await.unwrap().unwrap().ids.len();
        }
        answer
    }));
    let _open = batches.await;
    server.until_idle().await;
    assert_within_limit(&server, "64 batches");
}

#[tokio::test(flavor = "multi_thread")]
async fn unread_streams_that_each_have_a_large_filter() {
    let server = start(&[]);
    let set = server.create_grid("c", 100_000).await;
    let mut unread = Vec::new();
    for number in 0..60 {
        let filter = Some(corridor(number.into(), 200.0, 100_000));
        let scan = ScanRequest { collection: "c".into(), filter, ..Default::default() };
        unread.extend(unless_told_to_retry(slow_reader(&server).scan(scan).await));
    }
    assert!(!unread.is_empty());
    assert_eq!(set.count(corridor(0.0, 0.5, 100)).await.unwrap(), 1000);
    assert_within_limit(&server, "60 large shapes");
    drop(unread);
    eventually("the filters' memory was given back", async || {
        set.count(corridor(0.0, 0.5, 100_000)).await.is_ok()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn shapes_of_the_most_vertices_at_once() {
    let server = start(&[]);
    let set = server.create("c", 2, Metric::Haversine).await;
    set.upsert([point(0, &[1.0, 1.0])]).await.unwrap();
    let many = |kind: &str, x: u32, count: usize| {
        format!("{kind} ({}1 1)", format!("{x} 0,1 1,").repeat(count / 2 - 1))
    };
    for (kind, count, buffer, fits) in [
        ("LINESTRING", 1_000_000, 0.0, true),
        ("LINESTRING", 1_000_000, 5.0, false),
        ("MULTIPOINT", 1_000_000, 0.0, false),
        ("MULTIPOINT", 230_000, 5.0, true),
    ] {
        let calls = (0..6).map(async |x| {
            if x % 2 == 0 {
                set.count(wkt(many(kind, x, count), buffer)).await.map(drop)
            } else {
                set.upsert_zones([zone("z", many(kind, x, count), buffer)]).await.map(drop)
            }
        });
        let outcomes = join_all(calls).await;
        let is_too_large = |error: &Status| error.message().contains("a fifth of --max-memory");
        assert_eq!(outcomes.iter().any(Result::is_ok), fits, "{kind} of {count}");
        assert_eq!(outcomes.iter().any(|it| it.as_ref().is_err_and(is_too_large)), !fits);
        set.delete_zones(&["z"]).await.unwrap();
    }
    assert_within_limit(&server, "the largest shapes");
}

#[tokio::test(flavor = "multi_thread")]
async fn many_updates_of_large_points_at_once_on_a_replica() {
    let nats = Nats::start(1);
    let server = start(&["--nats", &nats.urls()]);
    let set = server.create("c", 2, Metric::Euclidean).await;
    let text = json!({"text": "x".repeat(20_000)});
    set.load((0..1000).map(|id| with(point(id, &[-1.0, -1.0]), text.clone()))).await;
    let zone = |id: u32| rectangle(id, [id.into(), 0.0, f64::from(id) + 0.5, 1.0]);
    set.upsert_zones((0..4000).map(zone)).await.unwrap();
    let updates =
        (0..200).map(|y| set.update(patches((0..1000).map(|id| point(id, &[-1.0, y.into()])))));
    let taken = join_all(updates).await.into_iter().filter_map(unless_told_to_retry).count();
    println!("{taken} of 200 updates were taken");
    assert!(taken > 0);
    assert_within_limit(&server, "200 updates");
}
