//! SIGKILL at random moments. `NIGH_TEST_KILLS` sets how many.

use std::process::Stdio;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::try_join_all;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_server_loses_nothing_that_it_acknowledged() {
    let mut server = Server::start();
    let rng = &mut Rng::with_seed(0);
    // The largest keep merges and compactions going.
    let mut writers = vec![
        Writer::rewriting("one", 1),
        Writer::rewriting("few", 30),
        Writer::rewriting("many", 4000),
        Writer::fenced("fenced", 300),
        Writer::brief("brief", 4000),
    ];
    for _ in 0..setting("NIGH_TEST_KILLS", 8) {
        let writing: Vec<_> = writers.iter().map(|writer| writer.start(&server)).collect();
        tokio::time::sleep(Duration::from_millis(rng.u64(20..400))).await;
        server.kill();
        writers = try_join_all(writing).await.unwrap();

        let mut starting =
            serve(&server.data_dir()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        tokio::time::sleep(Duration::from_micros(rng.u64(..60_000))).await;
        starting.kill().unwrap();
        starting.wait().unwrap();
        server.restart();
        for writer in &mut writers {
            writer.check(&server).await;
        }
    }
    println!("{writers:?}; {} bytes on disk", disk_usage(&server.data_dir()));
    assert!(writers.iter().all(|writer| writer.done > 2));
}
