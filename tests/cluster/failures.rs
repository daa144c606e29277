//! One failure at a time.

use std::time::Duration;

use serde_json::json;
use tonic::Code;

use crate::group::{converge, points, replica, upsert_eventually};
use crate::proxy::Proxy;
use crate::support::nats::Nats;
use crate::support::proto::{Metric, Point};
use crate::support::{Server, assert_fails, eventually, run, with};

/// Just under 16 MiB.
fn largest_write() -> Vec<Point> {
    points(0..278, 0)
        .into_iter()
        .map(|point| with(point, json!({"text": "x".repeat(60_000)})))
        .collect()
}

#[tokio::test]
async fn the_largest_write_is_all_or_nothing_even_if_its_sender_dies() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let mut sender = replica(&proxy.url);
    let mut other = replica(&nats.urls());
    let doomed = sender.create("c", 2, Metric::Euclidean).await;
    proxy.hold_sends_after(5 << 20);
    let (outcome, ()) = tokio::join!(doomed.upsert(largest_write()), async {
        eventually("some of it arrived", async || {
            nats.stream("nigh").await.cached_info().state.bytes > 3 << 20
        })
        .await;
        sender.kill();
        proxy.cut();
    });
    assert!(outcome.is_err());
    other.collection("c").upsert(points(900..901, 0)).await.unwrap();
    other.restart();
    assert_eq!(other.collection("c").all().await, points(900..901, 0));

    proxy.restore();
    sender.restart();
    sender.collection("c").upsert(largest_write()).await.unwrap();
    converge(&[&sender, &other]).await;
    assert_eq!(other.collection("c").describe().await.unwrap().point_count, 279);
}

#[tokio::test]
async fn a_publish_that_is_repeated_applies_once() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let mut a = replica(&proxy.url);
    let b = replica(&nats.urls());
    let here = a.create("c", 2, Metric::Euclidean).await;
    let there = b.collection("c");
    // The acknowledgement is lost with the connection, so the sender tries again.
    proxy.hold_answers();
    let (outcome, ()) = tokio::join!(here.upsert(points(0..1, 1)), async {
        eventually("it arrived", async || {
            there.describe().await.is_ok_and(|now| now.point_count == 1)
        })
        .await;
        there.upsert(points(0..1, 2)).await.unwrap();
        proxy.cut();
        proxy.restore();
        tokio::time::sleep(Duration::from_secs(3)).await;
    });
    assert!(matches!(outcome.map_err(|status| status.code()), Ok(2) | Err(Code::Unavailable)));

    // JetStream's own memory of a message does not last, so this copy gets past it.
    a.restart();
    let copy = nats.stream("nigh").await.get_raw_message(2).await.unwrap();
    nats.context().await.publish(copy.subject, copy.payload).await.unwrap().await.unwrap();
    assert_eq!(a.collection("c").upsert([]).await.unwrap(), 4);
    assert_eq!(there.all().await, points(0..1, 2));
    converge(&[&a, &b]).await;
}

#[tokio::test]
async fn without_a_quorum_reads_go_on_and_writes_fail_until_it_is_back() {
    let mut nats = Nats::start(3);
    let server = replica(&nats.urls());
    assert_eq!(nats.stream("nigh").await.cached_info().config.num_replicas, 3);
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.upsert(points(0..5, 0)).await.unwrap();
    let survivor = nats.leader().await;
    let others = || (0..3).filter(move |&node| node != survivor);
    others().for_each(|node| nats.kill(node));
    for _ in 0..2 {
        assert_fails(
            set.upsert(points(0..5, 0)).await,
            Code::Unavailable,
            &["this replica cannot write"],
        );
        assert_eq!(set.all().await.len(), 5);
    }
    eventually("the metric showed it", async || {
        server.metric("nigh_replication_available") == Some(0.0)
    })
    .await;
    assert!(run(&[&"health", &"--server", &server.url()]).is_ok());
    others().for_each(|node| nats.revive(node));
    upsert_eventually(&set, points(5..6, 0)).await;
    assert_eq!(set.all().await.len(), 6);
}

#[tokio::test]
async fn a_replica_is_not_serving_until_it_has_caught_up() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let a = replica(&nats.urls());
    let mut b = replica(&proxy.url);
    b.create("c", 2, Metric::Euclidean).await.upsert(points(0..1, 0)).await.unwrap();
    b.kill();
    a.collection("c").upsert(points(1..900, 0)).await.unwrap();

    proxy.cut();
    let again =
        Server::launch(&b.data_dir(), &["--nats", &proxy.url, "--metrics-listen", "127.0.0.1:0"]);
    let set = again.collection("c");
    let is_serving = || run(&[&"health", &"--server", &again.url()]).is_ok();
    eventually("it had loaded", async || set.describe().await.is_ok()).await;
    assert!(set.all().await.len() == 1 && !is_serving());
    assert_fails(set.upsert([]).await, Code::Unavailable, &["NATS"]);
    proxy.restore();
    eventually("it was serving", async || is_serving()).await;
    assert_eq!(set.all().await.len(), 900);
    assert_eq!(again.metric("nigh_replication_lag_messages"), Some(0.0));
}
