//! Snapshots in parts, backups, and moving between layouts.

use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use tonic::Code;

use super::compare::{Write, assert_alike};
use super::{shard, shards};
use crate::group::points;
use crate::support::nats::Nats;
use crate::support::proto::{BackupRequest, Metric};
use crate::support::zones::told;
use crate::support::*;

/// A standalone server with a backup that was taken through `server`.
pub fn standalone_from(server: &Server, scratch: &Path) -> Server {
    let file = scratch.join(format!("{}.backup", fastrand::u64(..)));
    run(&[&"backup", &file, &"--server", &server.url()]).unwrap();
    run(&[&"restore", &file, &"--data-dir", &file.with_extension("dir")]).unwrap();
    Server::spawn(&mut serve(&file.with_extension("dir")))
}

#[tokio::test]
async fn from_replicas_to_shards_to_more_shards_and_back() {
    let nats = Nats::start(1);
    let standalone = Server::start();
    let model = standalone.create("c", 2, Metric::Haversine).await;
    let mut servers = shards(&nats.urls(), "1/1");
    servers[0].create("c", 2, Metric::Haversine).await;
    let rng = &mut Rng::with_seed(3);
    for ranges in ["1/2 2/2", "1/3 2/3 3/3", "1/2 3/4 4/4", "1/1"] {
        let set = servers[0].collection("c");
        let end = nats.stream("nigh").await.cached_info().state.last_sequence;
        let mut revision = 0;
        eventually("this layout trimmed the stream", async || {
            let write = Write::random(rng);
            revision = write.clone().make(&model).await.unwrap().revision;
            write.make(&set).await.unwrap();
            nats.first_message().await > end + 1
        })
        .await;
        let events = set.all_events().await;
        servers = shards(&nats.urls(), ranges);
        for server in &servers {
            server.until_it_logs("restored a snapshot").await;
        }
        let set = servers[0].collection("c");
        assert_alike(&set, &model, revision, 0..40).await;
        assert!(set.all_events().await == events);
        let middle = events.len() / 2;
        assert!(
            set.events_after(Some(&events[middle].cursor)).await.unwrap().0 == events[middle + 1..]
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_call_fails_while_a_group_is_resharded() {
    let nats = Nats::start(1);
    let mut servers = shards(&nats.urls(), "1/1");
    let (target, targets) =
        tokio::sync::watch::channel(servers[0].create("c", 2, Metric::Euclidean).await);
    let (progress, mut rounds) = tokio::sync::watch::channel(0);
    let client = tokio::spawn(async move {
        for version in 1.. {
            let set = targets.borrow().clone();
            set.upsert(points(0..300, version)).await.unwrap();
            assert_eq!(set.delete(0..100).await.unwrap().deleted_count, 100);
            assert_eq!(ids(&set.k_nearest(&[0.0, version.into()], 2).await), ["100", "101"]);
            assert_eq!(set.all().await, points(100..300, version));
            progress.send_replace(version);
        }
    });
    let mut client_goes_on = async || {
        let before = *rounds.borrow();
        rounds.wait_for(|&now| now > before + 10).await.expect("a call failed");
    };
    for ranges in ["1/2 2/2", "1/3 2/3 3/3", "1/1"] {
        let old = std::mem::replace(&mut servers, shards(&nats.urls(), ranges));
        target.send_replace(servers[0].collection("c"));
        client_goes_on().await;
        drop(old);
        client_goes_on().await;
    }
    client.abort();
}

#[tokio::test]
async fn the_log_is_trimmed_only_once_every_range_has_a_snapshot() {
    let nats = Nats::start(1);
    let mut servers = shards(&nats.urls(), "1/3 2/3 3/3");
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    servers[2].kill();
    for version in 0..60 {
        set.upsert(points(0..500, version)).await.unwrap();
    }
    // The first mark may still name the dead node's range. The next finds it missing.
    eventually("a node said why it cannot trim", async || {
        servers
            .iter()
            .any(|it| it.log().contains("no live node can store a snapshot of the range 3/3"))
    })
    .await;
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert_eq!(nats.first_message().await, 1);

    servers[2] = shard(&nats.urls(), "3/3");
    let bucket = nats.bucket().await;
    for (name, most) in [("nigh", 200_000), (&bucket, 25_000)] {
        eventually("the old was removed", async || {
            nats.stream(name).await.cached_info().state.bytes <= most
        })
        .await;
    }
    drop(servers);
    let whole = shard(&nats.urls(), "1/1");
    assert_eq!(whole.collection("c").get(0..500).await.unwrap(), points(0..500, 59));
}

#[tokio::test]
async fn a_part_that_does_not_read_back_keeps_the_log_whole() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/2 2/2");
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    // The bucket keeps only the last piece of a part, which spoils the one part that has several.
    let mut config = nats.stream(&nats.bucket().await).await.cached_info().config.clone();
    config.max_messages_per_subject = 1;
    nats.context().await.update_stream(config).await.unwrap();
    let padding = serde_json::json!({"text": "x".repeat(60_000)});
    for _ in 0..5 {
        set.upsert(FIRST_HALF.map(|id| with(point(id, &[0.0, 0.0]), padding.clone())))
            .await
            .unwrap();
    }
    servers[0].until_it_logs("the stream was not trimmed").await;
    tokio::time::sleep(Duration::from_secs(3)).await;
    assert_eq!(nats.first_message().await, 1);
}

/// By `xxhash.xxh3_64_intdigest` in Python, these are in the range 1/2.
const FIRST_HALF: [u32; 24] =
    [0, 1, 3, 7, 8, 9, 11, 12, 14, 18, 25, 29, 30, 31, 33, 34, 35, 36, 37, 40, 42, 44, 45, 47];

#[tokio::test]
async fn shards_trim_a_stream_that_has_filled_its_limit() {
    let nats = Nats::start(1);
    let start = |range| {
        Server::start_with(&["--nats", &nats.urls(), "--shard", range, "--nats-max-bytes", "16MiB"])
    };
    let mut servers = ["1/2", "2/2"].map(start);
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    servers[1].kill();
    eventually("the stream was nearly full", async || {
        set.upsert(points(0..5000, 0)).await.is_err()
    })
    .await;
    let subject = nats.stream("nigh").await.cached_info().config.subjects[0].clone();
    let context = nats.context().await;
    for len in [100_000, 1000, 0] {
        while context.publish(subject.clone(), vec![0; len].into()).await.unwrap().await.is_ok() {}
    }
    servers[1].restart();
    crate::group::upsert_eventually(&set, points(0..5000, 1)).await;
    assert_eq!(start("1/1").collection("c").all().await.len(), 5000);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_under_load_has_whole_writes_only() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/3 2/3 3/3");
    let sets = join_all(["a", "b"].map(|name| servers[0].create(name, 2, Metric::Euclidean))).await;
    sets[0].upsert_zones([zones::rectangle("z", [0.0, 0.0, 99.0, 1e9])]).await.unwrap();
    let writers = sets.into_iter().map(|set| {
        tokio::spawn(async move {
            for version in 0.. {
                set.upsert(points(0..300, version)).await.unwrap();
            }
        })
    });
    let writers: Vec<_> = writers.collect();
    let scratch = tempfile::tempdir().unwrap();
    let mut versions = Vec::new();
    for server in servers.iter().cycle().take(6) {
        tokio::time::sleep(Duration::from_millis(100)).await;
        let restored = standalone_from(server, scratch.path());
        for (_, found) in restored.contents().await {
            versions.push(found[0].coordinates[1]);
            assert!(
                found.len() == 300
                    && found.iter().all(|it| it.coordinates[1] == found[0].coordinates[1])
            );
        }
        assert!(
            restored.collection("a").all_events().await
                == server.collection("a").all_events().await
        );
    }
    assert!(versions[0] < versions[10] && writers.iter().all(|writer| !writer.is_finished()));
    writers.iter().for_each(|writer| writer.abort());
}

#[tokio::test]
async fn format_5_is_a_shards() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/format-5/store");
    let dir = directory_of(&files(fixture.as_ref()));
    // With no NATS to reach, it serves what needs only its own range.
    let nowhere = format!("nats://{}:4222", own_loopback());
    let server = Server::launch(
        dir.path(),
        &["--nats", &nowhere, "--shard", "1/2", "--event-retention", "forever"],
    );
    server.until_it_logs("waiting for NATS").await;
    let set = server.collection("c");
    assert_eq!(
        set.get(&FIRST_HALF[..2]).await.unwrap(),
        FIRST_HALF[..2].iter().map(|id| point(id, &[1.0, 1.0])).collect::<Vec<_>>()
    );
    assert_eq!(set.locate(&[1.0, 1.0]).await.unwrap(), [["depot"]]);
    drop(server);

    let file = dir.path().with_extension("backup");
    assert!(
        run(&[&"salvage", &file, &"--data-dir", &dir.path()])
            .unwrap_err()
            .contains("every page is intact")
    );
    let scratch = tempfile::tempdir().unwrap();
    run(&[&"restore", &file, &"--data-dir", &scratch.path()]).unwrap();
    std::fs::remove_file(file).unwrap();
    let restored = Server::spawn(serve(scratch.path()).args(["--event-retention", "forever"]));
    let events = told(&restored.collection("c").all_events().await);
    assert_eq!(events[..2], [0, 1].map(|at| format!("{} ENTER depot WRITTEN", FIRST_HALF[at])));
}

#[tokio::test]
async fn a_restore_from_several_parts_is_not_cut_off_as_a_slow_consumer() {
    // Far below NATS's default, so that less data shows it.
    let nats = Nats::start_with(1, "max_pending: 4MB");
    let start = |range| {
        Server::start_with(&["--nats", &nats.urls(), "--shard", range, "--nats-log-size", "1MB"])
    };
    let servers = ["1/3", "2/3", "3/3"].map(start);
    let set = servers[0].create("c", 1, Metric::Euclidean).await;
    let text = serde_json::json!({"text": "x".repeat(50_000)});
    let mut ids = (0..900).cycle();
    let mut count = 0;
    while count < 1800 || nats.first_message().await < 50 {
        set.upsert(ids.by_ref().take(20).map(|id| with(point(id, &[0.0]), text.clone())))
            .await
            .unwrap();
        count += 20;
    }
    // Its link is slower than NATS's disk, as most are.
    let proxy = crate::proxy::Proxy::to(&nats.addresses[0]);
    proxy.slow_down();
    let dir = tempfile::tempdir().unwrap();
    let whole = Server::launch(dir.path(), &["--nats", &proxy.url]);
    eventually("it restored the snapshot", async || whole.log().contains("restored a snapshot"))
        .await;
    let received = proxy.received();
    // The snapshot has all of the 900 points, or nearly all.
    assert!(received[0] > 700 * 50_000, "its first connection was cut off: {received:?}");
}

#[tokio::test]
async fn a_backup_that_a_node_has_no_memory_for_names_that_limit() {
    let nats = Nats::start(1);
    let start = |range, memory| {
        Server::start_with(&[
            "--nats",
            &nats.urls(),
            "--shard",
            range,
            "--max-stream-memory",
            memory,
        ])
    };
    let servers = [start("1/2", "32MiB"), start("2/2", "64KiB")];
    let set = servers[0].create("c", 1, Metric::Euclidean).await;
    let text = serde_json::json!({"text": "x".repeat(50_000)});
    set.upsert((0..60).map(|id| with(point(id, &[0.0]), text.clone()))).await.unwrap();
    for server in &servers {
        let backup = async {
            let mut pieces = server.client().backup(BackupRequest::default()).await?.into_inner();
            while pieces.message().await?.is_some() {}
            Ok(())
        };
        assert_fails(backup.await, Code::ResourceExhausted, &["--max-stream-memory"]);
    }
}
