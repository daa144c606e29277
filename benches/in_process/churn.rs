//! Queries while every point keeps moving: in an `Index`, and through the server's write path.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use nigh::internals::{Action, Change, Database, Points, Schema, Settings, Time, snapshot_of};
use nigh::{Metric, Point, Snapshot};

use crate::common::{seconds, table, uniform, whole};
use crate::contenders::{ask_nigh, numbered};
use crate::queries::{MILLION, uniform_data};

const BATCH: usize = 1000;
const ROUNDS: u64 = 2;
/// The time between batches, for 100,000 moves a second and for as many as can be.
const PACES: [(&str, Duration); 2] =
    [("paced", Duration::from_millis(10)), ("flat out", Duration::ZERO)];

pub fn run() {
    table(
        "Queries while 1M points move, k = 10",
        "Writer | Moves a second | Moving, ns | Fresh tree, ns | Cost",
    );
    let data = uniform_data::<3>();
    let mut index = data.nigh();
    let fresh = data.nigh().snapshot();

    let published = Mutex::new(index.snapshot());
    let mut write = |points| {
        index.upsert(points).unwrap();
        *published.lock().unwrap() = index.snapshot();
    };
    for (how, pace) in PACES {
        let current = || published.lock().unwrap().clone();
        row(&format!("An `Index`, {how}"), pace, &mut write, current, &fresh);
    }

    let dir = tempfile::tempdir().unwrap();
    let database = Database::open(dir.path(), Settings::unlimited()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let commit = |action| runtime.block_on(database.write(Change::new("c", action))).unwrap();
    let schema = Schema::new(3, Metric::Euclidean).unwrap();
    let write = |points: Vec<Point>| {
        let mut columns = Points::new(schema);
        for point in points {
            columns.push(point.id.as_bytes(), point.coordinates, &[], Time::NEVER);
        }
        commit(Action::Upsert(columns));
    };
    commit(Action::Create(schema));
    write(data.points.iter().enumerate().map(numbered).collect());
    for (how, pace) in PACES {
        let current = || snapshot_of(database.logged("c").unwrap());
        row(&format!("The server's, synced, {how}"), pace, write, current, &fresh);
    }
}

/// Moves each point [`ROUNDS`] times with `write`, and meanwhile searches what `current` gives.
fn row(
    name: &str,
    pace: Duration,
    mut write: impl FnMut(Vec<Point>) + Send,
    current: impl Fn() -> Snapshot,
    fresh: &Snapshot,
) {
    let move_all = move || {
        let mut ids: Vec<usize> = (0..MILLION).collect();
        let mut due = Instant::now();
        for _ in 0..ROUNDS {
            fastrand::shuffle(&mut ids);
            let places = uniform::<3>(MILLION, fastrand::u64(..));
            for (ids, places) in ids.chunks(BATCH).zip(places.chunks(BATCH)) {
                due += pace;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                write(ids.iter().copied().zip(places).map(numbered).collect());
            }
        }
    };
    let queries = uniform::<3>(MILLION, 2);
    let mut times = [0.0; 2];
    let mut count = 0;
    let elapsed = seconds(|| {
        std::thread::scope(|scope| {
            let writer = scope.spawn(move_all);
            // Short turns on the moving and the fresh tree, so that both meet the same contention.
            for some in queries.chunks(200).cycle().take_while(|_| !writer.is_finished()) {
                let moving = current();
                let mut turns: Vec<_> = [&moving, fresh].into_iter().zip(&mut times).collect();
                fastrand::shuffle(&mut turns);
                for (snapshot, time) in turns {
                    let keep = |distance| _ = std::hint::black_box(distance);
                    *time += seconds(|| ask_nigh(snapshot, some, 10, keep));
                }
                count += some.len();
                std::thread::sleep(Duration::from_millis(1));
            }
        })
    });
    let rate = whole(ROUNDS as f64 * MILLION as f64 / elapsed);
    let [moving, fresh] = times.map(|time| time * 1e9 / count as f64);
    println!("| {name} | {rate} | {} | {} | {:.2}× |", whole(moving), whole(fresh), moving / fresh);
}
