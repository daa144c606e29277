//! NATS with too little storage.

use async_nats::jetstream;
use rustix::process::Signal;
use tonic::Code;

use crate::group::{converge, points, replica, upsert_eventually};
use crate::support::nats::Nats;
use crate::support::proto::{Metric, Point};
use crate::support::{Handle, Server, assert_fails, eventually, point, serve};

const AVAILABLE: &str = "nigh_replication_available";

/// Half a megabyte, for a collection of 64 dimensions.
fn batch(number: u32) -> Vec<Point> {
    (0..1000).map(|id| point(1000 * number + id, &[id.into(); 64])).collect()
}

/// A server's settings that put every client in an account with these limits.
fn account(limits: &str) -> String {
    format!(
        "accounts {{ a {{ jetstream {{ {limits} }}, users [{{ user: u, password: p }}] }} }}\nno_auth_user: u"
    )
}

async fn bucket(nats: &Nats) -> jetstream::stream::Stream {
    let subject = nats.stream("nigh").await.cached_info().config.subjects[0].clone();
    nats.stream(&format!("OBJ_nigh-{}", subject.rsplit('.').next().unwrap())).await
}

async fn becomes_available(server: &Server, expected: bool) {
    eventually("the metric was true", async || server.metric(AVAILABLE) == Some(expected.into()))
        .await;
}

/// Writes new points until a write fails, and returns the number of the next batch.
async fn fill(set: &Handle, first: u32) -> u32 {
    for number in first..200 {
        if set.upsert(batch(number)).await.is_err() {
            return number;
        }
    }
    panic!("NATS never filled up")
}

#[tokio::test]
async fn a_snapshot_that_does_not_fit_is_removed_and_the_group_recovers_once_there_is_room() {
    let mut nats = Nats::start_limited("10MB");
    let flags = ["--nats", &nats.urls(), "--nats-log-size=6MB", "--metrics-listen=127.0.0.1:0"];
    let server = Server::start_with(&flags);
    let set = server.create("c", 64, Metric::Euclidean).await;
    for number in 0..13 {
        upsert_eventually(&set, batch(number)).await;
    }
    // The log is now past its size, and a snapshot of as much again does not fit beside it.
    set.upsert(batch(0)).await.unwrap();
    server.until_it_logs("the stream was not trimmed").await;
    server.until_it_logs("removed an incomplete snapshot").await;
    upsert_eventually(&set, batch(13)).await;

    let next = fill(&set, 14).await;
    becomes_available(&server, false).await;
    assert_fails(set.upsert(batch(next)).await, Code::Unavailable, &["out of storage"]);

    nats.restart_limited("100MB");
    becomes_available(&server, true).await;
    server.until_it_logs("stored a snapshot and trimmed the stream").await;
    upsert_eventually(&set, batch(next)).await;
    converge(&[&server, &replica(&nats.urls())]).await;
}

#[tokio::test]
async fn chunks_that_a_dead_replica_left_are_removed_and_the_complete_snapshot_stays() {
    let nats = Nats::start_limited("5MB");
    let server = replica(&nats.urls());
    let set = server.create("c", 2, Metric::Euclidean).await;
    for version in 0..2 {
        set.upsert(points(0..10_000, version)).await.unwrap();
    }
    server.until_it_logs("stored a snapshot").await;

    let chunks = bucket(&nats).await.cached_info().config.subjects[0].replace('>', "orphan");
    let context = nats.context().await;
    let publish = async || context.publish(chunks.clone(), vec![0; 100_000].into()).await?.await;
    assert!(publish().await.is_ok());
    while publish().await.is_ok() {}
    upsert_eventually(&set, points(0..9000, 2)).await;
    becomes_available(&server, true).await;
    converge(&[&server, &replica(&nats.urls())]).await;
}

#[tokio::test]
async fn an_account_with_a_limit_gets_snapshots_before_the_log_can_fill_it() {
    let nats = Nats::start_with(1, &account("max_file: 20MB"));
    let server = Server::start_with(&["--nats", &nats.urls()]);
    let set = server.create("c", 64, Metric::Euclidean).await;
    for round in 0..60 {
        upsert_eventually(&set, batch(round % 8)).await;
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
    }
    converge(&[&server, &replica(&nats.urls())]).await;
}

#[tokio::test]
async fn an_account_that_requires_max_bytes_takes_a_flag_and_deleting_data_unblocks_it() {
    let nats = Nats::start_with(1, &account("max_file: 100MB, max_bytes_required: true"));
    let dir = tempfile::tempdir().unwrap();
    let refusal = |more: &[&str]| {
        Server::try_spawn(serve(dir.path()).args(["--nats", &nats.urls()]).args(more))
            .err()
            .unwrap()
    };
    assert!(refusal(&[]).contains("give --nats-max-bytes"));
    assert!(refusal(&["--nats-max-bytes=1GB"]).contains("lower --nats-max-bytes"));

    let flags = ["--nats", &nats.urls(), "--nats-max-bytes=18MB", "--metrics-listen=127.0.0.1:0"];
    let server = Server::start_with(&flags);
    let set = server.create("c", 64, Metric::Euclidean).await;
    let mut next = 0;
    let too_large = set.upsert((0..14).flat_map(batch)).await;
    assert_fails(too_large, Code::ResourceExhausted, &["send less at a time"]);
    eventually("the data outgrew the room for snapshots", async || {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        next += u32::from(set.upsert(batch(next)).await.is_ok());
        server.log().contains("the stream was not trimmed") && server.metric(AVAILABLE) == Some(0.0)
    })
    .await;
    assert_fails(set.upsert(batch(next)).await, Code::ResourceExhausted, &["--nats-max-bytes"]);

    set.delete(2000..1000 * next).await.unwrap();
    becomes_available(&server, true).await;
    upsert_eventually(&set, batch(2)).await;
    converge(&[&server, &replica(&nats.urls())]).await;
}

#[tokio::test]
async fn a_stream_too_full_even_for_a_claim_is_trimmed_though_two_replicas_are_refused() {
    let nats = Nats::start(1);
    let flags = ["--nats", &nats.urls(), "--nats-max-bytes=18MB", "--metrics-listen=127.0.0.1:0"];
    let servers = [Server::start_with(&flags), Server::start_with(&flags)];
    let set = servers[0].create("c", 64, Metric::Euclidean).await;
    set.upsert(batch(0)).await.unwrap();

    // Every replica ignores these messages. They come while neither can take a snapshot.
    servers.iter().for_each(|server| server.signal(Signal::STOP));
    let subject = nats.stream("nigh").await.cached_info().config.subjects[0].clone();
    let context = nats.context().await;
    for len in [500_000, 10_000, 100, 0] {
        let publish = async || context.publish(subject.clone(), vec![0; len].into()).await?.await;
        while publish().await.is_ok() {}
    }
    servers.iter().for_each(|server| server.signal(Signal::CONT));
    let sets = servers.each_ref().map(|server| server.collection("c"));
    tokio::join!(upsert_eventually(&sets[0], batch(1)), upsert_eventually(&sets[1], batch(2)));
    converge(&[&servers[0], &servers[1], &replica(&nats.urls())]).await;
}
