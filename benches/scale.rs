//! The real server with many points: memory, disk, restarts and the cost of small calls.

mod common;
#[path = "../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use common::{median, option, rounds, seconds, table, uniform, wants, whole};
use fastrand::Rng;
use support::proto::Metric;
use support::{Handle, Server, cpu_seconds, disk_usage, memory, point};

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let sizes = option("points").unwrap_or("100000,1000000,10000000".into());
    let sizes: Vec<usize> = sizes.split(',').map(|size| size.parse().unwrap()).collect();
    if wants("sizes") {
        table(
            "At scale",
            "Points | Memory, bytes a point | Peak in load | Peak in restart | Disk, bytes a point \
             | Restart, s | kiddo's build, s | One-point upsert, µs | First message of an endless Knn, µs",
        );
        for &size in &sizes {
            at_size(size, Metric::Euclidean).await;
        }
        if sizes.contains(&10_000_000) {
            at_size(10_000_000, Metric::Haversine).await;
        }
    }
    if wants("churn") {
        churn().await;
    }
}

fn place(rng: &mut Rng, metric: Metric) -> Vec<f64> {
    match metric {
        Metric::Haversine => {
            vec![360.0 * rng.f64() - 180.0, (2.0 * rng.f64() - 1.0).asin().to_degrees()]
        }
        _ => vec![rng.f64(), rng.f64(), rng.f64()],
    }
}

async fn load(set: &Handle, rng: &mut Rng, metric: Metric, ids: impl Iterator<Item = usize>) {
    set.load(ids.map(|id| point(format!("{id:08}"), &place(rng, metric)))).await;
}

/// Waits out the pause after which trees converge, and then until the server is idle.
async fn settle(server: &Server, size: usize) {
    tokio::time::sleep(Duration::from_micros(size as u64) + Duration::from_secs(1)).await;
    loop {
        let before = cpu_seconds(server.pid());
        tokio::time::sleep(Duration::from_secs(2)).await;
        if cpu_seconds(server.pid()) - before < 0.05 {
            return;
        }
    }
}

async fn median_micros(mut call: impl AsyncFnMut()) -> String {
    let mut times = Vec::new();
    for _ in 0..500 {
        let started = Instant::now();
        call().await;
        times.push(started.elapsed().as_secs_f64() * 1e6);
    }
    whole(median(times))
}

async fn at_size(size: usize, metric: Metric) {
    let mut server = Server::start();
    let rng = &mut Rng::with_seed(1);
    let set = server.create("c", place(rng, metric).len(), metric).await;
    load(&set, rng, metric, 0..size).await;
    settle(&server, size).await;
    let [resident, load_peak] = ["VmRSS", "VmHWM"].map(|figure| memory(server.pid(), figure));
    let disk = disk_usage(&server.data_dir()) as f64;

    let first_message = median_micros(async || {
        let endless = set.query(&place(rng, metric), i32::MAX);
        set.client.clone().knn(endless).await.unwrap().into_inner().message().await.unwrap();
    });
    let first_message = first_message.await;
    settle(&server, 0).await;
    let upsert = median_micros(async || {
        let id = rng.usize(..size);
        load(&set, rng, metric, id..id + 1).await;
    });
    let upsert = upsert.await;

    let mut restarts = Vec::new();
    let mut builds = Vec::new();
    let mut restart_peak = 0f64;
    for _ in 0..if size > 10_000_000 { 1 } else { rounds().min(3) } {
        server.kill();
        let positions = uniform::<3>(size, 1);
        builds.push(seconds(|| {
            kiddo::ImmutableKdTree::<f64, 3>::new_from_slice(&positions).unwrap()
        }));
        restarts.push(seconds(|| server.restart()));
        restart_peak = restart_peak.max(memory(server.pid(), "VmHWM"));
        assert_eq!(server.collection("c").describe().await.unwrap().point_count, size as i64);
    }
    let bytes = [resident, load_peak, restart_peak, disk].map(|bytes| whole(bytes / size as f64));
    let kind = if metric == Metric::Haversine { "geographic" } else { "3-D" };
    println!(
        "| {} {kind} | {} | {:.2} | {:.2} | {upsert} | {first_message} |",
        whole(size as f64),
        bytes.join(" | "),
        median(restarts),
        median(builds),
    );
}

/// Moves 1M points 30 times each. Their live data is 32 bytes a point.
async fn churn() {
    const SIZE: usize = 1_000_000;
    table("Churn", "Times each point was written | Highest disk ÷ live data | Highest memory, MB");
    let server = Server::start();
    let rng = &mut Rng::with_seed(2);
    let set = server.create("c", 3, Metric::Euclidean).await;
    for stage in 0..3 {
        let mut disk = 0;
        let mut resident = 0f64;
        for batch in 0..1000 {
            load(&set, rng, Metric::Euclidean, (batch % 100..SIZE).step_by(100)).await;
            disk = disk.max(disk_usage(&server.data_dir()));
            resident = resident.max(memory(server.pid(), "VmRSS"));
        }
        let ratio = disk as f64 / (32 * SIZE) as f64;
        println!(
            "| {} to {} | {ratio:.1}× | {} |",
            10 * stage + 1,
            10 * stage + 10,
            whole(resident / 1e6)
        );
    }
}
