//! SIGKILL during writes.

use std::time::Duration;

use fastrand::Rng;

use crate::support::proto::*;
use crate::support::*;

/// Each write moves all of one writer's points to its own number, so a partial one would show.
fn batch(writer: usize, number: u32) -> impl Iterator<Item = Point> {
    (0..[1, 30, 4000][writer])
        .map(move |at| point(format!("{writer}-{at}"), &[number.into(), at.into()]))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_server_loses_nothing_that_it_acknowledged() {
    let (mut server, rng) = (Server::start(), &mut Rng::with_seed(0));
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.load((0..3).flat_map(|writer| batch(writer, 0))).await;
    let mut stored = [0; 3];
    for _ in 0..8 {
        let writers = [0, 1, 2].map(|writer| {
            let (set, mut acknowledged) = (server.collection("c"), stored[writer]);
            tokio::spawn(async move {
                while set.upsert(batch(writer, acknowledged + 1)).await.is_ok() {
                    acknowledged += 1;
                }
                acknowledged
            })
        });
        tokio::time::sleep(Duration::from_millis(rng.u64(50..400))).await;
        server.kill();
        let acknowledged = futures_util::future::try_join_all(writers).await.unwrap();
        server.restart();

        let mut found = server.collection("c").all().await;
        for writer in 0..3 {
            let mut own: Vec<_> =
                found.extract_if(.., |p| p.id.starts_with(&format!("{writer}-"))).collect();
            own.sort_by_key(|point| point.coordinates[1] as u32);
            stored[writer] = own[0].coordinates[0] as u32;
            assert!((acknowledged[writer]..=acknowledged[writer] + 1).contains(&stored[writer]));
            assert!(own.into_iter().eq(batch(writer, stored[writer])));
        }
    }
    assert!(stored.iter().all(|&writes| writes > 0));
}
