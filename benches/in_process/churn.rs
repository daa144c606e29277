//! Queries while every point keeps moving, through the server's own write path.

use std::time::Duration;

use nigh::internals::{Action, Change, Database, DatabaseTuning, Limits, Metric, Role, View};

use crate::common::{seconds, table, uniform, whole};
use crate::contenders::{ask_nigh, numbered, view_of};
use crate::queries::MILLION;

const BATCH: usize = 1000;

pub fn run() {
    let dir = tempfile::tempdir().unwrap();
    let database =
        Database::open(Role::Standalone, dir.path(), DatabaseTuning::default(), Limits::NONE)
            .unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let write = |action| runtime.block_on(database.write(Change::new("c", action))).unwrap();
    let all = numbered(Metric::Euclidean, uniform::<3>(MILLION, 1).iter().enumerate());
    let fresh = view_of(&all);
    write(Action::Create(all.schema));
    write(Action::Upsert(all));

    let queries = uniform::<3>(MILLION, 2);
    let mut times = [0.0; 2];
    let mut count = 0;
    let mut trees = 0;
    let elapsed = seconds(|| {
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                let mut ids: Vec<usize> = (0..MILLION).collect();
                for round in 0..10 {
                    fastrand::shuffle(&mut ids);
                    for (ids, places) in
                        ids.chunks(BATCH).zip(uniform::<3>(MILLION, 10 + round).chunks(BATCH))
                    {
                        write(Action::Upsert(numbered(
                            Metric::Euclidean,
                            ids.iter().copied().zip(places),
                        )));
                    }
                }
            });
            // Short turns on the moving and the fresh tree, so that both meet the same contention.
            for some in queries.chunks(200).cycle().take_while(|_| !writer.is_finished()) {
                let moving = View::new(database.logged("c").unwrap());
                trees += moving.snapshot().segment_count() * some.len();
                let mut turns = [&moving, &fresh].into_iter().zip(&mut times).collect::<Vec<_>>();
                fastrand::shuffle(&mut turns);
                for (view, time) in turns {
                    *time += seconds(|| {
                        ask_nigh(view, some, 10, |distance| _ = std::hint::black_box(distance))
                    });
                }
                count += some.len();
                std::thread::sleep(Duration::from_millis(1));
            }
        })
    });
    table(
        "Queries while 1M points move ten times each, k = 10",
        "Moves a second | Trees | Moving, ns | Fresh tree, ns | Cost",
    );
    let [moving, fresh] = times.map(|time| time * 1e9 / count as f64);
    println!(
        "| {} | {:.1} | {} | {} | {:.2}× |",
        whole(1e7 / elapsed),
        trees as f64 / count as f64,
        whole(moving),
        whole(fresh),
        moving / fresh
    );
}
