//! Events: what is recorded, and reading it from a cursor. `tests/oracles` checks their geometry.

use std::time::Duration;

use serde_json::json;
use tonic::Code;

use crate::backup::{back_up, serve_backup};
use crate::support::proto::events_request::Start;
use crate::support::proto::*;
use crate::support::zones::*;
use crate::support::*;

const UNIT: [f64; 4] = [0.0, 0.0, 1.0, 1.0];

async fn fenced(server: &Server) -> Handle {
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.upsert_zones([rectangle("z", UNIT)]).await.unwrap();
    set
}

/// Moves so many points into the unit square, or out of it.
async fn move_all(set: &Handle, count: u32, is_in: bool) {
    set.load((0..count).map(|id| point(id, &[0.5, if is_in { 0.5 } else { 5.0 }]))).await;
}

#[tokio::test]
async fn every_kind_of_write_records_its_events() {
    let server = Server::start_with(&["--metrics-listen", "127.0.0.1:0"]);
    let set = server.create("c", 2, Metric::Euclidean).await;
    let mut live = set.events(None).await.unwrap();
    assert_eq!(live.message().await.unwrap().unwrap().events, []);

    let truck = |x| with(point("t", &[x, 0.5]), json!({"load": 3}));
    set.upsert([point("a", &[1.0, 1.0]), truck(-1.0)]).await.unwrap();
    set.upsert_zones([rectangle("z", UNIT), rectangle("far", [2.0, 0.0, 3.0, 1.0])]).await.unwrap();
    let crossed = set.upsert([truck(0.5), truck(2.0)]).await.unwrap();
    set.update(patches([
        point("t", &[0.5, 0.5]),
        point("t", &[-1.0, 0.5]),
        point("t", &[0.0, 0.0]),
    ]))
    .await
    .unwrap();
    set.delete_where(expression("load = 3")).await.unwrap();
    let ttl = Duration::from_millis(1).try_into().ok();
    let expiring = set.update(UpdateRequest { ttl, ..patches([point("a", &[])]) }).await.unwrap();
    let (mut events, _) = read_through(&mut live, expiring.revision + 1).await.unwrap();
    set.upsert([point("b", &[3.0, 0.0])]).await.unwrap();
    let last = set.delete_zones(&["far"]).await.unwrap().revision;
    events.extend(read_through(&mut live, last).await.unwrap().0);
    let expected = [
        "a ENTER z ZONE_CHANGED",
        "t CROSS z WRITTEN",
        "t ENTER far WRITTEN",
        "t EXIT far WRITTEN",
        "t ENTER z WRITTEN",
        "t EXIT z WRITTEN",
        "t ENTER z WRITTEN",
        "t EXIT z DELETED",
        "a EXIT z EXPIRED",
        "b ENTER far WRITTEN",
        "b EXIT far ZONE_CHANGED",
    ];
    assert_eq!(told(&events), expected);
    assert_eq!((events[1].revision, &events[1].point), (crossed, &Some(truck(2.0))));
    assert!(events[8].point.as_ref().unwrap().expire_time.is_some());
    for (at, event) in events.iter().enumerate() {
        assert_eq!(set.events_after(Some(&event.cursor)).await.unwrap().0, events[at + 1..]);
    }

    let start = Some(Start::FromOldest(true));
    let request = EventsRequest { collection: "c".into(), zones: vec!["far".into()], start };
    let mut of_one = server.client().events(request).await.unwrap().into_inner();
    assert_eq!(read_through(&mut of_one, last).await.unwrap().0.len(), 4);
    let metric = |name: &str| server.metric(&format!("nigh_{name}{{collection=\"c\"}}")).unwrap();
    assert_eq!([metric("zones"), metric("events")], [1.0, 11.0]);
    assert!(metric("oldest_event_age_seconds") > 0.0 && metric("events_bytes") > 0.0);
    set.remove().await.unwrap();
    assert_fails(live.message().await, Code::NotFound, &[]);
}

#[tokio::test]
async fn a_move_on_the_sphere_takes_the_shorter_way() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Haversine).await;
    let zones = [
        rectangle("line", [179.5, -1.0, 180.5, 1.0]),
        rectangle("greenwich", [-1.0, -1.0, 1.0, 1.0]),
        zone("near", "POINT (-179.2 0.008)", 1000.0),
        zone("off", "POINT (-179.2 0.01)", 1000.0),
    ];
    set.upsert_zones(zones).await.unwrap();
    set.update(UpdateRequest {
        create_missing: true,
        ..patches([179.0, -179.0].map(|x| point("a", &[x, 0.0])))
    })
    .await
    .unwrap();
    assert_eq!(told(&set.all_events().await), ["a CROSS line WRITTEN", "a CROSS near WRITTEN"]);
}

#[tokio::test]
async fn a_short_visit_among_5000_busy_zones_is_one_enter_and_one_exit() {
    let server = Server::start();
    let set = fenced(&server).await;
    let west = |id: u32| f64::from(id + 2);
    set.upsert_zones((0..5000).map(|id| rectangle(id, [west(id), 0.0, west(id) + 0.5, 1.0])))
        .await
        .unwrap();
    let busy = async {
        for y in [0.5, 2.0].repeat(5) {
            set.upsert((0..5000).map(|id| point(id, &[west(id), y]))).await.unwrap();
        }
    };
    let visits = async {
        for y in [0.5, 2.0].repeat(30) {
            set.upsert([point("visitor", &[0.5, y])]).await.unwrap();
        }
    };
    tokio::join!(busy, visits);
    let (visits, others): (Vec<_>, Vec<_>) =
        told(&set.all_events().await).into_iter().partition(|it| it.contains(" z "));
    assert_eq!(visits, ["visitor ENTER z WRITTEN", "visitor EXIT z WRITTEN"].repeat(30));
    assert_eq!(others.len(), 50_000);
}

#[tokio::test]
async fn a_cursor_resumes_after_a_restart_a_restore_and_a_salvage() {
    let mut server = Server::start_with(&["--miniature-for-tests"]);
    let set = fenced(&server).await;
    let (_, origin) = set.events_after(None).await.unwrap();
    for round in 0..6 {
        move_all(&set, 5000, round % 2 == 0).await;
    }
    let events = set.all_events().await;
    assert_eq!(events.len(), 30_000);
    let scratch = tempfile::tempdir().unwrap();
    let files = ["backup", "salvaged"].map(|name| scratch.path().join(name));
    back_up(&server, &files[0]).unwrap();
    server.kill();
    run(&[&"salvage", &files[1], &"--data-dir", &server.data_dir()]).unwrap();
    server.restart();
    let [restored, salvaged] = files.map(|file| serve_backup(&file));
    for copy in [&server, &restored, &salvaged].map(|server| server.collection("c")) {
        assert!(copy.events_after(Some(&origin)).await.unwrap().0 == events);
        for at in [0, 4999, 5000, 17_001, 29_999] {
            assert!(
                copy.events_after(Some(&events[at].cursor)).await.unwrap().0 == events[at + 1..]
            );
        }
    }

    // The two go on with different writes, under the same revisions.
    let [here, there] = [&server, &restored].map(|server| server.collection("c"));
    move_all(&here, 3, true).await;
    let (_, ahead) = here.events_after(Some(&events[29_999].cursor)).await.unwrap();
    assert_fails(there.events_after(Some(&ahead)).await, Code::OutOfRange, &["never had"]);
    move_all(&there, 9, true).await;
    assert_fails(there.events_after(Some(&ahead)).await, Code::OutOfRange, &["never had"]);

    here.remove().await.unwrap();
    here.create(2, Metric::Euclidean).await.unwrap();
    assert_fails(here.events_after(Some(&origin)).await, Code::OutOfRange, &["no longer kept"]);
    let other = server.create("other", 2, Metric::Euclidean).await;
    for cursor in [&ahead[..], "", "?"] {
        assert_invalid(other.events_after(Some(cursor)).await, &["cursor: got"]);
    }
}

#[tokio::test]
async fn salvage_keeps_only_the_events_after_a_lost_page() {
    let mut server = Server::start();
    let set = fenced(&server).await;
    set.upsert([point("a", &[0.5, 0.5])]).await.unwrap();
    set.upsert_zones([rectangle("brief", UNIT)]).await.unwrap();
    set.delete_zones(&["brief"]).await.unwrap();
    for round in 0..3 {
        move_all(&set, 2000, round % 2 == 0).await;
    }
    let events = set.all_events().await;
    server.kill();
    let db = server.data_dir().join("sled/db");
    let mut bytes = std::fs::read(&db).unwrap();
    // The kind of an exit, the length of its zone's id, and that id.
    let places: Vec<_> = memchr::memmem::find_iter(&bytes, "\x02\x05brief").collect();
    places.into_iter().for_each(|at| bytes[at + 3] ^= 1);
    std::fs::write(&db, bytes).unwrap();

    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("backup");
    let report = run(&[&"salvage", &file, &"--data-dir", &server.data_dir()]).unwrap_err();
    assert!(report.contains("older events are lost"), "{report}");
    let copy = serve_backup(&file);
    let set = copy.collection("c");
    let kept = set.all_events().await;
    assert!(kept.len() > 2000 && events.ends_with(&kept));
    assert_fails(set.events_after(Some(&events[0].cursor)).await, Code::OutOfRange, &[]);
}

#[tokio::test]
async fn salvage_refuses_old_cursors_if_the_last_events_are_lost() {
    let mut server = Server::start();
    let set = fenced(&server).await;
    set.upsert([point("early", &[0.5, 0.5])]).await.unwrap();
    let (_, cursor) = set.events_after(None).await.unwrap();
    set.upsert([point("late", &[0.5, 0.5])]).await.unwrap();
    server.kill();
    let db = server.data_dir().join("sled/db");
    let mut bytes = std::fs::read(&db).unwrap();
    // The cause, the event's number, and the id with its length.
    let places: Vec<_> = memchr::memmem::find_iter(&bytes, "\x00\x01\x01\x04late").collect();
    places.into_iter().for_each(|at| bytes[at + 5] ^= 1);
    std::fs::write(&db, bytes).unwrap();

    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("backup");
    run(&[&"salvage", &file, &"--data-dir", &server.data_dir()]).unwrap_err();
    let copy = serve_backup(&file);
    assert_eq!(copy.collection("c").all().await.len(), 2);
    assert_fails(copy.collection("c").events_after(Some(&cursor)).await, Code::OutOfRange, &[]);
}

#[tokio::test]
async fn old_events_go_and_only_a_cursor_that_missed_some_is_refused() {
    let mut server = Server::start_with(&["--event-retention", "2s"]);
    let set = fenced(&server).await;
    let (_, origin) = set.events_after(None).await.unwrap();
    move_all(&set, 2, true).await;
    let (_, latest) = set.events_after(Some(&origin)).await.unwrap();
    eventually("the events went", async || set.all_events().await.is_empty()).await;
    server.restart();
    let set = server.collection("c");
    assert_fails(set.events_after(Some(&origin)).await, Code::OutOfRange, &["--event-retention"]);
    let mut resumed = set.events(Some(Start::Cursor(latest))).await.unwrap();
    let revision = set.delete([0]).await.unwrap().revision;
    assert_eq!(told(&read_through(&mut resumed, revision).await.unwrap().0), ["0 EXIT z DELETED"]);
}

#[tokio::test]
async fn a_stalled_reader_holds_up_nothing_and_is_told_of_its_gap() {
    let server =
        Server::start_with(&["--max-event-size", "1MB", "--metrics-listen", "127.0.0.1:0"]);
    let set = fenced(&server).await;
    let mut stalled = server.collection("c").events(None).await.unwrap();
    for round in 0..12 {
        move_all(&set, 20_000, round % 2 == 0).await;
    }
    let kept = || server.metric("nigh_events_bytes{collection=\"c\"}").unwrap();
    eventually("the events were trimmed", async || kept() <= 1e6).await;
    assert!(kept() > 9e5 && server.metric("nigh_stream_memory_bytes") < Some(2e6));
    let mut count = 0;
    let ending = loop {
        let message = match stalled.message().await {
            Ok(message) => message.unwrap(),
            ending => break ending,
        };
        for event in message.events {
            assert_eq!(event.point.unwrap().id, (count % 20_000).to_string());
            count += 1;
        }
    };
    assert_fails(ending, Code::OutOfRange, &["--max-event-size"]);
}

#[tokio::test]
async fn a_backup_has_its_events_though_they_are_trimmed_while_it_is_read() {
    let server =
        Server::start_with(&["--max-event-size", "12MB", "--metrics-listen", "127.0.0.1:0"]);
    let set = fenced(&server).await;
    let large = json!({"text": "x".repeat(50_000)});
    set.load((0..200).map(|id| with(point(id, &[0.5, 0.5]), large.clone()))).await;
    let mut backup = server.client().backup(BackupRequest {}).await.unwrap().into_inner();
    let mut bytes = backup.message().await.unwrap().unwrap().data;
    for y in [5.0, 0.5] {
        set.update(patches((0..200).map(|id| point(id, &[0.5, y])))).await.unwrap();
    }
    eventually("they were trimmed", async || {
        server.metric("nigh_events{collection=\"c\"}") < Some(300.0)
    })
    .await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    while let Some(piece) = backup.message().await.unwrap() {
        bytes.extend(piece.data);
    }
    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("backup");
    std::fs::write(&file, bytes).unwrap();
    assert_eq!(serve_backup(&file).collection("c").all_events().await.len(), 200);
}

#[tokio::test]
async fn an_idle_stream_has_heartbeats_and_ends_when_the_server_stops() {
    let server = Server::start();
    let mut idle = fenced(&server).await.events(None).await.unwrap();
    let first = idle.message().await.unwrap().unwrap();
    assert_eq!(idle.message().await.unwrap().unwrap(), first);
    server.signal(rustix::process::Signal::TERM);
    assert_fails(idle.message().await, Code::Unavailable, &["stopping"]);
}
