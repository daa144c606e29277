//! Backups, restores, and the files that released versions wrote.

use std::fs;
use std::path::Path;
use std::process::Stdio;

use prost_types::Timestamp;
use rustix::process::Signal;
use serde_json::json;
use tempfile::tempdir;

use crate::support::proto::*;
use crate::support::*;

/// Every kind of change, and enough churn for a compaction. The fixtures hold what this writes, so
/// it must not change.
async fn write_sample(server: &Server) {
    server.create("gone", 1, Metric::Chebyshev).await.remove().await.unwrap();
    server.create("empty", 128, Metric::Manhattan).await;
    let space = server.create("space", 3, Metric::Euclidean).await;
    for round in 0..25 {
        space.load((0..400).map(|id| point(id, &[id.into(), round.into(), -0.5]))).await;
    }
    space.delete(0..100).await.unwrap();
    let places = server.create("places", 2, Metric::Haversine).await;
    let until = |seconds| Some(Timestamp { seconds, nanos: 7 });
    let attributes =
        json!({"name": "Zürich", "open": true, "floors": [1, 2.5], "owner": null, "more": {}});
    places
        .load([
            with(point("zürich", &[8.55, 47.37]), attributes),
            with(point("blank", &[-180.0, 90.0]), json!({})),
            Point { expire_time: until(200_000_000_000), ..point("later", &[0.0, 0.0]) },
            Point { expire_time: until(1), ..point("expired", &[1.0, 1.0]) },
        ])
        .await;
    server.create("last", 1, Metric::Chebyshev).await.remove().await.unwrap();
}

pub fn back_up(server: &Server, file: &Path) -> Result<String, String> {
    run(&[&"backup", &file, &"--server", &server.url()])
}

fn restore(file: &Path, dir: &Path) -> Result<String, String> {
    run(&[&"restore", &file, &"--data-dir", &dir])
}

/// Restores a backup into a directory beside it, and serves that.
pub fn serve_backup(file: &Path) -> Server {
    let dir = file.with_extension("dir");
    restore(file, &dir).unwrap();
    Server::spawn(&mut serve(&dir))
}

/// Both hold the same, and the next write gets the same revision.
async fn assert_same(copy: &Server, original: &Server) {
    assert!(copy.contents().await == original.contents().await);
    let next = async |server: &Server| server.collection("space").upsert([]).await.unwrap();
    assert_eq!(next(copy).await, next(original).await);
}

#[tokio::test]
async fn a_restore_gives_back_ids_attributes_expiry_and_revisions() {
    let server = Server::start();
    let dir = tempdir().unwrap();
    write_sample(&server).await;
    let file = dir.path().join("backup");
    let restored = dir.path().join("new/data");
    back_up(&server, &file).unwrap();
    restore(&file, &restored).unwrap();
    assert_same(&Server::spawn(&mut serve(&restored)), &server).await;
}

#[tokio::test]
async fn the_files_of_format_1_still_open() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/format-1");
    let dir = tempdir().unwrap();
    restore(&fixtures.join("backup"), dir.path()).unwrap();
    for dir in [dir, directory_of(&files(&fixtures.join("store")))] {
        let reference = Server::start();
        write_sample(&reference).await;
        assert_same(&Server::spawn(&mut serve(dir.path())), &reference).await;
    }
}

/// Run it for a new format only: `cargo test --test server write_fixtures -- --ignored`.
#[tokio::test]
#[ignore = "writes the fixtures of a new format to tests/data/new-format"]
async fn write_fixtures() {
    let fixtures = Path::new("tests/data/new-format");
    let mut server = Server::spawn(&mut serve(&fixtures.join("store")));
    write_sample(&server).await;
    back_up(&server, &fixtures.join("backup")).unwrap();
    server.signal(Signal::TERM);
    assert!(server.wait().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_taken_during_writes_is_of_one_moment() {
    let server = Server::start();
    let dir = tempdir().unwrap();
    let sets = [
        server.create("a", 1, Metric::Euclidean).await,
        server.create("b", 1, Metric::Euclidean).await,
    ];
    let write = async move |step: u32| {
        sets[step as usize % 2].load((0..20_000).map(|id| point(id, &[step.into()]))).await
    };
    write(0).await;
    write(1).await;
    let writer = tokio::spawn(async move {
        for step in 2..2000 {
            write(step).await;
        }
    });
    for round in 0..4 {
        let file = dir.path().join("backup");
        let restored = dir.path().join(round.to_string());
        back_up(&server, &file).unwrap();
        restore(&file, &restored).unwrap();
        let contents = Server::spawn(&mut serve(&restored)).contents().await;
        let steps = [0, 1].map(|at| contents[at].1[0].coordinates[0]);
        assert_eq!((steps[0] - steps[1]).abs(), 1.0);
        assert!((0..2).all(|at| {
            contents[at].1.iter().filter(|point| point.coordinates == [steps[at]]).count() == 20_000
        }));
    }
    writer.abort();
}

#[tokio::test]
async fn an_interrupted_backup_leaves_the_good_file() {
    let mut server = Server::start_with(&["--demo"]);
    let dir = tempdir().unwrap();
    let file = dir.path().join("backup");
    back_up(&server, &file).unwrap();
    let good = files(dir.path());
    server.create("more", 1, Metric::Euclidean).await;

    server.signal(Signal::STOP);
    let mut command = nigh();
    let mut backup = command
        .arg("backup")
        .arg(&file)
        .args(["--server", &server.url()])
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    eventually("the backup started", async || files(dir.path()).len() == 2).await;
    server.kill();
    assert!(!backup.wait().unwrap().success() && files(dir.path()) == good);
    assert!(back_up(&server, &file).unwrap_err().contains("cannot reach"));
}

#[tokio::test]
async fn a_restore_refuses_a_damaged_file_and_a_directory_with_data() {
    let mut server = Server::start_with(&["--demo"]);
    let dir = tempdir().unwrap();
    let file = dir.path().join("backup");
    let target = dir.path().join("target");
    back_up(&server, &file).unwrap();
    assert!(restore(&file, &server.data_dir()).unwrap_err().contains("in use"));
    server.kill();
    for occupied in [&server.data_dir(), dir.path()] {
        let before = files(occupied);
        assert!(
            restore(&file, occupied).unwrap_err().contains("holds data")
                && files(occupied) == before
        );
    }

    let good = fs::read(&file).unwrap();
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 1;
    let header = [&good[..12], &[2, 0, 0, 0]].concat();
    let newer = [&header[..], &crc32fast::hash(&header).to_le_bytes()].concat();
    for (bytes, cause) in [
        (&flipped[..], "a checksum fails"),
        (&good[..good.len() - 16], "unexpected end"),
        (&[&good[..], b"x"].concat(), "more follows"),
        (&newer, "format version 2"),
        (b"id,x,y\n", "not a nigh backup"),
    ] {
        fs::write(&file, bytes).unwrap();
        assert!(
            restore(&file, &target).unwrap_err().contains(cause) && !target.exists(),
            "{cause}"
        );
    }
}

/// Its NATS does not answer, so it serves just what it stored.
#[tokio::test]
async fn a_replicas_directory_of_format_2_still_opens() {
    let dir = directory_of(&files(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/format-2/store"),
    ));
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let nats = silent.local_addr().unwrap().to_string();
    let refusal =
        Server::try_spawn(serve(dir.path()).args(["--nats", &nats, "--nats-stream", "other"]));
    assert!(refusal.err().unwrap().contains("follows the stream \"nigh\""));
    let replica = Server::launch(dir.path(), &["--nats", &nats]);
    eventually("it had loaded", async || replica.try_contents().await.is_some()).await;
    assert_eq!(replica.collection("c").all().await, [point("a", &[1.0, 2.0])]);
}
