//! The rate of writes to 100,000 moving points, with 1,000 watchers and with none.

mod common;
#[path = "../tests/support/mod.rs"]
mod support;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use common::{alternate, in_town, median, table, uniform, whole};
use fastrand::Rng;
use futures_util::future::join_all;
use support::proto::{Metric, WatchRequest};
use support::{Handle, Server, ball, point};
use tokio::task::JoinSet;

const POINTS: usize = 100_000;
const RUN: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Heard {
    messages: AtomicUsize,
    /// From the sending of a write to the arrival of a message that has one of its points.
    delays: Mutex<Vec<f64>>,
}

/// Each point's expiry, an hour ahead, tells when it was written.
const HOUR: Duration = Duration::from_secs(3600);

/// Half follow their ten nearest, and half a fence of 500 m, which holds about 25 points.
async fn start_watchers(server: &Server, heard: &Arc<Heard>) -> JoinSet<()> {
    let set = server.collection("c");
    let mut watchers = JoinSet::new();
    for (index, at) in uniform(1000, 2).into_iter().map(in_town).enumerate() {
        let request = match index % 2 {
            0 => WatchRequest { query: at.into(), k: 10, ..Default::default() },
            _ => WatchRequest { filter: Some(ball(&at, 500.0)), ..Default::default() },
        };
        let set = set.clone();
        let heard = Arc::clone(heard);
        watchers.spawn(async move {
            let mut stream = set.watch(request).await.unwrap();
            stream.message().await.unwrap();
            heard.messages.fetch_add(1, Relaxed);
            while let Some(message) = stream.message().await.unwrap() {
                heard.messages.fetch_add(1, Relaxed);
                if let Some(expiry) =
                    message.updated.first().and_then(|found| found.point.as_ref()?.expire_time)
                {
                    let written = SystemTime::try_from(expiry).unwrap() - HOUR;
                    heard
                        .delays
                        .lock()
                        .unwrap()
                        .push(written.elapsed().unwrap().as_secs_f64() * 1e3);
                }
            }
        });
    }
    while heard.messages.load(Relaxed) < 1000 {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    heard.messages.store(0, Relaxed);
    watchers
}

/// Moves random points about 50 m from their homes, and returns the moves a second.
async fn move_points(set: &Handle, homes: &[[f64; 2]], writers: u64, batch: usize) -> f64 {
    let started = Instant::now();
    let writing = (0..writers).map(async |_| {
        let mut rng = Rng::new();
        let mut moves = 0;
        while started.elapsed() < RUN {
            let expire_time = Some((SystemTime::now() + HOUR).into());
            let moved = (0..batch).map(|_| {
                let id = rng.usize(..POINTS);
                let at = in_town(homes[id]).map(|value| value + rng.f64() / 1000.0);
                support::proto::Point { expire_time, ..point(id, &at) }
            });
            set.upsert(moved).await.unwrap();
            moves += batch;
        }
        moves
    });
    join_all(writing).await.into_iter().sum::<usize>() as f64 / started.elapsed().as_secs_f64()
}

fn main() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let server = Server::start();
    let homes = uniform::<2>(POINTS, 1);
    let set = runtime.block_on(server.create("c", 2, Metric::Haversine));
    runtime.block_on(set.load(homes.iter().enumerate().map(|(id, &at)| point(id, &in_town(at)))));

    table(
        "Watchers",
        "Writes | Moves a second, unwatched | With 1,000 watchers | Share | Messages a second | Median delay, ms",
    );
    for (name, writers, batch) in
        [("64 clients, one point each", 64, 1), ("4 clients, 1,000 points each", 4, 1000)]
    {
        let mut messages = Vec::new();
        let mut delays = Vec::new();
        let [alone, watched] = alternate([
            &mut || runtime.block_on(move_points(&set, &homes, writers, batch)),
            &mut || {
                runtime.block_on(async {
                    let heard = Arc::default();
                    let mut watchers = start_watchers(&server, &heard).await;
                    let rate = move_points(&set, &homes, writers, batch).await;
                    messages.push(heard.messages.load(Relaxed) as f64 / RUN.as_secs_f64());
                    watchers.shutdown().await;
                    delays.append(&mut heard.delays.lock().unwrap());
                    tokio::time::sleep(Duration::from_millis(300)).await;
                    rate
                })
            },
        ]);
        let figures =
            [alone, watched, 100.0 * watched / alone, median(messages), median(delays)].map(whole);
        println!(
            "| {name} | {} | {} | {}% | {} | {} |",
            figures[0], figures[1], figures[2], figures[3], figures[4]
        );
    }
}
