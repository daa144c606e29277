//! Points that disappear.

use std::time::{Duration, SystemTime};

use prost_types::Timestamp;
use tonic::Status;

use crate::support::proto::*;
use crate::support::*;

pub fn expiring(point: Point, time: SystemTime) -> Point {
    Point { expire_time: Some(time.into()), ..point }
}

async fn upsert_for(
    set: &Handle,
    (seconds, nanos): (i64, i32),
    points: Vec<Point>,
) -> Result<(), Status> {
    let ttl = Some(prost_types::Duration { seconds, nanos });
    set.client
        .clone()
        .upsert(UpsertRequest { collection: set.name.clone(), points, ttl })
        .await
        .map(drop)
}

async fn sleep_until(time: SystemTime) {
    tokio::time::sleep(time.duration_since(SystemTime::now()).unwrap_or_default()).await;
}

#[tokio::test]
async fn a_point_is_gone_from_every_read_at_its_instant_and_not_before() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let start = SystemTime::now() + Duration::from_millis(100);
    let times: Vec<_> = (0..1000).map(|at| start + Duration::from_micros(500 * at)).collect();
    set.load(times.iter().zip(0..).map(|(&time, at)| expiring(point(at, &[at.into()]), time)))
        .await;
    set.load([point(1000, &[1000.0])]).await;

    let alive = |at: SystemTime| 1 + times.iter().filter(|&&time| time > at).count();
    let from_first = |id: &str| 1001 - id.parse::<usize>().unwrap();
    for read in (0..8).cycle() {
        let before = SystemTime::now();
        let seen = match read {
            0 => set.describe().await.unwrap().point_count as usize,
            1 => set.count(Filter::default()).await.unwrap(),
            2 => set.count(ball(&[0.0], 2000.0)).await.unwrap(),
            3 => set.all().await.len(),
            4 => 1 + set.get(0..1000).await.unwrap().len(),
            5 => set.k_nearest(&[0.0], 2000).await.len(),
            6 => from_first(&set.knn_batch(set.batch_query(vec![0.0], 1)).await.unwrap()[0][0].0),
            _ => from_first(id(set.nearest(vec![set.nearest_query(&[0.0])]).await.unwrap()[0]
                .as_ref()
                .unwrap())),
        };
        assert!(
            (alive(SystemTime::now())..=alive(before)).contains(&seen),
            "read {read} saw {seen}"
        );
        if seen == 1 && read == 7 {
            break;
        }
    }
}

#[tokio::test]
async fn a_rewrite_replaces_the_expiry_and_a_restart_keeps_it() {
    let mut server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let at = |id| point(id, &[0.0]);
    let distant = Point {
        expire_time: Some(Timestamp { seconds: 253_402_300_799, nanos: 999_999_999 }),
        ..at("own")
    };
    set.load([at("shortened"), at("past")]).await;
    let soon = ["fleeting", "kept", "shortened"].map(at).into_iter().chain([distant.clone()]);
    upsert_for(&set, (0, 300_000_000), soon.collect()).await.unwrap();
    let deadline = SystemTime::now() + Duration::from_millis(300);
    set.load([at("kept"), expiring(at("past"), SystemTime::UNIX_EPOCH)]).await;
    assert_eq!(set.get(["past"]).await.unwrap(), []);

    server.kill();
    sleep_until(deadline).await;
    for _ in 0..2 {
        server.restart();
        let set = server.collection("c");
        assert_eq!(set.all().await, [at("kept"), distant.clone()]);
        assert_eq!(set.delete(["fleeting", "past"]).await.unwrap().deleted_count, 0);
    }
}

#[tokio::test]
async fn a_ttl_counts_from_the_write_and_must_be_positive() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    for ttl in [(0, 0), (-1, 0), (0, -1), (1, -1), (i64::MAX, 0), (0, 1_000_000_000)] {
        assert_invalid(
            upsert_for(&set, ttl, vec![point(1, &[0.0])]).await,
            &["ttl: got", "positive"],
        );
    }
    let unreal =
        Point { expire_time: Some(Timestamp { seconds: i64::MAX, nanos: 0 }), ..point(1, &[0.0]) };
    assert_invalid(set.upsert([unreal]).await, &["points[0].expire_time"]);

    let hour = Duration::from_secs(3600);
    let before = SystemTime::now();
    upsert_for(&set, (3600, 0), vec![point(1, &[0.0])]).await.unwrap();
    let expiry = SystemTime::try_from(set.all().await[0].expire_time.unwrap()).unwrap();
    assert!((before + hour..=SystemTime::now() + hour).contains(&expiry));
}
