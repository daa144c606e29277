//! SIGKILL at random moments. `NIGH_TEST_KILLS` sets how many.

use std::process::Stdio;
use std::time::Duration;

use fastrand::Rng;
use tonic::Code;

use crate::support::proto::*;
use crate::support::*;

/// The largest writer keeps merges and compactions going.
const SIZES: [u32; 3] = [1, 30, 4000];

/// The state of a writer's points after its write `number`. Odd writes move them all and even ones
/// delete half, so a partial write or a point back from deletion would show.
fn state(writer: usize, number: u32) -> Vec<Point> {
    let kept = (0..SIZES[writer]).filter(|at| number % 2 == 1 || at % 2 == 1);
    let moved = number.checked_sub(1 - number % 2);
    kept.filter_map(|at| Some(point(format!("{writer}-{at:04}"), &[moved?.into(), at.into()])))
        .collect()
}

/// Writes until the server is gone, and returns the number of the last acknowledged write.
async fn write_points(set: Handle, writer: usize, mut done: u32) -> u32 {
    loop {
        let outcome = match done % 2 {
            0 => set.upsert(state(writer, done + 1)).await.map(drop),
            _ => set
                .delete((0..SIZES[writer]).step_by(2).map(|at| format!("{writer}-{at:04}")))
                .await
                .map(drop),
        };
        if outcome.is_err() {
            return done;
        }
        done += 1;
    }
}

/// The same for a collection that is created, filled and deleted in turn.
async fn write_collections(set: Handle, mut done: u32) -> u32 {
    loop {
        let outcome = match done % 3 {
            0 => set.create(2, Metric::Manhattan).await.map(drop),
            1 => set.upsert(state(2, 2 * done + 1)).await.map(drop),
            _ => set.remove().await,
        };
        if outcome.is_err() {
            return done;
        }
        done += 1;
    }
}

/// The acknowledged write or the one after it, whichever gives what was found.
fn settled(acknowledged: u32, is_found: impl Fn(u32) -> bool) -> u32 {
    let found = (acknowledged..=acknowledged + 1).find(|&number| is_found(number));
    found.unwrap_or_else(|| panic!("what is stored is neither write {acknowledged} nor the next"))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_server_loses_nothing_that_it_acknowledged() {
    let (mut server, rng) = (Server::start(), &mut Rng::with_seed(0));
    server.create("c", 2, Metric::Euclidean).await;
    let (mut stored, mut cycle) = ([0; 3], 0);
    for _ in 0..setting("NIGH_TEST_KILLS", 8) {
        let writers = [0, 1, 2].map(|writer| {
            tokio::spawn(write_points(server.collection("c"), writer, stored[writer]))
        });
        let cycler = tokio::spawn(write_collections(server.collection("brief"), cycle));
        tokio::time::sleep(Duration::from_millis(rng.u64(20..400))).await;
        server.kill();
        let acknowledged = futures_util::future::try_join_all(writers).await.unwrap();
        cycle = cycler.await.unwrap();

        let mut starting =
            serve(&server.data_dir()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        tokio::time::sleep(Duration::from_micros(rng.u64(..60_000))).await;
        starting.kill().unwrap();
        starting.wait().unwrap();
        server.restart();

        let mut all = server.collection("c").all().await;
        for writer in 0..3 {
            let own: Vec<_> =
                all.extract_if(.., |point| point.id.starts_with(&format!("{writer}-"))).collect();
            stored[writer] = settled(acknowledged[writer], |number| own == state(writer, number));
        }
        let brief = server
            .collection("brief")
            .scan(ScanRequest::default())
            .await
            .map_err(|status| status.code());
        cycle = settled(cycle, |done| {
            brief
                == match done % 3 {
                    0 => Err(Code::NotFound),
                    1 => Ok(Vec::new()),
                    _ => Ok(state(2, 2 * done - 1)),
                }
        });
    }
    println!(
        "acknowledged writes {stored:?} and {cycle}; {} bytes on disk",
        disk_usage(&server.data_dir())
    );
    assert!(stored.iter().all(|&writes| writes > 1) && cycle > 2);
}
