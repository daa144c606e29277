//! Nodes that are missing, cut off or paused.

use std::time::Duration;

use rustix::process::Signal;
use tonic::{Code, Status};

use super::followers::Mirror;
use super::{knows_of, nodes, shard, shards};
use crate::group::points;
use crate::proxy::Proxy;
use crate::support::nats::Nats;
use crate::support::proto::*;
use crate::support::zones::{read_through, rectangle};
use crate::support::*;

/// By `xxhash.xxh3_64_intdigest` in Python, one id in each third of the hashes.
const IDS: [&str; 3] = ["taxi-0", "taxi-2", "taxi-3"];

fn lacks<T>(outcome: Result<T, Status>, range: &str) {
    assert_fails(outcome, Code::Unavailable, &[&format!("no live node has the range {range}")]);
}

#[tokio::test]
async fn reads_that_need_a_missing_range_fail_and_name_it() {
    let nats = Nats::start(1);
    let mut servers = shards(&nats.urls(), "1/3 2/3 3/3 3/3");
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    set.upsert(IDS.map(|id| point(id, &[1.0, 1.0]))).await.unwrap();
    let url = servers[0].url();
    eventually("each node told of its point", async || {
        nodes(&servers[0]).await.nodes.iter().map(|node| node.point_count).eq([1; 4])
    })
    .await;
    let listed = nodes(&servers[0]).await;
    assert_eq!(listed.ranges_without_spare, ["1/3", "2/3"]);
    assert_eq!((&listed.nodes[0].address, listed.nodes[0].answering), (&servers[0].address, true));
    let table = run(&[&"cluster", &"--server", &url, &"--format", &"csv"]).unwrap();
    assert!(
        table.contains(&format!("2/3,{},serving,false,1,2,0,0", servers[1].address)),
        "{table}"
    );
    assert_eq!(servers[0].metric("nigh_cluster_ranges_without_spare"), Some(2.0));
    let mut watch = Mirror::new(&set, WatchRequest::default()).await;
    watch.change().await.unwrap();

    servers[1].kill();
    lacks(set.knn(set.query(&[0.0, 0.0], 1)).await, "2/3");
    lacks(set.nearest(vec![set.nearest_query(&[0.0, 0.0])]).await, "2/3");
    lacks(set.knn_batch(set.batch_query(vec![0.0; 2], 1)).await, "2/3");
    lacks(set.scan(ScanRequest::default()).await, "2/3");
    lacks(set.count(Filter::default()).await, "2/3");
    lacks(set.describe().await, "2/3");
    lacks(set.get([IDS[1]]).await, "2/3");
    lacks(set.events(None).await, "2/3");
    lacks(watch.change().await, "2/3");
    lacks(set.client.clone().backup(BackupRequest {}).await, "2/3");
    assert!(servers[0].metric("nigh_failed_parts_total") > Some(0.0));
    let unknown = set.delete([IDS[1]]).await;
    assert_fails(unknown, Code::Unavailable, &["took effect at revision 3", "range 2/3"]);

    // What needs only the other ranges works, and so does a write that returns no count.
    assert_eq!(set.get([IDS[2], IDS[0]]).await.unwrap().len(), 2);
    assert_eq!(set.delete([IDS[2]]).await.unwrap().deleted_count, 1);
    assert_eq!(set.upsert([point(IDS[1], &[2.0, 2.0])]).await.unwrap(), 5);
    assert_eq!(run(&[&"health", &"--server", &url]).unwrap(), "SERVING\n");
    knows_of(&servers[0], 3).await;
    assert_eq!(nodes(&servers[0]).await.missing_ranges, ["2/3"]);
    assert_eq!(servers[0].metric("nigh_cluster_missing_ranges"), Some(1.0));
    assert!(run(&[&"cluster", &"--server", &url]).unwrap_err().contains("no serving node has 2/3"));

    // Once the node is known to be gone, a write that could not be answered is not made.
    lacks(set.delete_where(expression("TRUE")).await, "2/3");
    servers[1].restart();
    assert_eq!(set.all().await.len(), 2);
}

#[tokio::test]
async fn calls_move_off_a_node_that_is_paused_cut_off_or_stopped() {
    let nats = Nats::start(1);
    let proxy = Proxy::to(&nats.addresses[0]);
    let front = shard(&nats.urls(), "1/2");
    let mut first = shard(&proxy.url, "2/2");
    let set = front.create("c", 2, Metric::Euclidean).await;
    set.upsert_zones([rectangle("z", [-1.0, -1.0, 1e6, 1e6])]).await.unwrap();
    let mut watch = Mirror::new(&set, WatchRequest::default()).await;
    let mut events = set.events(None).await.unwrap();
    let mut written = 0;
    let mut check = async || {
        let revision = set.upsert(points(written..written + 20, 0)).await.unwrap();
        let told = read_through(&mut events, revision).await.unwrap().0;
        assert!(
            told.iter().map(|it| it.point.clone().unwrap()).eq(points(written..written + 20, 0))
        );
        written += 20;
        assert_eq!(set.count(Filter::default()).await.unwrap(), written as usize);
        while watch.answer.len() < written as usize {
            assert_eq!(watch.change().await.unwrap().updated, []);
        }
    };
    check().await;

    // Each time, the lasting calls are on the node that fails, since it was the only one.
    let second = shard(&nats.urls(), "2/2");
    proxy.cut();
    check().await;
    proxy.restore();
    eventually("it followed again", async || nodes(&front).await.ranges_without_spare == ["1/2"])
        .await;
    second.signal(Signal::STOP);
    check().await;
    drop(second);
    let mut third = shard(&nats.urls(), "2/2");
    first.signal(Signal::TERM);
    assert!(first.wait().success());
    check().await;

    // A replica with all the points stands in for any range.
    let _whole = shard(&nats.urls(), "1/1");
    third.kill();
    check().await;
}

#[tokio::test]
async fn reads_and_backups_go_on_while_nats_is_down() {
    let mut nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/2 2/2");
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    set.upsert(points(0..50, 0)).await.unwrap();
    assert_eq!(set.all().await.len(), 50);
    nats.kill(0);
    servers[0].until_it_logs("writes are unavailable").await;
    // Longer than a silent node is remembered while NATS works.
    tokio::time::sleep(Duration::from_secs(11)).await;
    let scratch = tempfile::tempdir().unwrap();
    let restored = super::snapshots::standalone_from(&servers[1], scratch.path());
    assert_eq!(restored.contents().await, servers[0].contents().await);
}

#[tokio::test]
async fn a_data_directory_keeps_to_its_range() {
    let nats = Nats::start(1);
    let urls = nats.urls();
    let mut servers = shards(&urls, "1/2 2/2 1/1");
    let set = servers[1].create("c", 2, Metric::Euclidean).await;
    set.upsert(points(0..50, 0)).await.unwrap();
    let refusal = |server: &Server, flags: &[&str]| {
        let before = files(&server.data_dir());
        let log = Server::try_spawn(serve(&server.data_dir()).args(flags)).err().unwrap();
        assert!(files(&server.data_dir()) == before);
        log
    };
    servers[0].kill();
    servers[2].kill();
    for (at, flags, cause) in [
        (
            0,
            &["--nats", &urls, "--shard", "2/2"][..],
            "holds the range 1/2, and not 2/2; give the --shard",
        ),
        (0, &["--nats", &urls, "--shard", "1/3"], "holds the range 1/2, and not 1/3"),
        (0, &["--nats", &urls], "holds the range 1/2, and not 1/1"),
        (0, &[], "belongs to a replica"),
        (2, &["--nats", &urls, "--shard", "1/2"], "holds the range 1/1, and not 1/2"),
    ] {
        assert!(refusal(&servers[at], flags).contains(cause), "{cause}");
    }
    let scratch = tempfile::tempdir().unwrap();
    let salvaged =
        run(&[&"salvage", &scratch.path().join("part"), &"--data-dir", &servers[0].data_dir()]);
    assert!(salvaged.unwrap_err().contains("only the range 1/2"));
    for (flag, value) in
        [("--shard", "0/2"), ("--shard", "3/2"), ("--shard", "2"), ("--advertise", "host")]
    {
        assert!(
            run(&[&"serve", &"--nats", &urls, &flag, &value]).unwrap_err().contains("expected")
        );
    }
    assert!(run(&[&"serve", &"--shard", &"1/2"]).unwrap_err().contains("--nats"));
    servers[0].restart();
    assert_eq!(set.all().await.len(), 50);
}

#[tokio::test]
async fn a_node_at_the_address_of_another_does_not_answer_for_it() {
    let nats = Nats::start(1);
    let servers = shards(&nats.urls(), "1/3 2/3");
    let stranger = Server::start();
    stranger.create("c", 2, Metric::Euclidean).await;
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    for address in [&servers[1].address, &stranger.address] {
        let _misled =
            Server::start_with(&["--nats", &nats.urls(), "--shard", "3/3", "--advertise", address]);
        assert_fails(
            set.count(Filter::default()).await,
            Code::Unavailable,
            &["3/3", "has another range"],
        );
    }
}

#[tokio::test]
async fn a_full_shard_also_refuses_the_points_of_other_ranges() {
    let nats = Nats::start(1);
    let start = |range| {
        Server::start_with(&[
            "--nats",
            &nats.urls(),
            "--shard",
            range,
            "--max-point-memory",
            "1MiB",
        ])
    };
    let servers = ["1/3", "2/3", "3/3"].map(start);
    let set = servers[0].create("c", 2, Metric::Euclidean).await;
    let mut stored = 0;
    for step in [1000, 10, 1] {
        while set.upsert(points(stored..stored + step, 0)).await.is_ok() {
            stored += step;
        }
    }
    for id in IDS {
        let refused = set.upsert([point(id, &[0.0, 0.0])]).await;
        assert_fails(refused, Code::ResourceExhausted, &["--max-point-memory"]);
    }
    let own = nodes(&servers[0]).await.nodes[0].point_count as f64;
    assert!((2.8..3.2).contains(&(f64::from(stored) / own)), "{stored} points, and {own} here");
}

#[tokio::test]
async fn a_node_that_others_cannot_reach_at_its_address_is_reported() {
    let nats = Nats::start(1);
    let first = shard(&nats.urls(), "1/2");
    let nowhere = format!("{}:50051", own_loopback());
    // At the second address, the wrong node answers.
    for address in [&nowhere, &first.address] {
        let second =
            Server::start_with(&["--nats", &nats.urls(), "--shard", "2/2", "--advertise", address]);
        for server in [&first, &second] {
            eventually("it was listed as unreachable", async || {
                let listed = nodes(server).await;
                listed.nodes.iter().map(|it| it.unreachable).eq([false, true])
                    && listed.missing_ranges == ["2/2"]
            })
            .await;
            let refusal = run(&[&"cluster", &"--server", &server.url()]).unwrap_err();
            assert!(refusal.contains(&format!("cannot reach 2/2 at {address}")), "{refusal}");
        }
        assert_eq!(first.metric("nigh_cluster_unreachable_nodes"), Some(1.0));
        assert_eq!(first.metric("nigh_cluster_missing_ranges"), Some(1.0));
        assert!(first.log().contains("check its --advertise"));
        drop(second);
        knows_of(&first, 1).await;
    }
    let _reachable = shard(&nats.urls(), "2/2");
    knows_of(&first, 2).await;
    tokio::time::sleep(Duration::from_secs(2)).await;
    run(&[&"cluster", &"--server", &first.url()]).unwrap();
}
