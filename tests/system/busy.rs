//! Sharing a core with another program.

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
