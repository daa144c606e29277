//! Snapshots, gaps, and moving data into and out of a group.

use std::path::Path;

use rustix::process::Signal;
use tempfile::tempdir;
use tonic::Code;

use crate::group::{converge, points, replica, upsert_eventually};
use crate::proxy::Proxy;
use crate::support::nats::Nats;
use crate::support::proto::{Metric, WatchRequest};
use crate::support::{Handle, Server, assert_fails, bounds, eventually, files, ids, run, serve};

/// Writes until the stream no longer has what it has now.
async fn write_until_trimmed(nats: &Nats, set: &Handle) {
    let end = nats.stream("nigh").await.cached_info().state.last_sequence;
    let mut version = 0;
    eventually("the stream was trimmed", async || {
        version += 1;
        set.upsert(points(100..400, version)).await.unwrap();
        nats.stream("nigh").await.cached_info().state.first_sequence > end + 1
    })
    .await;
}

fn refusal(directory: &Path, flags: &[&str]) -> String {
    Server::try_spawn(serve(directory).args(flags)).err().expect("it should be refused")
}

#[tokio::test]
async fn absent_and_new_replicas_restore_a_snapshot_of_a_stream_that_stays_small() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let a = replica(&nats.urls());
    let mut cut_off = replica(&proxy.url);
    let mut stopped = replica(&nats.urls());
    for name in ["untouched", "dropped", "reshaped", "c"] {
        a.create(name, 2, Metric::Euclidean).await;
    }
    let set = a.collection("c");
    set.upsert(points(0..1, 0)).await.unwrap();
    converge(&[&a, &cut_off, &stopped]).await;
    let fence =
        WatchRequest { filter: Some(bounds(&[0.0, 0.0], &[9.0, 9.0])), ..Default::default() };
    let mut changes = cut_off.collection("c").watch(fence).await.unwrap();
    changes.message().await.unwrap();
    stopped.kill();
    proxy.cut();

    a.collection("dropped").remove().await.unwrap();
    a.collection("reshaped").remove().await.unwrap();
    a.create("reshaped", 3, Metric::Chebyshev).await;
    set.delete([0]).await.unwrap();
    set.upsert(points(1..2, 0)).await.unwrap();
    for _ in 0..3 {
        write_until_trimmed(&nats, &set).await;
    }
    proxy.restore();
    let change = changes.message().await.unwrap().unwrap();
    assert_eq!((ids(&change.entered), &change.left[..]), (vec!["1"], &["0".to_owned()][..]));
    stopped.restart();
    let new = replica(&nats.urls());
    upsert_eventually(&cut_off.collection("untouched"), points(0..1, 0)).await;
    for server in [&cut_off, &stopped, &new] {
        server.until_it_logs("restored a snapshot").await;
    }
    cut_off.restart();
    converge(&[&a, &cut_off, &stopped, &new]).await;

    // One snapshot of some 7 KB, and no more log than its limit.
    for (name, most) in [(nats.bucket().await, 14_000), ("nigh".into(), 200_000)] {
        eventually("the old was removed", async || {
            nats.stream(&name).await.cached_info().state.bytes <= most
        })
        .await;
    }
}

#[tokio::test]
async fn a_missing_message_is_never_skipped() {
    let nats = Nats::start(1);
    let a = replica(&nats.urls());
    let mut b = replica(&nats.urls());
    let set = a.create("c", 2, Metric::Euclidean).await;
    converge(&[&a, &b]).await;
    b.kill();
    for id in 0..3 {
        set.upsert(points(id..id + 1, 0)).await.unwrap();
    }
    nats.stream("nigh").await.delete_message(3).await.unwrap();

    let b =
        Server::launch(&b.data_dir(), &["--nats", &nats.urls(), "--metrics-listen", "127.0.0.1:0"]);
    b.until_it_logs("message 3 is missing").await;
    assert_eq!(b.collection("c").all().await, points(0..1, 0));
    assert_fails(b.collection("c").upsert([]).await, Code::Unavailable, &["message 3 is missing"]);
    assert_eq!(b.metric("nigh_replication_lag_messages"), Some(2.0));
    assert!(
        b.metric("nigh_replication_lag_seconds") > Some(0.0)
            && run(&[&"health", &"--server", &b.url()]).is_err()
    );
    write_until_trimmed(&nats, &set).await;
    converge(&[&a, &b]).await;
}

#[tokio::test]
async fn a_stream_is_not_trimmed_without_a_snapshot_that_reads_back() {
    let nats = Nats::start(1);
    let server = replica(&nats.urls());
    let set = server.create("c", 2, Metric::Euclidean).await;
    write_until_trimmed(&nats, &set).await;
    eventually("it was quiet", async || {
        nats.stream("nigh").await.cached_info().state.bytes < 200_000
    })
    .await;
    // From now on the bucket keeps only the last piece of a snapshot.
    let mut config = nats.stream(&nats.bucket().await).await.cached_info().config.clone();
    config.max_messages_per_subject = 1;
    nats.context().await.update_stream(config).await.unwrap();
    let first = nats.stream("nigh").await.cached_info().state.first_sequence;
    for version in 0..2 {
        set.upsert(points(0..100_000, version)).await.unwrap();
    }
    server.until_it_logs("the stream was not trimmed").await;
    assert_eq!(nats.stream("nigh").await.cached_info().state.first_sequence, first);
}

#[tokio::test]
async fn a_recreated_stream_is_neither_read_nor_written() {
    let nats = Nats::start(1);
    let mut old = replica(&nats.urls());
    let set = old.create("c", 2, Metric::Euclidean).await;
    let before = old.contents().await;
    old.signal(Signal::STOP);
    nats.context().await.delete_stream("nigh").await.unwrap();
    let new = replica(&nats.urls());
    for name in ["c", "d", "e"] {
        new.create(name, 2, Metric::Euclidean).await;
    }
    old.signal(Signal::CONT);
    assert_fails(set.upsert(points(0..1, 0)).await, Code::Unavailable, &[]);
    old.until_it_logs("is another one").await;
    assert_eq!(old.contents().await, before);
    assert_eq!(new.collection("c").upsert([]).await.unwrap(), 4);
    old.kill();
    assert!(refusal(&old.data_dir(), &["--nats", &nats.urls()]).contains("is another one"));
}

#[tokio::test]
async fn a_stream_that_lost_its_end_is_not_followed() {
    let mut nats = Nats::start(1);
    let mut server = replica(&nats.urls());
    let set = server.create("c", 2, Metric::Euclidean).await;
    let earlier = crate::support::directory_of(&files(&nats.store(0)));
    set.upsert(points(0..1, 0)).await.unwrap();
    server.kill();
    nats.kill(0);
    std::fs::remove_dir_all(nats.store(0)).unwrap();
    std::fs::rename(earlier.path(), nats.store(0)).unwrap();
    nats.revive(0);
    let other = replica(&nats.urls());
    for id in 5..8 {
        other.collection("c").upsert(points(id..id + 1, 0)).await.unwrap();
    }
    let again = Server::launch(&server.data_dir(), &["--nats", &nats.urls()]);
    again.until_it_logs("the stream has lost messages").await;
    // Nor does it give up its data for a snapshot of the other history.
    drop(again);
    write_until_trimmed(&nats, &other.collection("c")).await;
    let again = Server::launch(&server.data_dir(), &["--nats", &nats.urls()]);
    again.until_it_logs("the stream has lost messages").await;
    assert_eq!(again.collection("c").all().await, points(0..1, 0));
}

#[tokio::test]
async fn a_standalone_store_becomes_a_group_and_back() {
    let nats = Nats::start(1);
    let scratch = tempdir().unwrap();
    let mut alone = Server::start_with(&["--demo"]);
    let file = scratch.path().join("backup");
    let urls = nats.urls();
    run(&[&"backup", &file, &"--server", &alone.url()]).unwrap();
    run(&[&"restore", &file, &"--nats", &urls]).unwrap();
    assert!(run(&[&"restore", &file, &"--nats", &urls]).unwrap_err().contains("exists"));
    let mut a = replica(&urls);
    let b = replica(&urls);
    assert_eq!(a.contents().await, alone.contents().await);
    assert_eq!(b.collection("cities").delete([2988507]).await.unwrap().revision, 3);
    converge(&[&a, &b]).await;

    alone.kill();
    a.kill();
    let before = [&alone, &a].map(|server| files(&server.data_dir()));
    assert!(
        refusal(&alone.data_dir(), &["--nats", &urls]).contains("belongs to a standalone server")
    );
    assert!(refusal(&a.data_dir(), &[]).contains("belongs to a replica"));
    assert!([&alone, &a].map(|server| files(&server.data_dir())) == before);
    assert!(
        refusal(&a.data_dir(), &["--nats", &urls, "--nats-stream", "other"])
            .contains("follows the stream \"nigh\"")
    );
    assert!(refusal(&a.data_dir(), &["--nats", &Nats::start(1).urls()]).contains("does not exist"));

    let salvaged = scratch.path().join("salvaged");
    run(&[&"salvage", &salvaged, &"--data-dir", &a.data_dir()]).unwrap();
    run(&[&"backup", &file, &"--server", &b.url()]).unwrap();
    for file in [file, salvaged] {
        run(&[&"restore", &file, &"--data-dir", &file.with_extension("dir")]).unwrap();
        assert_eq!(
            Server::spawn(&mut serve(&file.with_extension("dir"))).contents().await,
            b.contents().await
        );
    }
    a.restart();
    assert_eq!(a.contents().await, b.contents().await);
}
