//! A disk that fills up.

use std::time::Duration;

use serde_json::json;
use tonic::{Code, Status};

use crate::support::disk::SmallDisk;
use crate::support::nats::Nats;
use crate::support::proto::{Metric, UpdateRequest, Zone};
use crate::support::zones::{read_through, rectangle};
use crate::support::*;

async fn write_megabyte(set: &Handle, number: u32) -> Result<i64, Status> {
    set.upsert((0..1000).map(|id| point(1000 * number + id, &[id.into(); 128]))).await
}

#[tokio::test]
async fn writes_are_refused_while_the_disk_is_nearly_full_and_go_on_after() {
    let disk = SmallDisk::new(128);
    let server = disk.serve(&[]);
    let set = server.create("c", 128, Metric::Euclidean).await;
    let doomed = server.create("doomed", 128, Metric::Euclidean).await;
    write_megabyte(&set, 0).await.unwrap();
    write_megabyte(&doomed, 0).await.unwrap();

    disk.fill(4 << 20);
    assert_fails(
        set.upsert([point("one", &[0.0; 128])]).await,
        Code::ResourceExhausted,
        &["disk", "--min-free-disk"],
    );
    assert_eq!(set.k_nearest(&[0.0; 128], 5000).await.len(), 1000);
    set.delete([0]).await.unwrap();
    doomed.remove().await.unwrap();

    disk.unfill();
    write_megabyte(&set, 1).await.unwrap();
    let copy = directory_of(&files(&disk.path().join("data")));
    assert!(Server::spawn(&mut serve(copy.path())).contents().await == server.contents().await);
}

#[tokio::test]
async fn a_disk_that_the_server_fills_itself_is_usable_again_after_a_deletion() {
    let disk = SmallDisk::new(128);
    let server = disk.serve(&[]);
    for _ in 0..3 {
        let set = server.collection("c");
        let mut stored = 0;
        eventually("there is room again", async || {
            set.create(128, Metric::Euclidean).await.is_ok()
        })
        .await;
        eventually("much fits again", async || {
            while write_megabyte(&set, stored).await.is_ok() {
                stored += 1;
            }
            stored >= 15
        })
        .await;
        assert_eq!(set.describe().await.unwrap().point_count, 1000 * i64::from(stored));
        set.remove().await.unwrap();
    }
}

/// Each holds all the points of a grid.
fn boxes(count: u32) -> impl Iterator<Item = Zone> {
    (0..count).map(|id| rectangle(format!("a-zone-with-a-long-name-{id}"), [-1.0, -1.0, 1e3, 1e3]))
}

const DROPPED: &str = "nigh_events_dropped_total{collection=\"c\"}";

#[tokio::test]
async fn a_group_refuses_events_that_a_disk_has_no_room_for_and_survives_those_that_slip_by() {
    let nats = Nats::start(1);
    let disks = [SmallDisk::new(64), SmallDisk::new(512)];
    let flags = ["--nats", &nats.urls()];
    let [small, large] = disks.each_ref().map(|disk| disk.serve(&flags));
    let set = small.create_grid("c", 30_000).await;
    let refusal = set.upsert_zones(boxes(100)).await;
    assert_fails(refusal, Code::ResourceExhausted, &["the disk is too full"]);
    let refusal = large.collection("c").upsert_zones(boxes(50)).await;
    assert_fails(refusal, Code::ResourceExhausted, &["the disk of the node at", &small.address]);

    // A node that is down has no say.
    set.upsert_zones([rectangle("first", [0.0, 0.0, 1.0, 1.0])]).await.unwrap();
    let (_, cursor) = set.events_after(None).await.unwrap();
    drop(small);
    eventually("the write was taken", async || {
        large.collection("c").upsert_zones(boxes(50)).await.is_ok()
    })
    .await;
    for is_new in [false, true] {
        if is_new {
            std::fs::remove_dir_all(disks[0].path().join("data")).unwrap();
        }
        let small = disks[0].serve(&flags);
        let set = small.collection("c");
        assert_eq!(set.locate(&[5.0, 5.0]).await.unwrap()[0].len(), 50);
        assert_fails(set.events_after(Some(&cursor)).await, Code::OutOfRange, &["no longer kept"]);
        assert!(small.metric(DROPPED) >= Some(1_500_004.0));
        // Later events are kept again.
        let mut events = set.events(None).await.unwrap();
        let revision = set.delete([500 + u8::from(is_new) as u32]).await.unwrap().revision;
        assert_eq!(read_through(&mut events, revision).await.unwrap().0.len(), 50);
    }
}

#[tokio::test]
async fn expiry_and_deletions_go_on_when_their_events_do_not_fit() {
    let disk = SmallDisk::new(256);
    let mut server = disk.serve(&[]);
    let set = server.create_grid("c", 100_000).await;
    set.upsert_zones(boxes(3)).await.unwrap();
    let (_, cursor) = read_through(&mut set.events(None).await.unwrap(), 0).await.unwrap();
    let ttl = Some(Duration::from_secs(2).try_into().unwrap());
    set.update(UpdateRequest { ttl, ..patches((1000..100_000).map(|id| point(id, &[]))) })
        .await
        .unwrap();
    // It is stopped meanwhile, so that the points cannot expire before the disk is full.
    server.signal(rustix::process::Signal::STOP);
    disk.fill(12 << 20);
    server.signal(rustix::process::Signal::CONT);
    eventually("the expiry was logged", async || server.metric(DROPPED) > Some(0.0)).await;
    server.until_idle().await;
    assert_fails(set.events_after(Some(&cursor)).await, Code::OutOfRange, &["no longer kept"]);
    assert_eq!(set.describe().await.unwrap().point_count, 1000);

    // Deletions that free nothing use up all that they may, and still leave room to delete the collection.
    disk.fill(3 << 20);
    assert_eq!(set.delete(0..1000).await.unwrap().deleted_count, 1000);
    disk.fill(900 << 10);
    assert_fails(set.delete([0]).await, Code::ResourceExhausted, &["delete a collection"]);
    set.remove().await.unwrap();
    server.until_idle().await;
    assert_eq!(server.metric("nigh_store_failed"), Some(0.0));
    server.kill();
    disk.unfill();
    assert_eq!(disk.serve(&[]).contents().await, []);
}

#[tokio::test]
async fn events_that_keep_the_disk_full_are_named_and_a_lower_limit_frees_it() {
    let disk = SmallDisk::new(128);
    let server = disk.serve(&[]);
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.upsert_zones([rectangle("zone", [0.0, 0.0, 1.0, 1.0])]).await.unwrap();
    let large = |id| with(point(id, &[0.5, 0.5]), json!({"text": "x".repeat(10_000)}));
    let moves = |x: f64| patches((0..500).map(|id| point(id, &[x, 0.5])));
    set.upsert((0..500).map(large)).await.unwrap();
    // The points' exits, when they are deleted, take from the reserve.
    for batch in [500, 50, 5] {
        let some =
            |x| UpdateRequest { points: moves(x).points[..batch].into(), ..Default::default() };
        while set.update(some(2.0)).await.is_ok() && set.update(some(0.5)).await.is_ok() {}
    }
    for first in (0..500).step_by(50) {
        set.delete(first..first + 50).await.unwrap();
    }
    let write = async |set: &Handle| set.upsert((0..20).map(large)).await;
    assert_fails(write(&set).await, Code::ResourceExhausted, &["events take", "--max-event-size"]);

    drop(server);
    let server = disk.serve(&["--max-event-size", "1MiB"]);
    let set = server.collection("c");
    // They come to far more than is free.
    for _ in 0..100 {
        eventually("there was room again", async || write(&set).await.is_ok()).await;
    }
    assert!(server.metric(DROPPED) > Some(1000.0));
}
