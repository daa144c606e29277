//! Update and DeleteWhere.

use std::time::{Duration, SystemTime};

use futures_util::future::join_all;
use serde_json::{Value, json};
use tonic::Code;

use crate::backup::{back_up, serve_backup};
use crate::support::proto::*;
use crate::support::*;

fn set_on(id: impl ToString, attributes: Value) -> Point {
    with(point(id, &[]), attributes)
}

async fn skipped(set: &Handle, request: UpdateRequest) -> Vec<i32> {
    set.update(request).await.unwrap().skipped
}

#[tokio::test]
async fn an_update_keeps_what_it_leaves_unset() {
    let mut server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    let expire_time = Some((SystemTime::now() + Duration::from_secs(9999)).into());
    let stored = with(point("a", &[1.0, 2.0]), json!({"n": 1, "car": {"seats": 4}, "old": true}));
    set.upsert([Point { expire_time, ..stored }, point("bare", &[0.0, 0.0])]).await.unwrap();

    let request = patches([
        point("a", &[3.0, 4.0]),
        point("unknown", &[0.0, 0.0]),
        set_on("a", json!({"car": {"doors": 2}, "old": null, "new": [null]})),
        point("bare", &[5.0, 6.0]),
    ]);
    assert_eq!(
        set.update(request).await.unwrap(),
        UpdateResponse { revision: 3, skipped: vec![1] }
    );
    let merged = with(point("a", &[3.0, 4.0]), json!({"n": 1, "car": {"doors": 2}, "new": [null]}));
    server.restart();
    let set = server.collection("c");
    assert_eq!(set.all().await, [Point { expire_time, ..merged }, point("bare", &[5.0, 6.0])]);

    let points = [set_on("x", json!({})), point("y", &[0.0, 0.0]), set_on("y", json!({"n": 2}))];
    assert_eq!(skipped(&set, UpdateRequest { create_missing: true, ..patches(points) }).await, [0]);
    assert_eq!(
        set.get(["x", "y"]).await.unwrap(),
        [with(point("y", &[0.0, 0.0]), json!({"n": 2}))]
    );

    let ttl = Duration::from_millis(1).try_into().ok();
    assert_eq!(skipped(&set, UpdateRequest { ttl, ..patches([point("a", &[])]) }).await, [0; 0]);
    eventually("it expired", async || set.get(["a"]).await.unwrap().is_empty()).await;
    assert_eq!(skipped(&set, patches([point("a", &[1.0, 1.0])])).await, [0]);
}

#[tokio::test]
async fn a_late_position_does_not_replace_a_newer_one() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let report = async |id: &str, x: f64, ts: Value| {
        let request = patches([with(point(id, &[x]), json!({"ts": ts}))]);
        set.update(UpdateRequest { newer_by: "ts".into(), create_missing: true, ..request }).await
    };
    for (id, x, ts, is_taken) in [
        ("a", 1.0, json!(200), true),
        ("a", 2.0, json!(100), false),
        ("a", 3.0, json!(200), false),
        ("a", 4.0, json!("2026-01-01T00:00:00Z"), false),
        ("b", 5.0, json!("2026-01-01T10:00:00+02:00"), true),
        ("b", 6.0, json!("2026-01-01T08:00:00.000000001Z"), true),
        ("b", 7.0, json!("2026-01-01T09:00:00+01:00"), false),
    ] {
        assert_eq!(report(id, x, ts).await.unwrap().skipped.is_empty(), is_taken, "{x}");
    }
    assert!(set.all().await.iter().map(|point| point.coordinates[0]).eq([1.0, 6.0]));
    assert_invalid(
        report("a", 0.0, json!(null)).await,
        &["points[0].attributes[\"ts\"]: got none"],
    );
    assert_invalid(report("a", 0.0, json!("noon")).await, &["got \"noon\"", "RFC 3339"]);
}

#[tokio::test]
async fn of_racing_callers_exactly_one_takes_a_driver() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    for round in 0..20 {
        set.upsert([with(point(round, &[0.0]), json!({"free": true}))]).await.unwrap();
        let takes = (0..32).map(|rider| {
            let request = patches([set_on(round, json!({"free": false, "rider": rider}))]);
            skipped(&set, UpdateRequest { only_if: Some(expression("free")), ..request })
        });
        let outcomes = join_all(takes).await;
        let winners: Vec<_> = (0..32).filter(|&rider| outcomes[rider].is_empty()).collect();
        assert_eq!(winners.len(), 1);
        let taken = with(point(round, &[0.0]), json!({"free": false, "rider": winners[0]}));
        assert_eq!(set.get([round]).await.unwrap(), [taken]);
    }
}

#[tokio::test]
async fn a_point_that_is_refreshed_meanwhile_is_deleted_only_if_it_was_still_stale() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let mut orders = [0, 0];
    while orders.iter().any(|&count| count < 10) {
        set.load((0..3).map(|id| with(point(id, &[0.0]), json!({"seen": 1})))).await;
        let pause = |micros| tokio::time::sleep(Duration::from_micros(fastrand::u64(..micros)));
        let (deleted, updated) = tokio::join!(
            async {
                pause(2000).await;
                set.delete_where(expression("seen < 5")).await.unwrap()
            },
            async {
                pause(2000).await;
                set.update(patches([set_on(1, json!({"seen": 9}))])).await.unwrap()
            }
        );
        let was_refreshed = updated.revision < deleted.revision;
        orders[usize::from(was_refreshed)] += 1;
        assert_eq!(updated.skipped.is_empty(), was_refreshed);
        assert_eq!(deleted.deleted_count, 3 - i64::from(was_refreshed));
        assert_eq!(set.all().await.len(), usize::from(was_refreshed));
    }
}

#[tokio::test]
async fn both_reach_watchers_backups_and_metrics() {
    let server = Server::start_with(&["--metrics-listen", "127.0.0.1:0"]);
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.load((0..3).map(|id| with(point(id, &[id.into(), 0.0]), json!({"free": id == 0})))).await;
    let request = WatchRequest { filter: Some(expression("free")), ..Default::default() };
    let mut changes = set.watch(request).await.unwrap();
    let mut next = async || changes.message().await.unwrap().unwrap();
    assert_eq!(ids(&next().await.entered), ["0"]);

    set.update(patches([point(0, &[9.0, 9.0]), set_on(1, json!({"free": true}))])).await.unwrap();
    let change = next().await;
    assert_eq!([ids(&change.updated), ids(&change.entered)], [["0"], ["1"]]);
    assert_eq!(set.delete_where(wkt("POINT (1 0)", 0.5)).await.unwrap().deleted_count, 1);
    assert_eq!(next().await.left, ["1"]);

    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("backup");
    back_up(&server, &file).unwrap();
    assert_eq!(serve_backup(&file).contents().await, server.contents().await);
    for method in ["Update", "DeleteWhere"] {
        let series = format!("nigh_calls_total{{method=\"{method}\",status=\"OK\"}}");
        assert_eq!(server.metric(&series), Some(1.0));
    }
}

#[tokio::test]
async fn a_bad_request_changes_nothing() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Haversine).await;
    set.upsert([point("a", &[0.0, 0.0])]).await.unwrap();
    let before = server.contents().await;
    let good = point("a", &[1.0, 1.0]);
    for (request, problem) in [
        (patches([good.clone(), point("a", &[1.0])]), "points[1].coordinates: got 1"),
        (patches([good.clone(), point("", &[])]), "points[1].id"),
        (patches(vec![good.clone(); 100_001]), "at most 100000"),
        (
            UpdateRequest { only_if: Some(expression("n =")), ..patches([good]) },
            "only_if.expression",
        ),
    ] {
        assert_invalid(set.update(request).await, &[problem]);
    }
    for blank in [Filter::default(), expression(" -- all of them")] {
        assert_invalid(set.delete_where(blank).await, &["filter: got none"]);
    }
    let absent = server.collection("absent");
    assert_fails(absent.update(patches([])).await, Code::NotFound, &[]);
    assert_fails(absent.delete_where(expression("TRUE")).await, Code::NotFound, &[]);

    // A filter with a region that only a later release knows.
    #[derive(prost::Message)]
    struct Later {
        #[prost(string, tag = "1")]
        collection: String,
        #[prost(bytes, tag = "2")]
        filter: Vec<u8>,
    }
    let later = Later { collection: "c".into(), filter: b"\x0a\x04TRUE\x7a\x01z".into() };
    let outcome = call(server.channel(), "DeleteWhere", tonic::Request::new(later)).await;
    assert_invalid(outcome, &["filter: got field 15"]);
    assert_eq!(server.contents().await, before);
}

#[tokio::test]
async fn the_limits_apply_to_what_an_update_stores() {
    let server = Server::start_with(&["--max-point-memory", "1MB"]);
    let set = server.create("c", 1, Metric::Euclidean).await;
    let text = "x".repeat(40_000);
    set.upsert([with(point("a", &[0.0]), json!({"one": text}))]).await.unwrap();

    let request = patches([set_on("a", json!({"two": text})), point("a", &[1.0])]);
    let response =
        server.client().update(UpdateRequest { collection: "c".into(), ..request }).await;
    let response = response.unwrap();
    assert_eq!(response.get_ref().skipped, [0]);
    assert!(warnings(response.metadata())[0].contains("points[0] was skipped"));

    for (count, problem) in [(100, "--max-point-memory"), (4000, "fewer points at a time")] {
        let outcome = set.update(patches(vec![point("a", &[2.0]); count])).await;
        assert_fails(outcome, Code::ResourceExhausted, &[problem]);
    }
    assert_eq!(set.all().await, [with(point("a", &[1.0]), json!({"one": text}))]);
}
