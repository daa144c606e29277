//! Replicas whose clocks are wrong, by way of libfaketime.

use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;

use crate::group::{converge, points, replica};
use crate::support::nats::Nats;
use crate::support::proto::{Metric, UpsertRequest};
use crate::support::{Handle, Server, eventually, serve};

/// A replica whose time of day is off by this many seconds.
fn skewed(nats: &Nats, seconds: i32) -> (Server, TempDir) {
    // The program itself would run the server as a child, which then could not be killed.
    let asked =
        Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).output();
    let library = String::from_utf8(asked.expect("this test needs faketime").stdout).unwrap();
    let dir = TempDir::new().unwrap();
    let mut command = serve(dir.path());
    command.args(["--nats", &nats.urls(), "--metrics-listen", "127.0.0.1:0"]);
    command.env("LD_PRELOAD", library.trim()).env("FAKETIME", format!("{seconds:+}"));
    let server = Server::spawn(command.env("FAKETIME_DONT_FAKE_MONOTONIC", "1"));
    (server, dir)
}

async fn upsert_for(set: &Handle, id: u32, seconds: u64) {
    let ttl = Some(Duration::from_secs(seconds).try_into().unwrap());
    let request = UpsertRequest { collection: "c".into(), points: points(id..id + 1, 0), ttl };
    set.client.clone().upsert(request).await.unwrap();
}

#[tokio::test]
async fn one_clock_that_is_ahead_or_behind_expires_nothing_early() {
    for seconds in [45, -45] {
        let nats = Nats::start(1);
        let good = replica(&nats.urls());
        let here = good.create("c", 2, Metric::Euclidean).await;
        upsert_for(&here, 1, 30).await;
        let (bad, _dir) = skewed(&nats, seconds);
        let there = bad.collection("c");
        upsert_for(&there, 2, 30).await;
        upsert_for(&here, 3, 30).await;
        // Long enough for any replica to log what it takes for expired.
        tokio::time::sleep(Duration::from_secs(1)).await;
        converge(&[&good, &bad]).await;
        assert_eq!(here.all().await.len(), 3, "with a clock {seconds} s ahead");
        let skew = bad.metric("nigh_replication_clock_skew_seconds").unwrap();
        assert!((skew - f64::from(seconds)).abs() < 3.0 && bad.log().contains("clock differs"));

        upsert_for(&here, 4, 1).await;
        let revision = here.describe().await.unwrap().revision;
        eventually("a point that is due expired on both", async || {
            let now = there.describe().await.unwrap();
            now.revision > revision && now.point_count == 3
        })
        .await;
    }
}

#[tokio::test]
async fn a_replica_whose_writes_would_be_void_does_not_count_as_available() {
    let nats = Nats::start(1);
    let (bad, _dir) = skewed(&nats, 90);
    assert!(bad.collection("c").create(2, Metric::Euclidean).await.is_err());
    assert_eq!(bad.metric("nigh_replication_available"), Some(0.0));
}
