//! Replicas against a standalone server. Needs `nats-server` on the PATH.

mod common;
#[path = "../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use common::{alternate, median, seconds, table, uniform, whole};
use futures_util::{StreamExt, stream};
use support::nats::Nats;
use support::proto::{GetRequest, KnnRequest, Metric};
use support::{Server, cpu_seconds, point, prepare, send_all};
use tokio::runtime::Runtime;

const MILLION: usize = 1_000_000;

/// Standalone servers if there are no NATS nodes. Each has the collection `c`.
struct Group {
    servers: Vec<Server>,
    nats: Option<Nats>,
}

impl Group {
    fn start(runtime: &Runtime, nodes: usize, replicas: usize, flags: &[&str]) -> Self {
        let nats = (nodes > 0).then(|| Nats::start(nodes));
        let urls =
            nats.iter().flat_map(|nats| ["--nats".into(), nats.urls()]).collect::<Vec<String>>();
        let flags: Vec<_> = urls.iter().map(String::as_str).chain(flags.iter().copied()).collect();
        let servers: Vec<_> = (0..replicas).map(|_| Server::start_with(&flags)).collect();
        runtime.block_on(servers[0].create("c", 3, Metric::Euclidean));
        Self { servers, nats }
    }
}

fn main() {
    let runtime = &tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let _context = runtime.enter();
    let places = uniform::<3>(MILLION, 1);
    let batches =
        prepare("c", places.iter().zip(0..).map(|(at, id)| point(format!("{id:08}"), at)));
    let load = |group: &Group| {
        let time = seconds(|| runtime.block_on(send_all(&group.servers[0], &batches)));
        let stored = runtime.block_on(group.servers[0].collection("c").describe()).unwrap();
        assert_eq!(stored.point_count, MILLION as i64);
        MILLION as f64 / time
    };

    const SHAPES: [(&str, usize, usize); 3] = [
        ("Standalone", 0, 1),
        ("One replica, one NATS node", 1, 1),
        ("Three replicas, three NATS nodes", 3, 3),
    ];
    let mut loads = SHAPES
        .map(|(_, nodes, replicas)| move || load(&Group::start(runtime, nodes, replicas, &[])));
    let loads = alternate(loads.each_mut().map(|load| load as &mut dyn FnMut() -> f64));
    let groups = SHAPES.map(|(_, nodes, replicas)| Group::start(runtime, nodes, replicas, &[]));
    let mut singles =
        groups.each_ref().map(|group| || runtime.block_on(upserts(&group.servers[0])));
    let singles = alternate(singles.each_mut().map(|run| run as &mut dyn FnMut() -> f64));
    table(
        "Writes",
        "Servers | Bulk load, points a second | Against standalone | One-point upserts a second | Against standalone",
    );
    for (((name, ..), load), single) in SHAPES.iter().zip(loads).zip(singles) {
        println!(
            "| {name} | {} | {:.2}× | {} | {:.2}× |",
            whole(load),
            load / loads[0],
            whole(single),
            single / singles[0]
        );
    }

    table("One write at a time, on three replicas", "From sending it until | p50, ms | p99, ms");
    let [own, other] = runtime.block_on(delays(&groups[2].servers));
    for (name, mut times) in
        [("It is acknowledged", own), ("Another replica has answered with it", other)]
    {
        times.sort_by(f64::total_cmp);
        println!(
            "| {name} | {:.1} | {:.1} |",
            times[times.len() / 2],
            times[times.len() * 99 / 100]
        );
    }
    drop(groups);

    table("A new replica of 1M points", "From | Seconds to serving");
    for (name, is_trimmed) in [("The log", false), ("A snapshot", true)] {
        let group = Group::start(
            runtime,
            1,
            1,
            &["--nats-log-size", if is_trimmed { "40MB" } else { "1GB" }],
        );
        (0..1 + usize::from(is_trimmed)).for_each(|_| _ = load(&group));
        runtime.block_on(support::eventually("it trimmed", async || {
            group.servers[0].log().contains("trimmed") == is_trimmed
        }));
        std::thread::sleep(Duration::from_secs(3));
        let join = |_| {
            let started = Instant::now();
            let new = Server::start_with(&["--nats", &group.nats.as_ref().unwrap().urls()]);
            let time = started.elapsed().as_secs_f64();
            assert_eq!(
                runtime.block_on(new.collection("c").describe()).unwrap().point_count,
                MILLION as i64
            );
            assert_eq!(new.log().contains("restored a snapshot"), is_trimmed);
            time
        };
        println!("| {name} | {:.2} |", median((0..common::rounds()).map(join).collect()));
    }

    let groups = [0, 1].map(|nodes| Group::start(runtime, nodes, 1, &[]));
    groups.iter().for_each(|group| _ = load(group));
    std::thread::sleep(Duration::from_secs(4));
    let [alone, replica] =
        runtime.block_on(query_costs(groups.each_ref().map(|group| &group.servers[0])));
    table("Knn on 1M points, k = 10", "Standalone, µs of CPU a call | Replica | Cost");
    println!("| {alone:.1} | {replica:.1} | {:.3}× |", replica / alone);
}

/// A second, from 64 clients.
async fn upserts(server: &Server) -> f64 {
    let set = server.collection("c");
    let started = Instant::now();
    let ids = stream::iter((0..).take_while(|_| started.elapsed() < Duration::from_secs(1)));
    let writes =
        ids.map(async |id: u32| set.upsert([point(id, &[id.into(), 0.0, 0.0])]).await.unwrap());
    writes.buffer_unordered(64).count().await as f64 / started.elapsed().as_secs_f64()
}

/// Milliseconds.
async fn delays(servers: &[Server]) -> [Vec<f64>; 2] {
    let set = servers[0].collection("c");
    let mut other = servers[1].client();
    let mut times = [Vec::new(), Vec::new()];
    for id in 0..1000 {
        let started = Instant::now();
        let min_revision = set.upsert([point(format!("new{id}"), &[0.0; 3])]).await.unwrap();
        times[0].push(started.elapsed().as_secs_f64() * 1e3);
        let request =
            GetRequest { collection: "c".into(), ids: vec![format!("new{id}")], min_revision };
        assert_eq!(other.get(request).await.unwrap().into_inner().points.len(), 1);
        times[1].push(started.elapsed().as_secs_f64() * 1e3);
    }
    times
}

/// In many short turns, since the machine's drift is larger than any difference.
async fn query_costs(servers: [&Server; 2]) -> [f64; 2] {
    let sets = servers.map(|server| server.collection("c"));
    let places = uniform::<3>(200_000, 2);
    let before = servers.map(|server| cpu_seconds(server.pid()));
    for some in places.chunks(1000) {
        let mut answers = Vec::new();
        for set in &sets {
            let calls = stream::iter(some).map(async |at| {
                set.knn(KnnRequest { ids_only: true, ..set.query(at, 10) }).await.unwrap()
            });
            answers.push(calls.buffered(32).collect::<Vec<_>>().await);
        }
        assert_eq!(answers[0], answers[1]);
    }
    [0, 1].map(|at| (cpu_seconds(servers[at].pid()) - before[at]) * 1e6 / places.len() as f64)
}
