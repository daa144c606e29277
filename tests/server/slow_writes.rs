//! Writes that take long, and answers that must be true.

use std::time::Duration;

use futures_util::future::join_all;
use rustix::process::Signal;
use serde_json::json;
use tokio::task::JoinHandle;
use tonic::{Code, Request, Status};

use crate::support::costly::{reason, slow_filter};
use crate::support::proto::*;
use crate::support::zones::{rectangle, told};
use crate::support::*;

const POINTS: i64 = 200_000;
const SLOW: &str = "a slow write is being worked on";

/// Starts minutes of work, and waits until the server is at it.
async fn start_endless(server: &Server) -> JoinHandle<Result<DeleteWhereResponse, Status>> {
    let set = server.collection("slow");
    let endless = tokio::spawn(async move { set.delete_where(slow_filter(4000, "TRUE")).await });
    server.until_it_logs(SLOW).await;
    endless
}

#[tokio::test]
async fn an_update_that_took_effect_is_answered_even_if_stream_memory_is_full() {
    let server = Server::start_with(&["--max-stream-memory", "1MiB"]);
    let set = server.create_grid("c", 200).await;
    let mut watches = Vec::new();
    while let Ok(mut watch) = set.watch(WatchRequest::default()).await
        && watch.message().await.is_ok()
    {
        watches.push(watch);
    }
    let claims = server.create("claims", 1, Metric::Euclidean).await;
    claims.upsert([point("prize", &[0.0])]).await.unwrap();
    let claim = with(point("prize", &[]), json!({"winner": "me"}));
    let request = patches([claim].into_iter().chain((0..40_000).map(|id| point(id, &[]))));
    assert_eq!(claims.update(request).await.unwrap().skipped, Vec::from_iter(1..=40_000));

    let missing = vec![json!({"id": "none"}); 40_000];
    let answer =
        server.json("Update", &[], &json!({"collection": "claims", "points": missing}).to_string());
    assert!(answer.code == 200 && answer.text().contains("39999]"), "{}", answer.text());
    // Streams go on as well, in small messages.
    let many = server.create_grid("many", 30_000).await;
    assert_eq!(many.all().await.len(), 30_000);
    assert_eq!(many.within(&[0.0, 0.0], 1e6).await.len(), 30_000);
}

#[tokio::test]
async fn a_write_that_needs_too_long_is_refused_with_no_effect() {
    let server = Server::start_with(&["--max-write-time", "1s", "--write-timeout", "500ms"]);
    // The other flag must not cut it short, and it must not blame the disk.
    let set = server.create_grid("slow", POINTS).await;
    let text = json!({"text": "a".repeat(60_000)});
    let revision = set.upsert([with(point("long", &[0.0, 0.0]), text)]).await.unwrap();
    // Even one point can take minutes.
    let pattern = format!("text LIKE '%{}b%'", "a".repeat(900));
    let one_point = UpdateRequest {
        only_if: Some(expression(vec![pattern; 1000].join(" OR "))),
        ..patches([point("long", &[1.0, 1.0])])
    };
    let deletion = set.delete_where(slow_filter(4000, "TRUE")).await.map(drop);
    for outcome in [deletion, set.update(one_point).await.map(drop)] {
        assert_eq!(reason(outcome.as_ref().unwrap_err()), "MAX_WRITE_TIME");
        assert_fails(outcome, Code::ResourceExhausted, &["--max-write-time", "no effect"]);
    }
    assert_eq!(set.delete([0]).await.unwrap().revision, revision + 1);
    assert_eq!(set.describe().await.unwrap().point_count, POINTS);
}

#[tokio::test]
async fn a_slow_write_holds_up_only_its_own_collection_and_ends_with_its_caller() {
    let flags = ["--write-timeout", "2s", "--max-write-time", "1h", "--max-queued-writes", "64"];
    let server = Server::start_with(&flags);
    let slow = server.create_grid("slow", POINTS).await;
    let endless = start_endless(&server).await;
    let line = server.log().lines().find(|line| line.contains(SLOW)).unwrap().to_owned();
    assert!(line.contains("DeleteWhere") && line.contains("collection=\"slow\""), "{line}");

    // They would fill the queue.
    let waiting = join_all((0..100).map(|id| slow.delete([id])));
    let bystander = async {
        tokio::time::sleep(Duration::from_millis(500)).await;
        let other = server.create_grid("other", 20_000).await;
        other.upsert_zones([rectangle("all", [0.0, 0.0, 1e3, 1e3])]).await.unwrap();
        assert_eq!(other.all_events().await.len(), 20_000);
        other.remove().await.unwrap();
    };
    for outcome in tokio::join!(waiting, bystander).0 {
        match outcome.as_ref().unwrap_err().code() {
            Code::ResourceExhausted => {
                assert_fails(outcome, Code::ResourceExhausted, &["--max-queued-writes"])
            }
            _ => assert_fails(outcome, Code::Unavailable, &["earlier writes", "no effect"]),
        }
    }

    endless.abort();
    eventually("the next write had its turn", async || slow.delete(["none"]).await.is_ok()).await;
    let mut hurried = Request::new(DeleteWhereRequest {
        collection: "slow".into(),
        filter: Some(slow_filter(4000, "TRUE")),
    });
    hurried.set_timeout(Duration::from_secs(1));
    assert!(server.client().delete_where(hurried).await.is_err());
    eventually("the next write had its turn", async || slow.delete(["none"]).await.is_ok()).await;
    assert_eq!(slow.describe().await.unwrap().point_count, POINTS);
}

#[tokio::test]
async fn sigterm_does_not_wait_for_a_slow_write() {
    let mut server = Server::start_with(&["--max-write-time", "1h"]);
    server.create_grid("slow", POINTS).await;
    let endless = start_endless(&server).await;
    server.signal(Signal::TERM);
    assert_fails(endless.await.unwrap(), Code::Unavailable, &["stopping"]);
    assert!(server.wait().success());
    server.restart();
    assert_eq!(server.collection("slow").describe().await.unwrap().point_count, POINTS);
}

/// Its records are appended between the commits of the other collection.
#[tokio::test]
async fn a_large_write_is_whole_or_absent_after_a_kill_among_small_ones() {
    let mut server = Server::start();
    server.create_grid("large", 50_000).await;
    server.create("small", 1, Metric::Euclidean).await;
    for round in 0..8 {
        let [large, small] = ["large", "small"].map(|name| server.collection(name));
        let (_, cursor) = read_now(&large).await;
        let zone = format!("zone-{round}");
        let before = disk_usage(&server.data_dir());
        let storing = async {
            // The file grows once the large write is being stored.
            while disk_usage(&server.data_dir()) < before + 100_000 * round {
                small.upsert([point(round, &[0.0])]).await.unwrap();
            }
        };
        tokio::select! {
            _ = large.upsert_zones([rectangle(&zone, [0.0, 0.0, 1e3, 1e3])]) => {}
            () = storing => {}
        }
        server.restart();
        let large = server.collection("large");
        let has_zone = large.locate(&[1.0, 1.0]).await.unwrap()[0].contains(&zone);
        let events = told(&large.events_after(Some(&cursor)).await.unwrap().0);
        assert_eq!(events.len(), if has_zone { 50_000 } else { 0 }, "round {round}");
    }
}

async fn read_now(set: &Handle) -> (Vec<Event>, String) {
    zones::read_through(&mut set.events(None).await.unwrap(), 0).await.unwrap()
}

#[tokio::test]
async fn large_batches_of_zones_that_wait_hold_up_none_for_other_collections() {
    let server = Server::start_with(&["--metrics-listen", "127.0.0.1:0"]);
    server.create_grid("slow", POINTS).await;
    let _endless = start_endless(&server).await;
    let zones = || (0..2000).map(|id| rectangle(id, [0.0, 0.0, 1.0, 1.0]));
    for _ in 0..3 {
        let slow = server.collection("slow");
        tokio::spawn(async move { slow.upsert_zones(zones()).await });
    }
    eventually("they all waited", async || server.metric("nigh_queued_writes") == Some(4.0)).await;
    server.create("other", 2, Metric::Euclidean).await.upsert_zones(zones()).await.unwrap();
}
