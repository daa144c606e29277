//! The real server against other servers, over loopback. `docs/performance.md` has the method.

#[path = "../common/mod.rs"]
mod common;
#[path = "../../tests/support/mod.rs"]
mod support;

mod builds;
mod busy;
mod command_line;
mod constant;
mod driver;
mod peers;
mod protocols;
mod reads;
mod tile38;
mod writes;

use driver::{Connect, Load};
use reads::Contender;
use support::proto::{KnnRequest, Metric, Point};
use support::{Handle, Server, point, with};
use tokio::runtime::Runtime;

/// nigh with the cities in it, and queries from random ones.
struct Bench {
    runtime: Runtime,
    server: Server,
    set: Handle,
    cities: Vec<common::City>,
    places: Vec<[f64; 2]>,
    knn: Vec<Vec<u8>>,
}

fn point_of(city: &common::City) -> Point {
    with(point(&city.id, &city.at), serde_json::json!({"population": city.population}))
}

fn port_of(server: &Server) -> u16 {
    server.address.rsplit(':').next().unwrap().parse().unwrap()
}

impl Bench {
    fn nigh<'a>(&self, name: &'a str, connect: Connect<'a>, loads: Vec<Load>) -> Contender<'a> {
        Contender { name, port: port_of(&self.server), pid: self.server.pid(), connect, loads }
    }
}

fn main() {
    if let Some(port) = common::option("constant") {
        return constant::serve(port.parse().unwrap());
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let server = Server::start();
    let cities = common::cities();
    let mut rng = fastrand::Rng::with_seed(1);
    let set = runtime.block_on(server.create("c", 2, Metric::Haversine));
    runtime.block_on(set.load(cities.iter().map(point_of)));
    let places: Vec<_> = (0..100_000).map(|_| rng.choice(&cities).unwrap().at).collect();
    let request = |at: &[f64; 2]| {
        protocols::grpc_request(&KnnRequest { ids_only: true, ..set.query(at, 10) })
    };
    let knn = places.iter().map(request).collect();
    println!("{} cities.", common::whole(cities.len() as f64));

    let bench = Bench { runtime, server, set, cities, places, knn };
    let _context = bench.runtime.enter();
    type Section = (&'static str, fn(&Bench));
    let sections: [Section; 14] = [
        ("knn", reads::knn),
        ("small", reads::small_reads),
        ("tile38", tile38::compare),
        ("demo", tile38::demo_memory),
        ("commands", command_line::queries),
        ("metrics", reads::metrics),
        ("http", reads::http),
        ("nearest", reads::nearest),
        ("builds", builds::compare),
        ("bulk", writes::bulk),
        ("latency", writes::latency),
        ("busy", busy::compare),
        ("upserts", writes::upserts),
        ("updates", writes::updates),
    ];
    sections.iter().filter(|(name, _)| common::wants(name)).for_each(|(_, run)| run(&bench));
}
