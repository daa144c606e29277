//! Conditional writes, which each replica resolves for itself.

use fastrand::Rng;
use futures_util::future::join_all;
use serde_json::json;
use tonic::Code;

use crate::group::{converge, replica};
use crate::support::nats::Nats;
use crate::support::proto::{Metric, UpdateRequest, UpsertBatchRequest};
use crate::support::{Handle, Server, arcs, assert_fails, expression, patches, point, with, wkt};

#[tokio::test]
async fn of_racing_callers_on_three_replicas_exactly_one_takes_a_driver() {
    let nats = Nats::start(1);
    let servers = [(); 3].map(|()| replica(&nats.urls()));
    servers[0].create("c", 1, Metric::Euclidean).await;
    let sets = servers.each_ref().map(|server| server.collection("c"));
    for round in 0..30 {
        sets[0].upsert([with(point(round, &[0.0]), json!({"free": true}))]).await.unwrap();
        let takes = (0..24).map(|rider| {
            let request = patches([with(point(round, &[]), json!({"free": false, "by": rider}))]);
            sets[rider % 3].update(UpdateRequest { only_if: Some(expression("free")), ..request })
        });
        let outcomes = join_all(takes).await;
        let has_won = |&rider: &usize| outcomes[rider].as_ref().unwrap().skipped.is_empty();
        let winners: Vec<_> = (0..24).filter(has_won).collect();
        assert_eq!(winners.len(), 1);
        let taken = with(point(round, &[0.0]), json!({"free": false, "by": winners[0]}));
        assert_eq!(sets[winners[0] % 3].get([round]).await.unwrap(), [taken]);
    }
    converge(&servers.each_ref()).await;
}

#[tokio::test]
async fn columns_of_a_cosine_collection_reach_every_replica() {
    let nats = Nats::start(1);
    let servers = [(); 2].map(|()| replica(&nats.urls()));
    servers[0].create("c", 2, Metric::Cosine).await;
    let coordinates = (0..300_000).map(f64::from).collect();
    let columns = UpsertBatchRequest {
        coordinates,
        numeric_ids: (0..150_000).collect(),
        ..Default::default()
    };
    servers[1].collection("c").upsert_batch(columns).await.unwrap();
    converge(&servers.each_ref()).await;
    assert_eq!(servers[0].collection("c").get([7]).await.unwrap(), [point(7, &[14.0, 15.0])]);
    let format = std::fs::read_to_string(servers[0].data_dir().join("FORMAT")).unwrap();
    assert_eq!(format, "nigh data directory, format 4\n");
}

/// Makes the write that a seed stands for, and returns its revision and all else that it answered.
async fn write(set: &Handle, seed: u64) -> (i64, String) {
    let rng = &mut Rng::with_seed(seed);
    let place = |rng: &mut Rng| [rng.i8(-20..20).into(), rng.i8(-20..20).into()];
    let ([x, y], [far_x, far_y]) = (place(rng), place(rng));
    let triangle = format!("POLYGON (({x} {y}, {far_x} {far_y}, {x} {far_y}, {x} {y}))");
    let mut filter = match rng.u8(..3) {
        0 => wkt(format!("LINESTRING ({x} {y}, {far_x} {far_y})"), rng.f64() * 9e5),
        1 => wkt(triangle, rng.f64() * 5e5),
        _ => arcs(triangle, 0.0),
    };
    filter.expression = format!("ts > {} OR 'a' = ANY(tags)", rng.u8(..));
    if rng.u8(..5) == 0 {
        let answer = set.delete_where(filter).await.unwrap();
        return (answer.revision, answer.deleted_count.to_string());
    }
    let points = (0..rng.usize(1..60)).map(|_| {
        let at = place(rng);
        let attributes = json!({"ts": rng.u8(..), "tags": [rng.char('a'..'d').to_string()]});
        with(point(rng.u8(..), &at[..2 * rng.usize(..2)]), attributes)
    });
    let mut request = patches(points);
    request.only_if = rng.bool().then_some(filter);
    request.newer_by = if rng.bool() { "ts" } else { "" }.into();
    request.create_missing = rng.bool();
    let answer = set.update(request).await.unwrap();
    (answer.revision, format!("{:?}", answer.skipped))
}

/// The replicas group their commits differently, and the standalone server does not group them.
#[tokio::test]
async fn concurrent_writes_give_what_one_server_gives_for_them_in_order() {
    let nats = Nats::start(1);
    let [a, b, mut late] = [(); 3].map(|()| replica(&nats.urls()));
    let sets = [a.create("c", 2, Metric::Haversine).await, b.collection("c")];
    late.kill();
    let callers = (0..12).map(async |caller| {
        let mut history = Vec::new();
        for seed in caller * 50..(caller + 1) * 50 {
            history.push((write(&sets[caller as usize % 2], seed).await, seed));
        }
        history
    });
    let mut history = join_all(callers).await.concat();
    history.sort();
    late.restart();

    let alone = Server::start();
    let set = alone.create("c", 2, Metric::Haversine).await;
    for (answer, seed) in history {
        assert_eq!(write(&set, seed).await, answer, "seed {seed}");
    }
    assert!(set.all().await.len() > 50);
    converge(&[&alone, &a, &b, &late]).await;
}

#[tokio::test]
async fn a_replicas_limits_apply_to_its_own_callers_only() {
    let nats = Nats::start(1);
    let start = |flags: &[&str]| Server::start_with(&[&["--nats", &nats.urls()], flags].concat());
    let strict = start(&["--max-polygon-vertices", "1", "--max-point-memory", "1MB"]);
    let lax = start(&[]);
    let set = strict.create("c", 2, Metric::Euclidean).await;
    set.upsert([with(point("a", &[0.0, 0.0]), json!({"a": "x".repeat(40_000)}))]).await.unwrap();
    let moves = || patches(vec![point("a", &[1.0, 0.0]); 100]);
    assert_fails(set.update(moves()).await, Code::ResourceExhausted, &["--max-point-memory"]);

    let there = lax.collection("c");
    there.update(moves()).await.unwrap();
    let line = wkt("LINESTRING (0.5 0, 2 0)", 0.0);
    assert_eq!(there.delete_where(line).await.unwrap().deleted_count, 1);
    converge(&[&strict, &lax]).await;
}
