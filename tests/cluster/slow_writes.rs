//! Writes that take long in a group.

use std::time::Duration;

use futures_util::future::join_all;
use rustix::process::Signal;
use serde_json::json;
use tonic::Code;

use crate::group::{converge, replica, upsert_eventually};
use crate::proxy::Proxy;
use crate::shards::{knows_of, shards};
use crate::support::costly::{corridor, slow_filter};
use crate::support::nats::Nats;
use crate::support::proto::filter::Region;
use crate::support::proto::*;
use crate::support::zones::rectangle;
use crate::support::*;

#[tokio::test]
async fn a_write_that_needs_too_long_never_enters_the_stream() {
    let nats = Nats::start(1);
    let server = Server::start_with(&["--nats", &nats.urls(), "--max-write-time", "2s"]);
    let slow = server.create_grid("slow", 100_000).await;
    let other = server.create("other", 1, Metric::Euclidean).await;
    let last_message = async || nats.stream("nigh").await.cached_info().state.last_sequence;
    let before = last_message().await;
    let (outcome, ()) = tokio::join!(slow.delete_where(slow_filter(4000, "TRUE")), async {
        server.until_it_logs("a slow write is being worked on").await;
        other.upsert([point(1, &[0.0])]).await.unwrap();
    });
    assert_fails(outcome, Code::ResourceExhausted, &["--max-write-time"]);
    assert_eq!(last_message().await, before + 1);
    assert_eq!(slow.describe().await.unwrap().point_count, 100_000);
}

/// Of the ids of two shards, `taxi-0` is in the first and this is in the second.
const IN_SECOND_HALF: &str = "taxi-3";

/// Gets a write past the first shard's trial that takes the second shard minutes.
async fn start_endless_on_second(servers: &[Server]) {
    let slow = servers[0].create("slow", 1, Metric::Euclidean).await;
    let text = json!({"text": "a".repeat(60_000)});
    slow.upsert([with(point(IN_SECOND_HALF, &[0.0]), text)]).await.unwrap();
    let pattern = format!("text LIKE '%{}b%'", "a".repeat(900));
    let request = UpdateRequest {
        only_if: Some(expression(vec![pattern; 100].join(" OR "))),
        ..patches(vec![point(IN_SECOND_HALF, &[1.0]); 1000])
    };
    tokio::spawn(async move { slow.update(request).await });
    servers[1].until_it_logs("a slow write is being worked on").await;
}

#[tokio::test]
async fn an_agreed_write_that_never_ends_stops_no_other_collection_and_no_node() {
    let nats = Nats::start(1);
    let start = |range| {
        let flags = ["--shard", range, "--max-write-time", "1s", "--metrics-listen", "127.0.0.1:0"];
        Server::start_with(&[&["--nats", &nats.urls()], &flags[..]].concat())
    };
    let mut servers = ["1/2", "2/2"].map(start);
    knows_of(&servers[0], 2).await;
    start_endless_on_second(&servers).await;

    for (round, name) in ["before", "after"].into_iter().enumerate() {
        let set = servers[1].create_grid(name, 10_000).await;
        assert_eq!(servers[0].collection(name).delete(0..100).await.unwrap().deleted_count, 100);
        assert_eq!(set.k_nearest(&[0.0, 0.0], 20_000).await.len(), 9900);
        assert!(servers[1].metric("nigh_replication_lag_messages") > Some(0.0));
        if round == 0 {
            servers[1].signal(Signal::TERM);
            assert!(servers[1].wait().success());
            servers[1].restart();
        }
    }
    let format = std::fs::read_to_string(servers[1].data_dir().join("FORMAT")).unwrap();
    assert_eq!(format, "nigh data directory, format 7\n");

    servers[0].collection("slow").remove().await.unwrap();
    eventually("the write was given up", async || {
        servers[1].metric("nigh_replication_lag_messages") == Some(0.0)
    })
    .await;
    // A new node starts on the same write, and gives it up too.
    let whole = start("1/1");
    converge(&[&servers[0], &servers[1], &whole]).await;
}

#[tokio::test]
async fn a_shard_applies_an_update_that_repeats_a_large_point_in_little_memory() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/2 2/2");
    knows_of(&servers[0], 2).await;
    let set = servers[0].create("c", 1, Metric::Euclidean).await;
    let text = json!({"text": "a".repeat(60_000)});
    set.upsert([with(point(IN_SECOND_HALF, &[0.0]), text.clone())]).await.unwrap();
    // The first shard cannot see that these come to over a gigabyte.
    set.update(patches((0..20_000).map(|x| point(IN_SECOND_HALF, &[x.into()])))).await.unwrap();
    assert_eq!(
        set.get([IN_SECOND_HALF]).await.unwrap(),
        [with(point(IN_SECOND_HALF, &[19_999.0]), text)]
    );
    assert!(memory(servers[1].pid(), "VmHWM") < 300e6);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_was_reported_as_failed_is_not_sent_once_nats_is_back() {
    let nats = Nats::start(1);
    let direct = replica(&nats.urls());
    let set = direct.create("c", 1, Metric::Euclidean).await;
    // The cut has to fall just as a write is handed to the client, so several replicas try their luck.
    let trials = (0..4).map(async |id| {
        let proxy = Proxy::to(&nats.addresses[0]);
        let server = replica(&proxy.url);
        let cut_off = server.collection("c");
        for _ in 0..5 {
            upsert_eventually(&cut_off, vec![point("probe", &[0.0])]).await;
            let writers =
                (0..8).map(async |_| while cut_off.upsert([point(id, &[0.0])]).await.is_ok() {});
            let cut = async {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(20..60))).await;
                proxy.cut();
            };
            tokio::join!(join_all(writers), cut);
            set.upsert([point(id, &[1.0])]).await.unwrap();
            proxy.restore();
            upsert_eventually(&cut_off, vec![point("probe", &[0.0])]).await;
            assert_eq!(cut_off.get([id]).await.unwrap(), [point(id, &[1.0])]);
        }
    });
    join_all(trials).await;
}

/// Each has the collection `slow`, which lacks a write, and `quick`, which has a later one.
#[tokio::test]
async fn formats_6_and_7_have_writes_past_their_position() {
    for (format, range) in [(6, "1/1"), (7, "1/2")] {
        let fixture = format!("{}/tests/data/format-{format}/store", env!("CARGO_MANIFEST_DIR"));
        let dir = directory_of(&files(fixture.as_ref()));
        // With no NATS to reach, it serves what it has.
        let nowhere = format!("nats://{}:4222", own_loopback());
        let flags = ["--nats", &nowhere, "--shard", range, "--metrics-listen", "127.0.0.1:0"];
        let server = Server::launch(dir.path(), &flags);
        server.until_it_logs("waiting for NATS").await;
        let listed = crate::shards::nodes(&server).await;
        assert_eq!((listed.nodes[0].revision, listed.nodes[0].point_count), (5, 2));
        assert_eq!(
            server.collection("quick").get(["taxi-0"]).await.unwrap(),
            [point("taxi-0", &[2.0])]
        );
        drop(server);
        let scratch = tempfile::tempdir().unwrap();
        let salvaged =
            run(&[&"salvage", &scratch.path().join("backup"), &"--data-dir", &dir.path()]);
        assert_eq!(salvaged.is_ok(), format == 6, "{salvaged:?}");
    }
}

#[tokio::test]
async fn other_replicas_prepare_long_shapes_and_filters_in_their_turn() {
    let nats = Nats::start(1);
    let servers = [replica(&nats.urls()), replica(&nats.urls())];
    let set = servers[0].create_grid("c", 5000).await;
    let column = |x: u32| rectangle(x, [f64::from(x) - 0.5, -1.0, f64::from(x) + 0.5, 9.0]);
    set.upsert_zones((0..1000).map(column)).await.unwrap();
    let in_zone = Filter { region: Some(Region::Zone("7".into())), ..slow_filter(1000, "TRUE") };
    assert_eq!(set.delete_where(in_zone).await.unwrap().deleted_count, 5);
    assert_eq!(set.delete_where(corridor(0.0, 0.5, 5000)).await.unwrap().deleted_count, 999);
    converge(&[&servers[0], &servers[1]]).await;
    assert_eq!(servers[1].collection("c").locate(&[8.0, 1.0]).await.unwrap(), [["8"]]);
}

#[tokio::test]
async fn writes_to_a_collection_that_is_being_deleted_stay_out_of_the_stream() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/2 2/2");
    knows_of(&servers[0], 2).await;
    start_endless_on_second(&servers).await;
    servers[0].collection("slow").remove().await.unwrap();
    let other = servers[1].create("other", 1, Metric::Euclidean).await;
    let doomed = servers[1].collection("slow");
    // Each that the group refused would take room in the replica's bookmark, until it could take no more.
    for id in 0..80 {
        let attempt = doomed.upsert([point(id, &[0.0])]);
        assert!(tokio::time::timeout(Duration::from_millis(20), attempt).await.is_err());
        other.upsert([point(id, &[0.0])]).await.unwrap();
    }
}
