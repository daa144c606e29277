//! Zones and events, which each replica derives for itself.

use std::time::{Duration, SystemTime};

use futures_util::future::join_all;

use crate::group::{converge, replica};
use crate::proxy::Proxy;
use crate::support::nats::Nats;
use crate::support::proto::events_request::Start;
use crate::support::proto::{Metric, Point};
use crate::support::zones::{in_zone, read_through, rectangle, told, zone};
use crate::support::{Handle, Server, directory_of, eventually, files, point, run, serve};

async fn write_at_random(set: &Handle, seed: u64) {
    let rng = &mut fastrand::Rng::with_seed(seed);
    for _ in 0..40 {
        let [x, y] = [(); 2].map(|()| f64::from(rng.u8(..20)));
        match rng.u8(..10) {
            0 => {
                _ = set
                    .upsert_zones([zone(rng.u8(..9), format!("POINT ({x} {y})"), 5e5)])
                    .await
                    .unwrap()
            }
            1 => _ = set.delete_zones(&[&rng.u8(..9).to_string()]).await.unwrap(),
            // The zone may not exist.
            2 => _ = set.delete_where(in_zone(&rng.u8(..9).to_string())).await,
            _ => {
                let soon = SystemTime::now() + Duration::from_millis(rng.u64(..60));
                let points = (0..40).map(|_| Point {
                    expire_time: (rng.u8(..4) == 0).then(|| soon.into()),
                    ..point(rng.u8(..), &[rng.f64() * 20.0, rng.f64() * 20.0])
                });
                set.upsert(points).await.unwrap();
            }
        }
    }
}

#[tokio::test]
async fn every_replica_has_the_same_events_and_takes_the_others_cursors() {
    let nats = Nats::start(1);
    let [a, b, mut late] = [(); 3].map(|()| replica(&nats.urls()));
    let sets = [a.create("c", 2, Metric::Haversine).await, b.collection("c")];
    sets[0].upsert_zones([rectangle("west", [0.0, 0.0, 9.0, 20.0])]).await.unwrap();
    converge(&[&a, &late]).await;
    late.kill();
    join_all((0..8).map(|seed| write_at_random(&sets[seed as usize % 2], seed))).await;
    eventually("the stream was trimmed", async || {
        nats.stream("nigh").await.cached_info().state.first_sequence > 9
    })
    .await;
    late.restart();
    let new = replica(&nats.urls());
    late.until_it_logs("restored a snapshot").await;
    let last = sets[1].delete(0..256).await.unwrap().revision;
    converge(&[&a, &b, &late, &new]).await;
    late.restart();

    let events = sets[0].all_events().await;
    assert!(events.len() > 5000 && events.last().unwrap().revision == last);
    assert!(told(&events).iter().any(|event| event.ends_with("EXPIRED")));
    for set in [&b, &late, &new].map(|server| server.collection("c")) {
        assert!(set.all_events().await == events);
        assert!(set.events_after(Some(&events[3000].cursor)).await.unwrap().0 == events[3001..]);
        assert_eq!(set.zones(Default::default()).await, sets[0].zones(Default::default()).await);
    }
}

#[tokio::test]
async fn a_replica_that_is_behind_a_cursor_catches_up_first() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let a = replica(&nats.urls());
    let b = replica(&proxy.url);
    proxy.hold_answers();
    let here = a.create("c", 2, Metric::Euclidean).await;
    here.upsert_zones([zone("z", "POINT (0 0)", 1.0)]).await.unwrap();
    let revision = here.upsert([point(1, &[0.0, 0.0]), point(2, &[0.0, 1.0])]).await.unwrap();
    let start = Start::Cursor(here.all_events().await.remove(0).cursor);
    let there = b.collection("c");
    let (resumed, ()) = tokio::join!(there.events(Some(start)), async {
        tokio::time::sleep(Duration::from_millis(300)).await;
        proxy.restore();
    });
    let (events, _) = read_through(&mut resumed.unwrap(), revision).await.unwrap();
    assert_eq!(told(&events), ["2 ENTER z WRITTEN"]);
}

#[tokio::test]
async fn format_4_is_a_replicas_and_can_be_salvaged_whole() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/format-4/store");
    let dir = directory_of(&files(fixture.as_ref()));
    assert!(
        Server::try_spawn(&mut serve(dir.path())).err().unwrap().contains("belongs to a replica")
    );
    let expected = ["a ENTER depot WRITTEN", "a EXIT depot WRITTEN"];

    // With no NATS to reach, it serves what it has.
    let nowhere = format!("nats://{}:4222", crate::support::own_loopback());
    let server = Server::launch(dir.path(), &["--nats", &nowhere, "--event-retention", "forever"]);
    server.until_it_logs("waiting for NATS").await;
    assert_eq!(told(&server.collection("c").all_events().await), expected);
    drop(server);
    let scratch = tempfile::tempdir().unwrap();
    run(&[&"salvage", &scratch.path().join("backup"), &"--data-dir", &dir.path()]).unwrap();
}
