//! Synced writes, and what heavy work does to the latency of queries.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join_all;

use crate::common::{City, alternate, seconds, table, uniform, whole};
use crate::driver::{Load, drive};
use crate::protocols::{grpc, grpc_request};
use crate::reads::{Contender, compare, in_flight};
use crate::support::proto::{Metric, UpdateRequest, UpsertRequest};
use crate::support::{self, Prepared, Server, expression, patches, point, send, send_all, with};
use crate::{Bench, peers};

pub fn million_places() -> Vec<City> {
    let place = |(id, [x, y]): (usize, [f64; 2])| City {
        id: format!("{id:08}"),
        at: [360.0 * x - 180.0, 160.0 * y - 80.0],
        population: 0.0,
    };
    uniform(1_000_000, 1).into_iter().enumerate().map(place).collect()
}

pub fn prepare(places: &[City]) -> Vec<Prepared> {
    support::prepare("bulk", places.iter().map(|city| point(&city.id, &city.at)))
}

pub fn bulk(bench: &Bench) {
    let places = million_places();
    let runtime = &bench.runtime;
    let batches = prepare(&places);
    let commands = peers::geoadd(&places);
    let [ours, theirs] = alternate([
        &mut || {
            let server = Server::start();
            let set = runtime.block_on(server.create("bulk", 2, Metric::Haversine));
            let time = seconds(|| runtime.block_on(send_all(&server, &batches)));
            assert_eq!(runtime.block_on(set.describe()).unwrap().point_count, 1_000_000);
            time
        },
        &mut || peers::redis().send(&commands),
    ]);
    table(
        "Bulk load of 1M places",
        "nigh, synced, points a second | Redis GEOADD, not persisted | Ratio",
    );
    println!("| {} | {} | {:.2}× |", whole(1e6 / ours), whole(1e6 / theirs), theirs / ours);
}

pub fn upserts(bench: &Bench) {
    let rewrite = |city: &City| UpsertRequest {
        collection: "c".into(),
        points: vec![point(&city.id, &city.at)],
        ttl: None,
    };
    let mut requests: Vec<_> =
        bench.cities.iter().map(|city| grpc_request(&rewrite(city))).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut requests);
    let constant = peers::constant();
    let apart = vec![Load::new(64, 64)];
    for (title, loads) in
        [("64 connections", apart), ("shared connections", in_flight(64)[..3].to_vec())]
    {
        let connect = grpc("Knn", &bench.knn, false);
        let peer = Contender {
            name: "Constant tonic server",
            port: constant.port,
            pid: constant.pid(),
            connect,
            loads: loads.clone(),
        };
        let title = format!("One-point upserts from 64 clients on {title}");
        compare(
            &title,
            &[bench.nigh("nigh Upsert, synced", grpc("Upsert", &requests, false), loads), peer],
        );
    }
}

/// Each request moves one city and sets the same attributes, so each stores the same point.
pub fn updates(bench: &Bench) {
    let name = "updated";
    let moved = |city: &City| with(point(&city.id, &city.at), serde_json::json!({"free": true}));
    let set = bench.runtime.block_on(bench.server.create(name, 2, Metric::Haversine));
    bench.runtime.block_on(set.load(bench.cities.iter().map(moved)));
    let mut cities: Vec<_> = bench.cities.iter().collect();
    fastrand::Rng::with_seed(1).shuffle(&mut cities);
    let upsert = |city: &&City| {
        grpc_request(&UpsertRequest {
            collection: name.into(),
            points: vec![moved(city)],
            ttl: None,
        })
    };
    let updates = |only_if: Option<&str>| -> Vec<_> {
        let request = |city: &&City| UpdateRequest {
            collection: name.into(),
            only_if: only_if.map(expression),
            ..patches([moved(city)])
        };
        cities.iter().map(|city| grpc_request(&request(city))).collect()
    };
    let requests = [cities.iter().map(upsert).collect(), updates(None), updates(Some("free"))];
    let loads = || in_flight(64)[..2].to_vec();
    compare(
        "One-point updates from 64 clients",
        &[
            bench.nigh("Upsert", grpc("Upsert", &requests[0], false), loads()),
            bench.nigh("Update", grpc("Update", &requests[1], false), loads()),
            bench.nigh("Update with `only_if`", grpc("Update", &requests[2], false), loads()),
        ],
    );
    bench.runtime.block_on(set.remove()).unwrap();
}

/// Repeats a measurement, a few times at most, while a virtual machine's host takes its cores away.
fn undisturbed(measure: impl Fn() -> f64) -> f64 {
    let stolen_ticks = || -> u64 {
        let stat = std::fs::read_to_string("/proc/stat").unwrap();
        stat.split_whitespace().nth(8).unwrap().parse().unwrap()
    };
    let mut least_disturbed = (u64::MAX, 0.0);
    for _ in 0..8 {
        let before = stolen_ticks();
        let figure = measure();
        let stolen = stolen_ticks() - before;
        if stolen < least_disturbed.0 {
            least_disturbed = (stolen, figure);
        }
        if stolen == 0 {
            break;
        }
    }
    least_disturbed.1
}

/// Knn on the cities at 2,000 calls a second, while other work keeps both cores busy.
pub fn latency(bench: &Bench) {
    let Bench { server, runtime, .. } = bench;
    let batches = prepare(&million_places());
    let set = server.collection("bulk");
    let large_batch = set.batch_query(bench.places.as_flattened().repeat(4), 10);
    let small_batch = set.batch_query(bench.places.as_flattened().into(), 10);
    let paced = Load {
        pace: Duration::from_micros(500),
        duration: Duration::from_secs(1),
        ..Load::new(1, 32)
    };
    let turn = |work: &(dyn Fn() + Sync)| {
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let connect = grpc("Knn", &bench.knn, false);
            let port = crate::port_of(server);
            let done = &done;
            let queries = scope.spawn(move || {
                let outcome = drive(port, &connect, paced, |_, _| {});
                done.store(true, Relaxed);
                outcome.percentile(99)
            });
            scope.spawn(move || {
                // The heavy client stands for another machine, so it must not delay the queries.
                let thread = rustix::thread::gettid().as_raw_nonzero().to_string();
                assert!(
                    std::process::Command::new("chrt")
                        .args(["-i", "-p", "0", &thread])
                        .status()
                        .unwrap()
                        .success()
                );
                let _context = runtime.enter();
                while !done.load(Relaxed) {
                    work();
                }
            });
            queries.join().unwrap()
        })
    };
    let p99_during = |work: &(dyn Fn() + Sync)| undisturbed(|| turn(work));
    let rest = || std::thread::sleep(Duration::from_millis(50));
    runtime.block_on(set.create(2, Metric::Haversine)).unwrap();
    let [loading, merging, idle, batching, crowding] = alternate([
        &mut || p99_during(&|| runtime.block_on(send_all(server, &batches))),
        &mut || {
            undisturbed(|| {
                // What a load leaves converges on one tree in the background.
                runtime.block_on(send_all(server, &batches));
                std::thread::sleep(Duration::from_millis(500));
                turn(&rest)
            })
        },
        &mut || {
            std::thread::sleep(Duration::from_secs(2));
            p99_during(&rest)
        },
        &mut || p99_during(&|| runtime.block_on(send(server, "KnnBatch", large_batch.clone()))),
        &mut || {
            let many = || join_all((0..16).map(|_| send(server, "KnnBatch", small_batch.clone())));
            p99_during(&|| drop(runtime.block_on(many())))
        },
    ]);
    runtime.block_on(set.remove()).unwrap();
    table("Knn p99 at 2,000 calls a second", "During | p99, µs | Against idle");
    for (name, p99) in [
        ("Nothing", idle),
        ("A bulk load", loading),
        ("The merges after it", merging),
        ("Large batches", batching),
        ("Sixteen batches at once", crowding),
    ] {
        println!("| {name} | {} | {:.1}× |", whole(p99), p99 / idle);
    }
}
