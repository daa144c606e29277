//! What zones cost writes, how soon events arrive, and very many zones or points.

mod common;
#[path = "../tests/support/mod.rs"]
mod support;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use common::{alternate, in_town, median, seconds, table, uniform, wants, whole};
use fastrand::Rng;
use futures_util::future::join_all;
use support::proto::{EventKind, Metric, Zone};
use support::zones::{rectangle, zone};
use support::{Handle, Server, memory, point};
use tokio::runtime::Runtime;

const POINTS: usize = 100_000;
const RUN: Duration = Duration::from_secs(2);

/// Hexagons at random places, of this radius in degrees.
fn hexagons(count: usize, radius: f64) -> Vec<Zone> {
    let hexagon = |(id, [x, y]): (usize, [f64; 2])| {
        let corners = [0, 1, 2, 3, 4, 5, 0].map(|corner| {
            let (sine, cosine) = (60.0 * f64::from(corner)).to_radians().sin_cos();
            format!("{:.7} {:.7}", x + radius * cosine, y + radius * sine)
        });
        zone(id, format!("POLYGON (({}))", corners.join(", ")), 0.0)
    };
    uniform(count, 2).into_iter().map(in_town).enumerate().map(hexagon).collect()
}

async fn store(set: &Handle, zones: &[Zone]) {
    for some in zones.chunks(20_000) {
        set.upsert_zones(some.to_vec()).await.unwrap();
    }
}

/// The points of one collection, each of which moves up to 30 m at a time.
struct Fleet {
    set: Handle,
    places: RefCell<Vec<[f64; 2]>>,
}

impl Fleet {
    async fn new(server: &Server, name: &str, zones: &[Zone]) -> Self {
        let set = server.create(name, 2, Metric::Haversine).await;
        store(&set, zones).await;
        let places: Vec<_> = uniform(POINTS, 1).into_iter().map(in_town).collect();
        set.load(places.iter().enumerate().map(|(id, at)| point(id, at))).await;
        Self { set, places: places.into() }
    }

    /// Moves a second. Each client has points of its own.
    async fn rate(&self, clients: usize, batch: usize) -> f64 {
        let started = Instant::now();
        let client = async |number: usize| {
            let mut rng = Rng::new();
            let mut moves = 0;
            while started.elapsed() < RUN {
                let mut moved = || {
                    let id = rng.usize(..POINTS / clients) * clients + number;
                    let at = &mut self.places.borrow_mut()[id];
                    *at = at.map(|value| value + (rng.f64() - 0.5) * 4e-4);
                    point(id, at)
                };
                let points: Vec<_> = (0..batch).map(|_| moved()).collect();
                self.set.upsert(points).await.unwrap();
                moves += batch;
            }
            moves
        };
        let moves: usize = join_all((0..clients).map(client)).await.into_iter().sum();
        moves as f64 / started.elapsed().as_secs_f64()
    }

    /// All the enters and exits must add up to what Locate says.
    async fn check(&self) {
        let mut inside = BTreeSet::new();
        for event in self.set.all_events().await {
            let kind = event.kind();
            let pair = (event.point.unwrap().id.parse::<usize>().unwrap(), event.zone);
            assert!(match kind {
                EventKind::Enter => inside.insert(pair),
                EventKind::Exit => inside.remove(&pair),
                _ => !inside.contains(&pair),
            });
        }
        let places = self.places.borrow().concat();
        let located = self.set.locate(&places).await.unwrap().into_iter().enumerate();
        assert!(
            inside
                == located
                    .flat_map(|(id, zones)| zones.into_iter().map(move |it| (id, it)))
                    .collect()
        );
    }
}

fn writes(runtime: &Runtime) {
    let server = Server::start();
    let plain = runtime.block_on(Fleet::new(&server, "plain", &[]));
    // A point is in one zone on average.
    let fenced = runtime.block_on(Fleet::new(&server, "fenced", &hexagons(100_000, 1e-3)));
    table("Writes with 100,000 zones", "Writes | Moves a second, no zones | With zones | Share");
    for (name, clients, batch) in
        [("64 clients, one point each", 64, 1), ("4 clients, 1,000 points each", 4, 1000)]
    {
        let [without, with] =
            alternate([&mut || runtime.block_on(plain.rate(clients, batch)), &mut || {
                runtime.block_on(fenced.rate(clients, batch))
            }]);
        println!(
            "| {name} | {} | {} | {:.0}% |",
            whole(without),
            whole(with),
            100.0 * with / without
        );
    }
    runtime.block_on(fenced.check());
}

async fn delay() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Haversine).await;
    set.upsert_zones([rectangle("z", [0.0, 0.0, 1.0, 1.0])]).await.unwrap();
    let mut events = server.collection("c").events(None).await.unwrap();
    events.message().await.unwrap();
    let mut samples = Vec::new();
    for x in [0.5, 2.0].repeat(1000) {
        let started = Instant::now();
        let milliseconds = || started.elapsed().as_secs_f64() * 1e3;
        let acknowledged =
            async { set.upsert([point("a", &[x, 0.5])]).await.map(|_| milliseconds()) };
        let received = async {
            assert_eq!(events.message().await.unwrap().unwrap().events.len(), 1);
            milliseconds()
        };
        let (acknowledged, received) = tokio::join!(acknowledged, received);
        samples.push([acknowledged.unwrap(), received]);
    }
    let [acknowledged, received] =
        [0, 1].map(|at| median(samples.iter().map(|it| it[at]).collect()));
    table("From sending a write", "Until its acknowledgement, ms | Until its event, ms");
    println!("| {acknowledged:.2} | {received:.2} |");
}

fn scale(runtime: &Runtime) {
    table(
        "A million zones, and a million points",
        "Work | Seconds | Resident memory after, MB | Peak so far, MB",
    );
    let report = |name: &str, server: &Server, time: f64| {
        let [now, peak] =
            ["VmRSS", "VmHWM"].map(|figure| whole(memory(server.pid(), figure) / 1e6));
        println!("| {name} | {time:.1} | {now} | {peak} |");
    };
    let places: Vec<_> = uniform(1_000_000, 1).into_iter().map(in_town).collect();
    let zones = hexagons(1_000_000, 3e-4);
    let mut server = Server::start();
    let set = runtime.block_on(server.create("c", 2, Metric::Haversine));
    report(
        "Storing a million hexagons",
        &server,
        seconds(|| runtime.block_on(store(&set, &zones))),
    );
    let time = seconds(|| server.restart());
    report("A restart with them", &server, time);
    let set = server.collection("c");
    let mut located = Vec::new();
    let time = seconds(|| located = runtime.block_on(set.locate(places.as_flattened())).unwrap());
    report("`Locate` of a million places in them", &server, time);
    // Their areas add up to 0.935 of the town's.
    assert!((925_000..945_000).contains(&located.iter().map(Vec::len).sum::<usize>()));

    let server = Server::start();
    let set = runtime.block_on(server.create("c", 2, Metric::Haversine));
    let points = places.iter().enumerate().map(|(id, at)| point(id, at));
    report("Storing a million points", &server, seconds(|| runtime.block_on(set.load(points))));
    for (name, west) in [("A new zone around them all", 0.0), ("Moving it off them all", 5.0)] {
        let zone = rectangle("z", [west, 0.0, west + 1.0, 1.0]);
        report(name, &server, seconds(|| runtime.block_on(set.upsert_zones([zone])).unwrap()));
    }
    let time = seconds(|| assert_eq!(runtime.block_on(set.all_events()).len(), 2_000_000));
    report("Reading those two million events", &server, time);
}

fn main() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let _context = runtime.enter();
    if wants("writes") {
        writes(&runtime);
    }
    if wants("delay") {
        runtime.block_on(delay());
    }
    if wants("scale") {
        scale(&runtime);
    }
}
