//! Long work beside programs that keep every core busy.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::Bench;
use crate::common::{alternate, seconds, table, whole};
use crate::driver::{Load, drive};
use crate::protocols::grpc;
use crate::support::proto::Metric;
use crate::support::{Server, point, run, send, send_all};
use crate::writes::{million_places, prepare};

/// Runs `work` while one thread a core spins.
fn beside_spinners(work: impl FnOnce() -> f64) -> f64 {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    std::hint::black_box(())
                }
            });
        }
        let time = work();
        done.store(true, Relaxed);
        time
    })
}

fn row(name: &str, work: &dyn Fn() -> f64) {
    let [alone, busy] = alternate([&mut || work(), &mut || beside_spinners(work)]);
    println!("| {name} | {} | {} | {:.1}× |", whole(1e3 * alone), whole(1e3 * busy), busy / alone);
}

pub fn compare(bench: &Bench) {
    let runtime = &bench.runtime;
    let places = million_places();
    let batches = prepare(&places);
    let mut file = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
    let lines = places.iter().map(|city| format!("{},{},{}\n", city.id, city.at[0], city.at[1]));
    write!(file, "id,lon,lat\n{}", lines.collect::<String>()).unwrap();

    table("Beside one busy program a core", "Work | Alone, ms | Beside them, ms | Cost");
    row("A bulk load of 1M places", &|| {
        let server = Server::start();
        runtime.block_on(server.create("bulk", 2, Metric::Haversine));
        seconds(|| runtime.block_on(send_all(&server, &batches)))
    });
    row("`nigh import` of them", &|| {
        let server = Server::start();
        seconds(|| run(&[&"import", &"bulk", &file.path(), &"--server", &server.url()]).unwrap())
    });

    let server = Server::start_with(&["--metrics-listen", "127.0.0.1:0"]);
    let set = runtime.block_on(server.create("bulk", 2, Metric::Haversine));
    runtime.block_on(send_all(&server, &batches));
    let metric = |series| server.metric(series).unwrap();
    let settle = || {
        while metric("nigh_segments{collection=\"bulk\"}") > 1.0
            || metric("nigh_dead_rows{collection=\"bulk\"}") > 0.0
        {
            std::thread::sleep(Duration::from_millis(50));
        }
    };
    settle();
    row("A merge of them", &|| {
        let before = metric("nigh_merge_seconds_sum");
        // This leaves a dead row, which a full merge reclaims once writes pause.
        let city = &places[0];
        runtime.block_on(set.upsert([point(&city.id, &city.at)])).unwrap();
        settle();
        metric("nigh_merge_seconds_sum") - before
    });
    let batch = set.batch_query(bench.places.as_flattened().repeat(8), 10);
    let batch_time = || seconds(|| runtime.block_on(send(&server, "KnnBatch", batch.clone())));
    row("`KnnBatch` of 800,000 queries", &batch_time);

    let cities = runtime.block_on(server.create("c", 2, Metric::Haversine));
    runtime.block_on(cities.load(bench.cities.iter().map(|city| point(&city.id, &city.at))));
    let port = crate::port_of(&server);
    row("The same, during 2,000 `Knn` calls a second", &|| {
        let done = AtomicBool::new(false);
        let requests = &bench.knn;
        let pace = Duration::from_micros(500);
        let paced = Load { pace, duration: Duration::from_millis(500), ..Load::new(1, 32) };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    drive(port, &grpc("Knn", requests, false), paced, |_, _| {});
                }
            });
            let time = batch_time();
            done.store(true, Relaxed);
            time
        })
    });
}
