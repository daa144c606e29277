//! The ten nearest cities, from each server.

use std::collections::HashMap;

use crate::common::{City, median, rounds, table, whole};
use crate::driver::{Connect, Load, drive};
use crate::protocols::{grpc, grpc_request, postgres, resp, resp_request};
use crate::support::proto::{CountRequest, Metric, NearestRequest, ScanRequest};
use crate::support::{Server, ball, cpu_seconds, point};
use crate::{Bench, peers, port_of};

pub struct Contender<'a> {
    pub name: &'a str,
    pub port: u16,
    pub pid: u32,
    pub connect: Connect<'a>,
    /// Each gets the one of these at which it is fastest.
    pub loads: Vec<Load>,
}

impl<'a> Contender<'a> {
    /// With 32 requests in flight.
    pub fn peer(name: &'a str, peer: &peers::Peer, connect: Connect<'a>) -> Self {
        Self { name, port: peer.port, pid: peer.pid(), connect, loads: in_flight(32) }
    }
}

/// From one connection that carries them all, to a connection each.
pub fn in_flight(requests: usize) -> Vec<Load> {
    [1, 2, 4, requests].map(|connections| Load::new(connections, requests)).into()
}

/// A contender's medians, at the load that suits it best.
pub struct Figures {
    pub connections: usize,
    pub rate: f64,
    /// These are in microseconds.
    pub cpu: f64,
    pub p50: f64,
    pub p99: f64,
}

/// Takes turns among the contenders.
pub fn measure(contenders: &[Contender]) -> Vec<Figures> {
    let fastest = contenders.iter().map(|Contender { port, connect, loads, .. }| {
        let rates = loads.iter().map(|&load| (drive(*port, connect, load, |_, _| {}).rate(), load));
        rates.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
    });
    let loads: Vec<_> = fastest.collect();
    let mut samples = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds() {
        for ((contender, &load), samples) in contenders.iter().zip(&loads).zip(&mut samples) {
            let before = cpu_seconds(contender.pid);
            let outcome = drive(contender.port, &contender.connect, load, |_, _| {});
            // PostgreSQL's time counts once its processes have ended with their connections.
            std::thread::sleep(std::time::Duration::from_millis(200));
            let cpu = (cpu_seconds(contender.pid) - before) * 1e6 / outcome.latencies.len() as f64;
            samples.push([outcome.rate(), cpu, outcome.percentile(50), outcome.percentile(99)]);
        }
    }
    let medians = |(load, samples): (Load, Vec<[f64; 4]>)| {
        let [rate, cpu, p50, p99] =
            [0, 1, 2, 3].map(|at| median(samples.iter().map(|sample| sample[at]).collect()));
        Figures { connections: load.connections, rate, cpu, p50, p99 }
    };
    loads.into_iter().zip(samples).map(medians).collect()
}

/// Prints each contender's figures, and how the first compares.
pub fn compare(title: &str, contenders: &[Contender]) {
    let all = measure(contenders);
    table(
        title,
        "Server | Connections | A second | Server CPU, µs | p50, µs | p99, µs | First row ÷ this",
    );
    for (Contender { name, .. }, its) in contenders.iter().zip(&all) {
        let Figures { connections, cpu, .. } = its;
        let ratio = all[0].rate / its.rate;
        let [rate, p50, p99] = [its.rate, its.p50, its.p99].map(whole);
        println!("| {name} | {connections} | {rate} | {cpu:.1} | {p50} | {p99} | {ratio:.2}× |");
    }
}

pub fn meters(a: [f64; 2], b: [f64; 2]) -> f64 {
    let half = |axis: usize| ((a[axis] - b[axis]).to_radians() / 2.0).sin().powi(2);
    2.0 * 6_371_008.8
        * (half(1) + a[1].to_radians().cos() * b[1].to_radians().cos() * half(0)).sqrt().asin()
}

/// For each of the first queries, how far away the cities in a server's answer really are.
pub fn distances(contender: &Contender, cities: &[City], places: &[[f64; 2]]) -> Vec<Vec<f64>> {
    let by_id: HashMap<_, _> = cities.iter().map(|city| (&city.id, city.at)).collect();
    let mut all = Vec::new();
    let reader = (contender.connect)();
    let load = Load { most: 500, duration: std::time::Duration::from_secs(60), ..Load::new(1, 1) };
    drive(contender.port, &contender.connect, load, |index, response| {
        all.push(reader.ids(response).iter().map(|id| meters(by_id[id], places[index])).collect());
    });
    all
}

pub fn knn(bench: &Bench) {
    let Bench { cities, places, .. } = bench;
    let constant = peers::constant();
    let redis = peers::redis();
    let postgis = peers::postgis(cities);
    redis.send(&peers::geoadd(cities));
    let commands = |command: fn(f64, f64) -> String| -> Vec<_> {
        places.iter().map(|&[lon, lat]| resp_request(&command(lon, lat))).collect()
    };
    let geosearch = commands(|lon, lat| {
        format!("GEOSEARCH c FROMLONLAT {lon} {lat} BYRADIUS 50 km ASC COUNT 10")
    });
    let whole_points: Vec<_> =
        places.iter().map(|at| grpc_request(&bench.set.query(at, 10))).collect();
    let contenders = [
        bench.nigh("nigh Knn", grpc("Knn", &bench.knn, false), in_flight(32)),
        Contender::peer("Constant tonic server", &constant, grpc("Knn", &bench.knn, false)),
        Contender::peer("Redis GEOSEARCH", &redis, resp(&geosearch)),
        Contender::peer("PostGIS <->", &postgis, postgres(peers::POSTGIS_QUERY, places)),
        bench.nigh("nigh Knn, whole points", grpc("Knn", &whole_points, false), in_flight(32)),
    ];

    let ours = distances(&contenders[0], cities, places);
    for contender in &contenders[2..] {
        for (theirs, ours) in distances(contender, cities, places).iter().zip(&ours) {
            // Redis rounds places to about half a meter, and stops at its radius.
            let is_cut = contender.port == redis.port
                && ours.get(theirs.len()).is_some_and(|&next| next > 49_900.0);
            let agree = theirs.iter().zip(ours).all(|(a, b)| (a - b).abs() < 2.0);
            assert!(
                agree && (theirs.len() == 10 || is_cut),
                "{}: {theirs:?} is not {ours:?}",
                contender.name
            );
        }
    }
    compare("Ten nearest cities, 32 requests in flight", &contenders);
}

pub fn metrics(bench: &Bench) {
    compare_flags(
        bench,
        "Metrics",
        [("With metrics", &["--metrics-listen", "127.0.0.1:0"]), ("Without", &[])],
    );
}

/// What plain gRPC pays for sharing its port.
pub fn http(bench: &Bench) {
    compare_flags(
        bench,
        "Sharing the port with HTTP",
        [("By default", &[]), ("With `--no-http`", &["--no-http"])],
    );
}

/// Knn on two servers that differ only in their flags.
fn compare_flags(bench: &Bench, title: &str, kinds: [(&str, &[&str]); 2]) {
    let servers = kinds.map(|(_, flags)| Server::start_with(flags));
    let contenders = servers.iter().zip(kinds).map(|(server, (name, _))| {
        let set = bench.runtime.block_on(server.create("c", 2, Metric::Haversine));
        bench.runtime.block_on(set.load(bench.cities.iter().map(|city| point(&city.id, &city.at))));
        let connect = grpc("Knn", &bench.knn, false);
        Contender {
            name,
            port: port_of(server),
            pid: server.pid(),
            connect,
            loads: vec![Load::new(2, 32)],
        }
    });
    compare(title, &contenders.collect::<Vec<_>>());
}

/// A Count and a Scan of the ten nearest cities, against a Knn of them.
pub fn small_reads(bench: &Bench) {
    let collection = || bench.set.name.clone();
    let mut counts = Vec::new();
    let mut scans = Vec::new();
    for at in &bench.places[..20_000] {
        let tenth = bench.runtime.block_on(bench.set.k_nearest(at, 10))[9].distance;
        let filter = Some(ball(at, tenth));
        let count =
            CountRequest { collection: collection(), filter: filter.clone(), min_revision: 0 };
        let scan =
            ScanRequest { collection: collection(), filter, ids_only: true, min_revision: 0 };
        counts.push(grpc_request(&count));
        scans.push(grpc_request(&scan));
    }
    let loads = || vec![Load::new(2, 32)];
    let contenders = [
        bench.nigh("Knn", grpc("Knn", &bench.knn[..20_000], false), loads()),
        bench.nigh("Count", grpc("Count", &counts, false), loads()),
        bench.nigh("Scan", grpc("Scan", &scans, false), loads()),
    ];
    let all = measure(&contenders);
    table("Small reads", "Call | A second | Server CPU, µs | CPU against Knn");
    for (Contender { name, .. }, Figures { rate, cpu, .. }) in contenders.iter().zip(&all) {
        println!("| {name} | {} | {cpu:.1} | {:.2}× |", whole(*rate), cpu / all[0].cpu);
    }
}

pub fn nearest(bench: &Bench) {
    let request = |at: &[f64; 2]| {
        grpc_request(&NearestRequest { ids_only: true, ..bench.set.nearest_query(at) })
    };
    let requests: Vec<_> = bench.places.iter().map(request).collect();
    compare(
        "Nearest",
        &[
            bench.nigh(
                "One stream, 1,024 in flight",
                grpc("Nearest", &requests, true),
                vec![Load::new(1, 1024)],
            ),
            bench.nigh(
                "A call each, 32 in flight",
                grpc("Nearest", &requests, false),
                in_flight(32),
            ),
        ],
    );
}
