//! A default release build against this native one, on batches, where the search is all the work.

use std::process::Command;

use tempfile::tempdir;

use crate::Bench;
use crate::common::{alternate, option, seconds, table, uniform};
use crate::support::proto::Metric;
use crate::support::{Server, call, point, serve};

pub fn compare(Bench { runtime, .. }: &Bench) {
    let Some(program) = option("default-build") else {
        return println!("\n`benches/run builds` compares a default build with a native one.");
    };
    let dir = tempdir().unwrap();
    let servers =
        [Server::spawn(Command::new(program).args(serve(dir.path()).get_args())), Server::start()];
    table("A default build against a native one", "Data | k | Default, ms | Native, ms | Cost");
    for (dimensions, queries) in [(3, 200_000), (8, 20_000)] {
        let name = format!("d{dimensions}");
        let values = uniform::<8>(1_200_000, 1);
        for server in &servers {
            let points =
                values[..1_000_000].iter().enumerate().map(|(id, at)| point(id, &at[..dimensions]));
            runtime.block_on(async {
                server.create(&name, dimensions, Metric::Euclidean).await.load(points).await
            });
        }
        // Until both have one tree.
        std::thread::sleep(std::time::Duration::from_secs(4));
        for (k, count) in [(1, queries), (10, queries), (100, queries / 10)] {
            let coordinates = values[1_000_000..][..count].iter().flat_map(|at| &at[..dimensions]);
            let request =
                servers[0].collection(&name).batch_query(coordinates.copied().collect(), k);
            let time = |server: &Server| {
                1e3 * seconds(|| {
                    runtime
                        .block_on(call(
                            server.channel(),
                            "KnnBatch",
                            tonic::Request::new(request.clone()),
                        ))
                        .unwrap()
                })
            };
            let [default, native] =
                alternate([&mut || time(&servers[0]), &mut || time(&servers[1])]);
            println!(
                "| 1M uniform {dimensions}-D | {k} | {default:.0} | {native:.0} | {:.2}× |",
                default / native
            );
        }
    }
}
