//! A real file system that fills up, mounted where only the server sees it.

use std::io::Write;
use std::path::{Path, PathBuf};

use tempfile::tempdir;
use tonic::{Code, Status};

use crate::serve_under;
use crate::support::proto::Metric;
use crate::support::*;

/// The server on a disk of 128 MiB, and the path by which this process reaches that disk.
fn on_small_disk(mount: &Path) -> (Server, PathBuf) {
    let script = format!("mount -t tmpfs -o size=128m small {} && exec \"$@\"", mount.display());
    let server = Server::spawn(&mut serve_under(
        &["unshare", "-rm", "sh", "-c", &script, "sh"],
        &mount.join("data"),
    ));
    let outside = format!("/proc/{}/root{}", server.pid(), mount.display());
    (server, outside.into())
}

async fn write_megabyte(set: &Handle, number: u32) -> Result<i64, Status> {
    set.upsert((0..1000).map(|id| point(1000 * number + id, &[id.into(); 128]))).await
}

#[tokio::test]
async fn writes_are_refused_while_the_disk_is_nearly_full_and_go_on_after() {
    let mount = tempdir().unwrap();
    let (server, disk) = on_small_disk(mount.path());
    let set = server.create("c", 128, Metric::Euclidean).await;
    let doomed = server.create("doomed", 128, Metric::Euclidean).await;
    write_megabyte(&set, 0).await.unwrap();
    write_megabyte(&doomed, 0).await.unwrap();

    let free = rustix::fs::statvfs(&disk).map(|stats| stats.f_bavail * stats.f_frsize).unwrap();
    let mut filler = std::fs::File::create(disk.join("filler")).unwrap();
    filler.write_all(&vec![1; free as usize - (4 << 20)]).unwrap();
    assert_fails(
        set.upsert([point("one", &[0.0; 128])]).await,
        Code::ResourceExhausted,
        &["disk", "--min-free-disk"],
    );
    assert_eq!(set.k_nearest(&[0.0; 128], 5000).await.len(), 1000);
    set.delete([0]).await.unwrap();
    doomed.remove().await.unwrap();

    filler.set_len(0).unwrap();
    write_megabyte(&set, 1).await.unwrap();
    let copy = directory_of(&files(&disk.join("data")));
    assert!(Server::spawn(&mut serve(copy.path())).contents().await == server.contents().await);
}

#[tokio::test]
async fn a_disk_that_the_server_fills_itself_is_usable_again_after_a_deletion() {
    let mount = tempdir().unwrap();
    let (server, _) = on_small_disk(mount.path());
    for _ in 0..3 {
        let set = server.collection("c");
        let mut stored = 0;
        eventually("there is room again", async || {
            set.create(128, Metric::Euclidean).await.is_ok()
        })
        .await;
        eventually("much fits again", async || {
            while write_megabyte(&set, stored).await.is_ok() {
                stored += 1;
            }
            stored >= 15
        })
        .await;
        assert_eq!(set.describe().await.unwrap().point_count, 1000 * i64::from(stored));
        set.remove().await.unwrap();
    }
}
