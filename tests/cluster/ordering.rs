//! What holds while nothing fails.

use std::time::Duration;

use tonic::Code;

use crate::group::{converge, points, replica};
use crate::proxy::Proxy;
use crate::support::nats::Nats;
use crate::support::proto::{KnnRequest, Metric, UpsertRequest, WatchRequest};
use crate::support::{Server, assert_fails, assert_invalid, ids, point};

#[tokio::test]
async fn a_revision_reads_its_write_on_a_replica_that_has_not_seen_the_collection() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let a = replica(&nats.urls());
    let b = replica(&proxy.url);
    proxy.hold_answers();
    let min_revision =
        a.create("c", 2, Metric::Euclidean).await.upsert(points(0..3, 0)).await.unwrap();
    let there = b.collection("c");
    assert_fails(there.describe().await, Code::NotFound, &[]);

    let read = there.knn(KnnRequest { min_revision, ..there.query(&[0.0, 0.0], 9) });
    let write = there.upsert([point("far", &[1e9, 0.0])]);
    let (read, write, ()) = tokio::join!(read, write, async {
        tokio::time::sleep(Duration::from_millis(300)).await;
        proxy.restore();
    });
    assert_eq!(ids(&read.unwrap())[..3], ["0", "1", "2"]);
    assert_eq!(write.unwrap(), min_revision + 1);

    let absent = b.collection("absent");
    assert_fails(
        absent.knn(KnnRequest { min_revision, ..absent.query(&[0.0], 1) }).await,
        Code::NotFound,
        &[],
    );
    assert_fails(absent.upsert(points(0..1, 0)).await, Code::NotFound, &[]);
    assert_invalid(there.upsert([point("x", &[1.0])]).await, &["points[0].coordinates"]);
    assert_eq!(there.delete(["0", "z"]).await.unwrap().deleted_count, 1);
    converge(&[&a, &b]).await;
}

#[tokio::test]
async fn of_two_creates_one_wins_everywhere() {
    let nats = Nats::start(1);
    let a = replica(&nats.urls());
    let b = replica(&nats.urls());
    for round in 0..30 {
        let [here, there] = [&a, &b].map(|server| server.collection(&format!("c{round}")));
        let (won, lost) = match tokio::join!(
            here.create(2, Metric::Euclidean),
            there.create(3, Metric::Manhattan)
        ) {
            (Ok(won), lost) | (lost, Ok(won)) => (won, lost),
            neither => panic!("{neither:?}"),
        };
        assert_fails(lost, Code::AlreadyExists, &[]);
        assert_eq!(
            [here.describe().await.unwrap(), there.describe().await.unwrap()],
            [won.clone(), won]
        );
    }
}

#[tokio::test]
async fn an_upsert_for_a_collection_since_recreated_is_refused_everywhere() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let a = replica(&nats.urls());
    let b = replica(&proxy.url);
    let there = b.create("c", 2, Metric::Euclidean).await;
    let here = a.collection("c");
    proxy.hold_answers();
    here.remove().await.unwrap();
    here.create(3, Metric::Euclidean).await.unwrap();
    let (stale, current, ()) = tokio::join!(
        there.upsert(points(0..3, 0)),
        there.upsert([point("new", &[0.0; 3])]),
        async {
            tokio::time::sleep(Duration::from_millis(300)).await;
            proxy.restore();
        }
    );
    assert_fails(stale, Code::Aborted, &["recreated"]);
    assert_eq!(current.unwrap(), 4);
    converge(&[&a, &b]).await;
    assert_eq!(here.all().await, [point("new", &[0.0; 3])]);
}

#[tokio::test]
async fn a_watcher_hears_of_another_replicas_write_and_of_its_expiry() {
    let nats = Nats::start(1);
    let mut a = replica(&nats.urls());
    let b = replica(&nats.urls());
    let mut changes =
        b.create("c", 2, Metric::Euclidean).await.watch(WatchRequest::default()).await.unwrap();
    assert!(changes.message().await.unwrap().unwrap().entered.is_empty());
    let request = UpsertRequest {
        collection: "c".into(),
        points: points(7..8, 0),
        ttl: Duration::from_secs(2).try_into().ok(),
    };
    let revision = a.client().upsert(request).await.unwrap().into_inner().revision;
    a.kill();
    let entered = changes.message().await.unwrap().unwrap();
    assert_eq!((ids(&entered.entered), entered.revision), (vec!["7"], revision));
    assert_eq!(changes.message().await.unwrap().unwrap().left, ["7"]);
    a.restart();
    converge(&[&a, &b]).await;
    assert!(a.collection("c").describe().await.unwrap().revision > revision);
}

#[tokio::test]
async fn streams_separate_groups_and_limits_apply_before_a_write_is_logged() {
    let nats = Nats::start(1);
    let start = |flags: &[&str]| Server::start_with(&[&["--nats", &nats.urls()], flags].concat());
    let strict = start(&["--max-collections", "1"]);
    let lax = start(&[]);
    let other = start(&["--nats-stream", "other", "--demo"]);
    strict.create("a", 1, Metric::Euclidean).await;
    assert_fails(
        strict.collection("b").create(1, Metric::Euclidean).await,
        Code::ResourceExhausted,
        &["--max-collections"],
    );
    lax.create("b", 1, Metric::Euclidean).await;
    converge(&[&strict, &lax]).await;
    assert_eq!([strict.contents().await.len(), other.contents().await.len()], [2, 1]);
}
