//! Sharing the cores: with another program, and between long work and short queries.

use std::process::Command;

use tempfile::tempdir;
use tonic::Request;

use crate::serve_under;
use crate::support::proto::Metric;
use crate::support::*;

/// This compares processor time, and not speed: a fair share is the same on any machine.
#[tokio::test]
async fn long_work_gets_its_share_of_a_core_that_another_program_keeps_busy() {
    let cores = rustix::thread::sched_getaffinity(None).unwrap();
    let core = (0..).find(|&core| cores.is_set(core)).unwrap().to_string();
    let dir = tempdir().unwrap();
    let server = Server::spawn(&mut serve_under(&["taskset", "-c", &core], dir.path()));
    let set = server.create("c", 64, Metric::Euclidean).await;
    let mut rng = fastrand::Rng::with_seed(0);
    set.load((0..20_000).map(|id| point(id, &[(); 64].map(|()| rng.f64())))).await;
    let batch = set.batch_query((0..64 * 20_000).map(|_| rng.f64()).collect(), 1);

    let mut command = Command::new("taskset");
    command.args(["-c", &core, "prlimit", "--cpu=60", "sh", "-c", "while :; do :; done"]);
    let mut other = command.spawn().unwrap();
    let before = cpu_seconds(server.pid());
    tokio::select! {
        _ = async { loop { call(server.channel(), "KnnBatch", Request::new(batch.clone())).await.unwrap() } } => {}
        () = async { while cpu_seconds(other.id()) < 3.0 { tokio::time::sleep(std::time::Duration::from_millis(50)).await } } => {}
    }
    let share = (cpu_seconds(server.pid()) - before) / cpu_seconds(other.id());
    other.kill().and_then(|()| other.wait()).unwrap();
    assert!(share > 0.5, "the server got {share:.2} times the other program's processor time");
}

/// The cores that each thread with this name may use, and those of the process.
fn allowed_cores(server: &Server, name: &str) -> (Vec<u32>, u32) {
    let count = |id: &str| {
        let thread = rustix::process::Pid::from_raw(id.parse().unwrap());
        rustix::thread::sched_getaffinity(thread).map(|cores| cores.count())
    };
    let threads = std::fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap().flatten();
    let named = threads.filter(|thread| {
        std::fs::read_to_string(thread.path().join("comm")).is_ok_and(|its| its.trim() == name)
    });
    let counts = named.flat_map(|thread| count(thread.file_name().to_str().unwrap())).collect();
    (counts, count(&server.pid().to_string()).unwrap())
}

#[tokio::test]
async fn long_work_leaves_a_core_to_short_queries_for_as_long_as_they_come() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let (merging, all) = allowed_cores(&server, "nigh-merge");
    assert!(all > 1, "this test needs two cores");
    assert!(!merging.is_empty() && merging.iter().all(|&cores| cores == all));

    eventually("a core was reserved", async || {
        futures_util::future::join_all((0..20).map(|_| set.k_nearest(&[0.0], 1))).await;
        allowed_cores(&server, "nigh-merge").0.iter().all(|&cores| cores < all)
    })
    .await;
    eventually("it was given back", async || allowed_cores(&server, "nigh-merge").0 == merging)
        .await;
}
