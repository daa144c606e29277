//! Every answer of shards is that of a standalone server.

use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::join_all;
use serde_json::json;
use tonic::Code;

use super::compare::{Write, assert_alike, random_filter, timeless};
use super::followers::Mirror;
use super::{shard, shards};
use crate::support::nats::Nats;
use crate::support::proto::events_request::Start;
use crate::support::proto::*;
use crate::support::zones::{read_through, rectangle};
use crate::support::*;

#[tokio::test]
async fn random_histories_on_three_shards_of_two_replicas() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/3 2/3 3/3 1/3 2/3 3/3");
    let standalone = Server::start();
    let first_seed = setting("NIGH_TEST_SEED", 0);
    for (seed, metric) in (first_seed..).zip([Metric::Euclidean, Metric::Haversine]) {
        let rng = &mut Rng::with_seed(seed);
        let name = format!("c{seed}");
        let model = standalone.create(&name, 2, metric).await;
        servers[0].create(&name, 2, metric).await;
        let sets: Vec<_> = servers.iter().map(|server| server.collection(&name)).collect();
        let mut mirrors = Vec::new();
        for step in 0..120 {
            let write = Write::random(rng);
            let expected = write.clone().make(&model).await.unwrap();
            let writer = &sets[rng.usize(..6)];
            assert_eq!(write.make(writer).await.unwrap(), expected, "seed {seed}, step {step}");
            let reads = (seed << 20) + 4 * step;
            // A node reads its own writes, and any other does when it is given their revision.
            assert_alike(writer, &model, 0, reads..reads + 1).await;
            assert_alike(&sets[rng.usize(..6)], &model, expected.revision, reads + 1..reads + 4)
                .await;

            if step % 15 == 0 {
                let filter = std::iter::repeat_with(|| random_filter(rng))
                    .find(|it| it.region.is_none() && it.expression != "n <");
                let filter = filter
                    .map(|it| Filter { region: bounds(&[3.0, 3.0], &[15.0, 9.0]).region, ..it });
                let (query, k) =
                    if step % 2 == 0 { (vec![9.0, 6.0], rng.i32(1..30)) } else { (vec![], 0) };
                let request = WatchRequest {
                    filter,
                    query,
                    k,
                    min_revision: expected.revision,
                    ..Default::default()
                };
                mirrors.push([
                    Mirror::new(writer, request.clone()).await,
                    Mirror::new(&model, request).await,
                ]);
            }
            for [mirror, model_mirror] in &mut mirrors {
                // A point that is rewritten just as it was is a change too, so more may be waiting.
                let present = model_mirror.present_answer(&model).await;
                while model_mirror.answer != present {
                    model_mirror.change().await.unwrap();
                }
                while mirror.answer != present {
                    let change = mirror.change().await.unwrap();
                    // It never shows a write in part.
                    assert!(
                        mirror.answer == present || change.revision < expected.revision,
                        "seed {seed}, step {step}"
                    );
                }
            }
        }
        let events = sets[0].all_events().await;
        assert!(events.len() > 1000 && timeless(&events) == timeless(&model.all_events().await));
    }
    assert!(
        nats.stream("nigh").await.cached_info().state.first_sequence > 1,
        "it was never trimmed"
    );
    assert!(servers.iter().all(|server| !server.log().contains("failed call")));
}

#[tokio::test]
async fn events_and_their_cursors_are_those_of_a_server_with_all_the_points() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/3 2/3 3/3 1/1");
    let sets = [servers[0].create("c", 2, Metric::Euclidean).await, servers[1].collection("c")];
    let whole = servers[3].collection("c");
    let first_message = async |set: &Handle, zones: &[&str], start| {
        let zones = zones.iter().map(|&zone| zone.into()).collect();
        let request = EventsRequest { collection: "c".into(), zones, start };
        set.client.clone().events(request).await?.into_inner().message().await
    };
    let settle = async || {
        let revision = whole.upsert([]).await.unwrap();
        for set in &sets {
            set.scan(ScanRequest { min_revision: revision, ..Default::default() }).await.unwrap();
        }
        assert_eq!(
            first_message(&sets[1], &[], None).await.unwrap(),
            first_message(&whole, &[], None).await.unwrap()
        );
        revision
    };
    settle().await;
    let mut live = sets[1].events(None).await.unwrap();
    sets[0].upsert_zones([rectangle("west", [0.0, 0.0, 9.0, 20.0])]).await.unwrap();

    // Streams that start while writes are under way must start between two writes.
    let writers = join_all((0..4).map(async |seed| {
        let rng = &mut Rng::with_seed(seed);
        for _ in 0..30 {
            Write::random(rng).make(&sets[seed as usize % 2]).await.unwrap();
        }
    }));
    let starts = async {
        let mut starts = Vec::new();
        for _ in 0..20 {
            starts.push(first_message(&sets[1], &[], None).await.unwrap().unwrap());
        }
        starts
    };
    let (_, starts) = tokio::join!(writers, starts);
    let revision = settle().await;
    let (events, end) = whole.events_after(None).await.unwrap();
    assert!(events.len() > 5000);
    assert!(sets[0].events_after(None).await.unwrap() == (events.clone(), end.clone()));
    assert!(read_through(&mut live, events.last().unwrap().revision).await.unwrap().0 == events);
    for start in starts {
        let later: Vec<_> =
            events.iter().filter(|it| it.revision > start.revision).cloned().collect();
        assert!(
            start.events.is_empty()
                && sets[0].events_after(Some(&start.cursor)).await.unwrap().0 == later
        );
    }
    for at in (0..events.len()).step_by(997) {
        assert!(
            sets[1].events_after(Some(&events[at].cursor)).await.unwrap().0 == events[at + 1..]
        );
    }

    // The cursor of a message also passes the events of other zones.
    let request = EventsRequest {
        collection: "c".into(),
        zones: vec!["1".into()],
        start: Some(Start::FromOldest(true)),
    };
    let mut filtered = sets[0].client.clone().events(request).await.unwrap().into_inner();
    let expected: Vec<_> = events.iter().filter(|it| it.zone == "1").cloned().collect();
    assert!(
        !expected.is_empty()
            && read_through(&mut filtered, revision).await.unwrap() == (expected, end)
    );

    // A cursor of another history is refused by the one range that can tell.
    let other = Server::start();
    let elsewhere = other.create("c", 2, Metric::Euclidean).await;
    elsewhere.upsert_zones([rectangle("west", [0.0, 0.0, 9.0, 20.0])]).await.unwrap();
    elsewhere.upsert((0..9).map(|id| point(id, &[1.0, 1.0]))).await.unwrap();
    for event in elsewhere.all_events().await {
        let resumed = first_message(&sets[0], &[], Some(Start::Cursor(event.cursor))).await;
        assert_fails(resumed, Code::OutOfRange, &["never had this cursor"]);
    }
}

#[tokio::test]
async fn each_range_trims_its_own_events_and_no_reader_meets_a_gap() {
    let nats = Nats::start(1);
    let keeping = shard(&nats.urls(), "1/2");
    let _trimming =
        Server::start_with(&["--nats", &nats.urls(), "--shard", "2/2", "--max-event-size", "20KB"]);
    let set = keeping.create("c", 2, Metric::Euclidean).await;
    set.upsert_zones([rectangle("z", [0.0, 0.0, 9.0, 9.0])]).await.unwrap();
    let mut live = set.events(None).await.unwrap();
    let mut all = Vec::new();
    for round in 0..30 {
        let ids = 100 * round..100 * (round + 1);
        let revision = set.upsert(ids.map(|id| point(id, &[1.0, 1.0]))).await.unwrap();
        all.extend(read_through(&mut live, revision).await.unwrap().0);
    }
    eventually("events were trimmed", async || {
        set.events_after(Some(&all[1500].cursor)).await.is_err()
    })
    .await;
    assert_fails(
        set.events_after(Some(&all[0].cursor)).await,
        Code::OutOfRange,
        &["no longer kept"],
    );
    let scratch = tempfile::tempdir().unwrap();
    let restored = super::snapshots::standalone_from(&keeping, scratch.path());
    for kept in [set.all_events().await, restored.collection("c").all_events().await] {
        assert!((100..1500).contains(&kept.len()) && all.ends_with(&kept));
    }
}

#[tokio::test]
async fn a_warning_needs_all_ranges_to_agree() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/3 2/3 3/3");
    let set = servers[0].create("c", 1, Metric::Euclidean).await;
    let rare = with(point("rare", &[0.0]), json!({"colour": "red"}));
    let min_revision = set.upsert((0..30).map(|id| point(id, &[0.0])).chain([rare])).await.unwrap();
    for server in &servers {
        let warned = async |text| {
            let request = CountRequest {
                collection: "c".into(),
                filter: Some(expression(text)),
                min_revision,
            };
            warnings(server.client().count(request).await.unwrap().metadata())
        };
        assert_eq!(warned("colour = 'red'").await, [""; 0]);
        assert_eq!(
            warned("color = 'red'").await,
            ["no point has the key color; did you mean colour?"]
        );
    }
}

#[tokio::test]
async fn long_answers_are_lazy_and_cancelling_one_reaches_every_range() {
    let nats = Nats::start(1);
    let start = |range| {
        Server::start_with(&[
            "--nats",
            &nats.urls(),
            "--shard",
            range,
            "--metrics-listen",
            "127.0.0.1:0",
        ])
    };
    let servers = ["1/3", "2/3", "3/3"].map(start);
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    // Far more than fits in the buffers on the way.
    let padding = json!({"text": "x".repeat(2000)});
    set.load((0..30_000).map(|id| with(point(id, &[f64::from(id), 0.0]), padding.clone()))).await;
    let parts = |status| {
        let series = format!("nigh_calls_total{{method=\"part\",status=\"{status}\"}}");
        servers.each_ref().map(|server| server.metric(&series).unwrap_or(0.0))
    };
    let mut client = set.client.clone();
    let batch = KnnBatchRequest { whole_points: true, ..set.batch_query(vec![0.0; 200], 1000) };
    let scan = ScanRequest { collection: "c".into(), ..Default::default() };
    let mut knn = client.knn(set.query(&[0.0, 0.0], 30_000)).await.unwrap().into_inner();
    assert_eq!(id(&knn.message().await.unwrap().unwrap().neighbors[0]), "0");
    let open = (
        knn,
        servers[0].client().scan(scan).await.unwrap(),
        servers[0].client().knn_batch(batch).await.unwrap(),
        servers[0].collection("c").events(None).await.unwrap(),
        servers[0]
            .collection("c")
            .watch(WatchRequest { query: vec![0.0; 2], k: 1, ..Default::default() })
            .await
            .unwrap(),
    );
    tokio::time::sleep(std::time::Duration::from_secs(2)).await;
    assert_eq!(
        [parts("OK"), parts("CANCELLED")],
        [[0.0; 3]; 2],
        "a part was made ahead of its reader"
    );
    drop(open);
    eventually("every part was cancelled", async || parts("CANCELLED") == [5.0; 3]).await;
    let all = set.k_nearest(&[0.0, 0.0], 30_000).await;
    assert!(all.iter().map(|it| it.distance).eq((0..30_000).map(f64::from)));
}

#[tokio::test]
async fn short_queries_share_a_stream_and_each_gets_its_own_answer() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/3 2/3 3/3");
    let set = servers[0].create("c", 1, Metric::Euclidean).await;
    set.upsert((0..500).map(|id| point(id, &[id.into()]))).await.unwrap();
    assert_eq!(set.all().await.len(), 500);
    let queries = (1..499).map(async |at| {
        // Some are given up, and their answers must go to no other.
        let _ = set.k_nearest(&[0.0], 1).now_or_never();
        assert_eq!(
            ids(&set.k_nearest(&[at.into()], 3).await),
            [at, at - 1, at + 1].map(|id: u32| id.to_string())
        );
    });
    join_all(queries).await;
    let calls = servers[1].metric("nigh_calls_total{method=\"part\",status=\"OK\"}").unwrap();
    assert!(calls < 250.0, "{calls} parts were calls of their own");
}
