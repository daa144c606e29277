//! What one collection's slow write does to the small writes of another. Needs `nats-server` on the PATH.

mod common;
#[path = "../tests/support/mod.rs"]
mod support;

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use common::{alternate, median, option, rounds, table, whole};
use futures_util::future::try_join_all;
use futures_util::{StreamExt, stream};
use support::costly::{reason, slow_filter};
use support::nats::Nats;
use support::proto::{Metric, UpdateRequest};
use support::zones::rectangle;
use support::{Handle, Server, expression, patches, point, prepare, send_all};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

const MILLION: u32 = 1_000_000;
const SHAPES: [(&str, usize); 2] = [("Standalone", 0), ("Two replicas", 2)];

/// One standalone server, or some replicas on one NATS node.
struct Group {
    servers: Vec<Server>,
    _dirs: Vec<TempDir>,
    _nats: Option<Nats>,
}

impl Group {
    fn start(binary: &str, replicas: usize, flags: &[&str]) -> Self {
        let nats = (replicas > 0).then(|| Nats::start(1));
        let dirs: Vec<_> = (0..replicas.max(1)).map(|_| TempDir::new().unwrap()).collect();
        let start = |dir: &TempDir| {
            let mut command = Command::new(binary);
            command.args(support::serve(dir.path()).get_args()).args(flags);
            Server::spawn(command.args(nats.iter().flat_map(|nats| ["--nats".into(), nats.urls()])))
        };
        Self { servers: dirs.iter().map(start).collect(), _dirs: dirs, _nats: nats }
    }
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

fn main() {
    let own = support::nigh().get_program().to_str().unwrap().to_owned();
    if common::wants("latency") {
        table(
            "One-point writes beside a slow write",
            "Servers | The other collection's write | It took, s | p99, µs | Against idle | Longest, ms",
        );
        SHAPES.into_iter().for_each(|(name, replicas)| latency(&own, name, replicas));
    }
    if let Some(other) = option("other").filter(|_| common::wants("rate")) {
        table("Small writes a second", "Servers | Writes | This build | The other | Ratio");
        SHAPES.into_iter().for_each(|(name, replicas)| rate([&own, &other], name, replicas));
    }
}

/// The seconds that `work` took, and the p99 and the longest of the writes meanwhile, in microseconds.
///
/// A write starts every 2 ms, whether or not the earlier ones are answered, and is timed from when it was
/// due. So a stall counts for all the writes that it delays.
fn beside(server: &Server, work: impl FnOnce()) -> [f64; 3] {
    const PACE: Duration = Duration::from_millis(2);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| {
            let runtime =
                Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
            let _context = runtime.enter();
            let set = server.collection("small");
            runtime.block_on(set.describe()).unwrap();
            let started = Instant::now();
            let mut writes = Vec::new();
            for id in (0..).take_while(|_| !is_done.load(Relaxed)) {
                let due = started + PACE * id;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                let set = set.clone();
                writes.push(runtime.spawn(async move {
                    set.upsert([point(id % 100, &[id.into()])]).await.unwrap();
                    due.elapsed().as_secs_f64() * 1e6
                }));
            }
            runtime.block_on(try_join_all(writes)).unwrap()
        });
        let seconds = common::seconds(work);
        is_done.store(true, Relaxed);
        let mut times: Vec<_> = writing.join().unwrap();
        times.sort_by(f64::total_cmp);
        [seconds, times[times.len() * 99 / 100], times[times.len() - 1]]
    })
}

fn latency(binary: &str, shape: &str, replicas: usize) {
    let runtime = runtime();
    let _context = runtime.enter();
    let group = Group::start(binary, replicas, &["--max-write-time", "5s"]);
    let server = &group.servers[0];
    runtime.block_on(server.create("small", 1, Metric::Euclidean));
    let set = runtime.block_on(server.create_grid("large", MILLION.into()));
    let everywhere = |id: u32| rectangle(id, [-1.0, -1.0, 1e3, 1e3]);
    let refusal = |outcome: Result<(), tonic::Status>| {
        assert!(["MAX_WRITE_TIME", "WRITE_TOO_LARGE"].contains(&&*reason(&outcome.unwrap_err())));
    };
    let places = (0..MILLION).map(|id| point(id, &[(id % 1000).into(), (id / 1000).into()]));
    let batches = prepare("large", places);
    let works: [(&str, &dyn Fn()); 5] = [
        ("None", &|| std::thread::sleep(Duration::from_secs(3))),
        ("A `DeleteWhere` of 5,000 `ILIKE`s, refused", &|| {
            refusal(runtime.block_on(set.delete_where(slow_filter(4999, "FALSE"))).map(drop));
        }),
        ("A new zone over 1M points, and its deletion", &|| {
            runtime.block_on(set.upsert_zones([everywhere(0)])).unwrap();
            assert_eq!(runtime.block_on(set.delete_zones(&["0"])).unwrap().deleted_count, 1);
        }),
        ("200 such zones, refused", &|| {
            refusal(runtime.block_on(set.upsert_zones((0..200).map(everywhere))).map(drop));
        }),
        ("Rewriting the 1M points", &|| runtime.block_on(send_all(server, &batches))),
    ];
    let mut samples = works.map(|_| Vec::new());
    for _ in 0..rounds() {
        for ((_, work), samples) in works.iter().zip(&mut samples) {
            group.servers.iter().for_each(|server| runtime.block_on(server.until_idle()));
            samples.push(beside(server, work));
        }
    }
    let medians =
        samples.map(|all| [0, 1, 2].map(|at| median(all.iter().map(|it| it[at]).collect())));
    for ((name, _), [seconds, p99, longest]) in works.iter().zip(medians) {
        let ratio = p99 / medians[0][1];
        let longest = longest / 1e3;
        println!(
            "| {shape} | {name} | {seconds:.1} | {} | {ratio:.1}× | {longest:.1} |",
            whole(p99)
        );
    }
}

/// How many `write`s a second some clients get through.
async fn per_second(clients: usize, write: impl AsyncFn(u32)) -> f64 {
    let started = Instant::now();
    let ids = stream::iter((0..).take_while(|_| started.elapsed() < Duration::from_millis(500)));
    ids.map(|id| write(id)).buffer_unordered(clients).count().await as f64
        / started.elapsed().as_secs_f64()
}

fn rate(binaries: [&str; 2], shape: &str, replicas: usize) {
    let runtime = runtime();
    let _context = runtime.enter();
    let groups = binaries.map(|binary| Group::start(binary, replicas, &[]));
    let sets =
        groups.each_ref().map(|group| runtime.block_on(group.servers[0].create_grid("c", 100_000)));
    let fenced = groups.each_ref().map(|group| {
        let set = runtime.block_on(group.servers[0].create_grid("fenced", 100_000));
        let zones = (0..1000).map(|x| rectangle(x, [x.into(), 0.0, f64::from(x) + 0.5, 100.0]));
        runtime.block_on(set.upsert_zones(zones)).unwrap();
        set
    });
    let moved = |id: u32| point(id * 7919 % 100_000, &[(id * 7919 % 1000).into(), fastrand::f64()]);
    let upsert = async |set: &Handle, id| _ = set.upsert([moved(id)]).await.unwrap();
    let update = async |set: &Handle, id| {
        let request =
            UpdateRequest { only_if: Some(expression("id() <> ''")), ..patches([moved(id)]) };
        assert!(set.update(request).await.unwrap().skipped.is_empty());
    };
    let row = |name: &str, measure: &dyn Fn(usize) -> f64| {
        let [ours, theirs] = alternate([&mut || measure(0), &mut || measure(1)]);
        println!(
            "| {shape} | {name} | {} | {} | {:.2}× |",
            whole(ours),
            whole(theirs),
            ours / theirs
        );
    };
    for clients in [1, 64] {
        row(&format!("`Upsert`, {clients} at a time"), &|at| {
            runtime.block_on(per_second(clients, async |id| upsert(&sets[at], id).await))
        });
    }
    row("`Update` with `only_if` among 1,000 zones, 64 at a time", &|at| {
        runtime.block_on(per_second(64, async |id| update(&fenced[at], id).await))
    });
}
