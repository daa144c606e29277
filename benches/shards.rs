//! Four shards against one replica with all the points. Needs `nats-server` on the PATH.

mod common;
#[path = "../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use common::{median, rounds, table, uniform, whole};
use futures_util::{StreamExt, stream};
use support::nats::Nats;
use support::proto::{KnnRequest, Metric, NearestRequest};
use support::{
    Handle, Prepared, Server, cpu_seconds, disk_usage, memory, point, prepare, send, setting,
};
use tokio::time::sleep;

const K: i32 = 10;

/// The nodes of one layout on one NATS node, with the collection `c`.
struct Group {
    servers: Vec<Server>,
    nats: Nats,
    sets: Vec<Handle>,
}

/// What a bulk load has cost. Each figure of a node is the highest among the nodes.
struct Load {
    seconds: f64,
    node_cpu: f64,
    nats_cpu: f64,
    trees: f64,
    resident: f64,
    disk: f64,
}

fn node(nats: &Nats, number: u32, count: u32) -> Server {
    let range = format!("{number}/{count}");
    Server::start_with(&[
        "--nats",
        &nats.urls(),
        "--shard",
        &range,
        // Whether the load ends just before or just after a snapshot would otherwise be chance.
        "--nats-log-size",
        "1GB",
        "--metrics-listen",
        "127.0.0.1:0",
    ])
}

impl Group {
    async fn start(count: u32) -> Self {
        let nats = Nats::start(1);
        let servers: Vec<_> = (1..=count).map(|number| node(&nats, number, count)).collect();
        servers[0].create("c", 3, Metric::Euclidean).await;
        let sets = servers.iter().map(|server| server.collection("c")).collect();
        Self { servers, nats, sets }
    }

    fn cpu(&self) -> f64 {
        self.servers.iter().map(|server| cpu_seconds(server.pid())).sum()
    }

    fn highest(&self, figure: impl Fn(&Server) -> f64) -> f64 {
        self.servers.iter().map(figure).fold(0.0, f64::max)
    }

    /// Four calls at a time, to the nodes in turn. It counts all work until the trees are merged.
    async fn load(&self, batches: &[Prepared], points: usize) -> Load {
        let started = Instant::now();
        let calls = stream::iter(batches.iter().zip(self.servers.iter().cycle()));
        calls.for_each_concurrent(4, |(batch, server)| send(server, "Upsert", batch.clone())).await;
        let seconds = started.elapsed().as_secs_f64();
        loop {
            let before = self.cpu();
            sleep(Duration::from_secs(3)).await;
            let trees = self.highest(|it| it.metric("nigh_segments{collection=\"c\"}").unwrap());
            if self.cpu() - before < 0.1 && trees == 1.0 {
                break;
            }
        }
        assert_eq!(self.sets[0].describe().await.unwrap().point_count, points as i64);
        Load {
            seconds,
            node_cpu: self.highest(|it| cpu_seconds(it.pid())),
            nats_cpu: cpu_seconds(self.nats.pid(0)),
            trees: self.highest(|it| it.metric("nigh_trees_memory_bytes").unwrap()),
            resident: self.highest(|it| memory(it.pid(), "VmRSS")),
            disk: self.highest(|it| disk_usage(&it.data_dir()) as f64),
        }
    }
}

fn row(name: &str, [one, four]: [f64; 2], digits: usize) {
    println!("| {name} | {one:.digits$} | {four:.digits$} | {:.2}× |", four / one);
}

fn knn(set: &Handle, at: &[f64; 3]) -> KnnRequest {
    KnnRequest { ids_only: true, ..set.query(at, K) }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let points = setting("NIGH_BENCH_POINTS", 10_000_000) as usize;
    let places = uniform::<3>(points, 1);
    let batches =
        prepare("c", places.iter().zip(0..).map(|(at, id)| point(format!("{id:08}"), at)));
    let mut loads = [Vec::new(), Vec::new()];
    let mut groups = Vec::new();
    for _ in 0..rounds().min(3) {
        groups.clear();
        for (count, loads) in [1, 4].into_iter().zip(&mut loads) {
            let group = Group::start(count).await;
            loads.push(group.load(&batches, points).await);
            groups.push(group);
        }
    }
    let groups = [&groups[0], &groups[1]];
    let of = |figure: fn(&Load) -> f64| {
        loads.each_ref().map(|all| median(all.iter().map(figure).collect()))
    };
    table(
        &format!("A bulk load of {} points", whole(points as f64)),
        "| One replica | The largest of four shards | Ratio",
    );
    row("Memory for points, MB", of(|it| it.trees / 1e6), 0);
    row("Resident memory, MB", of(|it| it.resident / 1e6), 0);
    row("Disk, MB", of(|it| it.disk / 1e6), 0);
    row("CPU, s", of(|it| it.node_cpu), 1);
    row("CPU of NATS, s", of(|it| it.nats_cpu), 1);
    row("Until the last write is acknowledged, s", of(|it| it.seconds), 1);

    table("Queries for ten ids", "| One replica | Four shards | Ratio");
    let [p50, p99] = latencies(groups).await;
    row("One `Knn` at a time, median, µs", p50, 0);
    row("The same, p99, µs", p99, 0);
    let one_each = async |set: &Handle, some: &[[f64; 3]]| {
        let calls = stream::iter(some).map(async |at| set.knn(knn(set, at)).await.unwrap());
        calls.buffered(32).collect::<Vec<_>>().await
    };
    row(
        "`Knn`, 32 at a time: CPU of all nodes, µs a query",
        cpu(groups, 50_000, 1000, one_each).await,
        1,
    );
    let batch = async |set: &Handle, some: &[[f64; 3]]| {
        set.knn_batch(set.batch_query(some.as_flattened().into(), K)).await.unwrap()
    };
    row("`KnnBatch` of 100,000: the same", cpu(groups, 1_000_000, 100_000, batch).await, 1);
    let nearest = async |set: &Handle, some: &[[f64; 3]]| {
        let requests =
            some.iter().map(|at| NearestRequest { ids_only: true, ..set.nearest_query(at) });
        set.nearest(requests.collect()).await.unwrap()
    };
    row("`Nearest`, for one id: the same", cpu(groups, 400_000, 20_000, nearest).await, 1);

    let started = Instant::now();
    let _new = node(&groups[1].nats, 2, 5);
    table("A new node", "Range | Seconds to serving, from the stream");
    println!("| 2/5 | {:.1} |", started.elapsed().as_secs_f64());
}

/// The median and p99 of each group, in µs. The groups take many short turns, since the machine drifts.
async fn latencies(groups: [&Group; 2]) -> [[f64; 2]; 2] {
    let mut times = [Vec::new(), Vec::new()];
    for some in uniform::<3>(20_000, 2).chunks(500) {
        let mut answers = [Vec::new(), Vec::new()];
        for (at, group) in groups.into_iter().enumerate() {
            for query in some {
                let started = Instant::now();
                let answer = group.sets[0].knn(knn(&group.sets[0], query)).await.unwrap();
                times[at].push(started.elapsed().as_secs_f64() * 1e6);
                answers[at].push(answer);
            }
        }
        assert!(answers[0] == answers[1]);
    }
    times.iter_mut().for_each(|times| times.sort_by(f64::total_cmp));
    [50, 99].map(|percent| times.each_ref().map(|times| times[times.len() * percent / 100]))
}

/// The µs that all the nodes of each group spend on a query, given `turn` queries at a time.
async fn cpu<T: PartialEq>(
    groups: [&Group; 2],
    count: usize,
    turn: usize,
    ask: impl AsyncFn(&Handle, &[[f64; 3]]) -> T,
) -> [f64; 2] {
    let before = groups.map(Group::cpu);
    for (at, some) in uniform::<3>(count, 3).chunks(turn).enumerate() {
        let [one, four] = groups.map(|group| &group.sets[at % group.sets.len()]);
        assert!(ask(one, some).await == ask(four, some).await);
    }
    [0, 1].map(|at| (groups[at].cpu() - before[at]) * 1e6 / count as f64)
}
