//! Live queries.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use fastrand::Rng;
use serde_json::json;
use tonic::transport::Endpoint;
use tonic::{Code, Streaming};

use crate::expiry::expiring;
use crate::support::proto::*;
use crate::support::*;

type Answer = BTreeMap<String, Neighbor>;

/// A client's copy of a watched answer.
struct Mirror {
    request: WatchRequest,
    stream: Streaming<WatchResponse>,
    answer: Answer,
    revision: i64,
    messages: usize,
}

impl Mirror {
    async fn open(set: &Handle, request: WatchRequest) -> Self {
        let stream = set.watch(request.clone()).await.unwrap();
        let mut mirror = Self { request, stream, answer: Answer::new(), revision: 0, messages: 0 };
        mirror.advance().await;
        mirror
    }

    /// Applies the messages of the next revision, and returns the last of them.
    async fn advance(&mut self) -> WatchResponse {
        loop {
            let next = tokio::time::timeout(Duration::from_secs(60), self.stream.message());
            let message = next.await.expect("a change was never sent").unwrap().unwrap();
            assert!(
                message.revision >= self.revision
                    && prost::Message::encoded_len(&message) <= 1 << 20
            );
            assert!(message.left.iter().all(|id| self.answer.remove(id).is_some()));
            for (list, is_known) in [(&message.entered, false), (&message.updated, true)] {
                for found in list {
                    assert_eq!(
                        self.answer.insert(id(found).into(), found.clone()).is_some(),
                        is_known
                    );
                }
            }
            self.revision = message.revision;
            self.messages += 1;
            if message.complete {
                return message;
            }
        }
    }

    /// What a fresh query returns, and at which revision.
    async fn fresh(&self, set: &Handle) -> (i64, Answer) {
        let WatchRequest { filter, query, k, .. } = self.request.clone();
        let (revision, found) = if k > 0 {
            let mut all = messages(
                set.client.clone().knn(KnnRequest { filter, ..set.query(&query, k) }).await,
            )
            .await
            .unwrap();
            (all[0].revision, all.remove(0).neighbors)
        } else {
            let request =
                ScanRequest { collection: set.name.clone(), filter, ..Default::default() };
            let all = messages(set.client.clone().scan(request).await).await.unwrap();
            let points = all.iter().flat_map(|message| message.points.clone());
            (
                all[0].revision,
                points.map(|point| Neighbor { point: Some(point), distance: 0.0 }).collect(),
            )
        };
        (revision, found.into_iter().map(|found| (id(&found).to_owned(), found)).collect())
    }
}

fn fence(filter: Filter) -> WatchRequest {
    WatchRequest { filter: Some(filter), ..Default::default() }
}

fn nearest(at: &[f64], k: i32, filter: Filter) -> WatchRequest {
    WatchRequest { query: at.into(), k, ..fence(filter) }
}

/// Near the antimeridian and the pole, if it is on the sphere.
fn spot(rng: &mut Rng) -> [f64; 2] {
    [f64::from(rng.u8(170..=180)) * if rng.bool() { 1.0 } else { -1.0 }, rng.u8(75..=90).into()]
}

fn random_watches(rng: &mut Rng, reach: f64) -> Vec<WatchRequest> {
    vec![
        fence(Filter::default()),
        fence(expression("zone IN (1, 2) AND free")),
        fence(expression("zone > 2")),
        fence(ball(&spot(rng), reach)),
        fence(Filter { expression: "free".into(), ..bounds(&[172.0, 80.0], &[180.0, 90.0]) }),
        fence(polygon(&[&[-180.0, 75.0, -171.0, 75.0, -175.0, 88.0]])),
        nearest(&spot(rng), 1, Filter::default()),
        nearest(&spot(rng), 8, Filter::default()),
        nearest(&spot(rng), 5, expression("free")),
        nearest(&spot(rng), 30, expression("zone = 3")),
        nearest(&spot(rng), 4, ball(&spot(rng), reach)),
    ]
}

#[tokio::test]
async fn applying_the_messages_gives_what_a_fresh_query_does() {
    let server = Server::start();
    for (seed, (metric, reach)) in
        [(Metric::Euclidean, 5.0), (Metric::Haversine, 4e5), (Metric::Chebyshev, 3.0)]
            .into_iter()
            .enumerate()
    {
        let rng = &mut Rng::with_seed(seed as u64);
        let set = server.create(metric.as_str_name(), 2, metric).await;
        // With each mirror, the fresh answers so far by revision.
        let mut mirrors: Vec<(Mirror, BTreeMap<i64, Answer>)> = Vec::new();
        for step in 0..120 {
            if step % 60 == 0 {
                for request in random_watches(rng, reach) {
                    mirrors.push((Mirror::open(&set, request).await, BTreeMap::new()));
                }
            }
            let count = *rng.choice(&[1, 1, 3, 60]).unwrap();
            let chosen: Vec<_> = (0..count).map(|_| rng.u32(..150)).collect();
            let mut write =
                |id| with(point(id, &spot(rng)), json!({"free": rng.bool(), "zone": rng.u8(..5)}));
            match step % 10 {
                3 | 7 => _ = set.delete(chosen).await.unwrap(),
                5 => {
                    let soon = SystemTime::now() + Duration::from_millis(20);
                    set.load(chosen.into_iter().map(|id| expiring(write(id), soon))).await;
                    tokio::time::sleep(Duration::from_millis(21)).await;
                }
                _ => set.load(chosen.into_iter().map(write)).await,
            }

            for (mirror, history) in &mut mirrors {
                let (revision, expected) = mirror.fresh(&set).await;
                // Between an expiry and its being logged, one revision has two answers.
                if step % 10 != 5 {
                    history.insert(revision, expected.clone());
                }
                // Each mirror often falls some steps behind, and then catches up.
                let catches_up = step == 119 || rng.u8(..3) == 0;
                while catches_up && mirror.answer != expected {
                    mirror.advance().await;
                    let known = history.get(&mirror.revision);
                    assert!(
                        known.is_none_or(|known| *known == mirror.answer),
                        "{:?}",
                        mirror.request
                    );
                }
            }
        }
        assert!(mirrors.iter().map(|(mirror, _)| mirror.messages).sum::<usize>() > 200);
    }
}

#[tokio::test]
async fn each_kind_of_change_is_told_apart_and_others_are_not_sent() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let mut mirror = Mirror::open(&set, nearest(&[0.0], 1, Filter::default())).await;
    assert!(mirror.answer.is_empty());
    let mut expect = async |entered: &[&str], updated: &[&str], left: &[&str]| {
        let message = mirror.advance().await;
        assert_eq!((&ids(&message.entered)[..], &ids(&message.updated)[..]), (entered, updated));
        assert_eq!(message.left, left);
    };
    set.load([point("a", &[5.0])]).await;
    expect(&["a"], &[], &[]).await;
    set.load([point("far", &[9.0])]).await;
    set.load([point("a", &[5.0])]).await;
    expect(&[], &["a"], &[]).await;
    set.load([expiring(point("b", &[1.0]), SystemTime::now() + Duration::from_secs(2))]).await;
    expect(&["b"], &[], &["a"]).await;
    expect(&["a"], &[], &["b"]).await;
    set.delete(["a"]).await.unwrap();
    expect(&["far"], &[], &["a"]).await;

    set.remove().await.unwrap();
    assert_fails(mirror.stream.message().await, Code::NotFound, &["\"c\""]);
}

#[tokio::test]
async fn a_watcher_that_does_not_read_gets_net_changes_and_holds_up_no_writer() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let heavy = |round: i32| {
        (0..1500).map(move |id| with(point(id, &[round.into()]), json!({"text": "x".repeat(1000)})))
    };
    set.load(heavy(0)).await;
    let narrow = Endpoint::from_shared(server.url()).unwrap().initial_stream_window_size(1 << 16);
    let slow = Handle { client: Client::new(narrow.connect_lazy()), ..set.clone() };
    let mut mirror = Mirror::open(&slow, fence(Filter::default())).await;
    assert_eq!((mirror.answer.len(), mirror.messages), (1500, 2));

    for round in 1..=60 {
        set.load(heavy(round)).await;
    }
    let (revision, expected) = mirror.fresh(&set).await;
    while mirror.revision < revision {
        mirror.advance().await;
    }
    assert!(mirror.answer == expected && mirror.messages <= 10, "{} messages", mirror.messages);
}

#[tokio::test]
async fn a_watch_needs_both_query_and_k_or_neither() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    for (at, k, problem) in
        [(&[0.0][..], 0, "k: got 0"), (&[0.0], 1001, "k: got 1001"), (&[], 3, "query: got 0")]
    {
        assert_invalid(set.watch(nearest(at, k, Filter::default())).await, &[problem]);
    }
    assert_fails(
        server.collection("none").watch(WatchRequest::default()).await,
        Code::NotFound,
        &[],
    );
}

#[tokio::test]
async fn heartbeats_come_while_nothing_changes_and_lose_no_change() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let with_heartbeat = |seconds, nanos| WatchRequest {
        heartbeat: Some(prost_types::Duration { seconds, nanos }),
        ..Default::default()
    };
    for (seconds, nanos) in [(0, 0), (0, 999_999_999), (-1, 0), (1, -1), (i64::MAX, 0)] {
        assert_invalid(set.watch(with_heartbeat(seconds, nanos)).await, &["heartbeat", "1 s"]);
    }
    let mut rare = set.watch(with_heartbeat(315_576_000_000, 0)).await.unwrap();
    rare.message().await.unwrap().unwrap();

    let mut watch = set.watch(with_heartbeat(1, 0)).await.unwrap();
    let mut revision = watch.message().await.unwrap().unwrap().revision;
    for id in ["a", "b"] {
        let heartbeat = watch.message().await.unwrap().unwrap();
        assert_eq!(heartbeat, WatchResponse { revision, complete: true, ..Default::default() });
        revision = set.upsert([point(id, &[0.0])]).await.unwrap();
        assert_eq!(ids(&rare.message().await.unwrap().unwrap().entered), [id]);
        loop {
            let message = watch.message().await.unwrap().unwrap();
            if message.revision == revision {
                break assert_eq!(ids(&message.entered), [id]);
            }
        }
    }
}
