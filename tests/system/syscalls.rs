//! What the server asks of the kernel, and what it does when the kernel fails it.

use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::Signal;
use tempfile::{NamedTempFile, tempdir};
use tonic::Code;

use crate::serve_under;
use crate::support::proto::Metric;
use crate::support::*;

/// `strace` on a running server, until this is dropped.
struct Trace(Child, NamedTempFile);

impl Trace {
    async fn attach(server: &Server, options: &[&str]) -> Self {
        let log = NamedTempFile::new().unwrap();
        let pid = server.pid().to_string();
        let mut strace = Command::new("strace");
        strace.args(["-f", "-p", &pid, "-o"]).arg(log.path()).args(options).stderr(Stdio::null());
        let trace = Self(strace.spawn().expect("these tests need strace"), log);
        let is_traced = |task: std::fs::DirEntry| {
            !std::fs::read_to_string(task.path().join("status"))
                .unwrap_or_default()
                .contains("TracerPid:\t0\n")
        };
        eventually("strace is attached", async || {
            std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten().all(is_traced)
        })
        .await;
        trace
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[tokio::test]
async fn each_write_is_synced_before_it_is_acknowledged() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let trace = Trace::attach(
        &server,
        &["-y", "-s", "100000", "-e", "trace=pwrite64,fdatasync,write,writev,sendto,sendmsg"],
    )
    .await;
    let mut revisions = Vec::new();
    for round in 0..20 {
        revisions.push(set.upsert([point(format!("marker{round}!"), &[0.0])]).await.unwrap());
    }
    set.describe().await.unwrap();
    let log = std::fs::read_to_string(trace.1.path()).unwrap();

    let mut lines = log.lines();
    for (round, revision) in revisions.into_iter().enumerate() {
        // The gRPC message that holds only the revision, as strace spells it.
        let spelt = match revision {
            9..=13 => format!("\\{}", &"tnvfr"[revision as usize - 9..][..1]),
            _ => format!("\\{revision:o}"),
        };
        let is_reply = |line: &str| {
            line.contains("socket:")
                && [r"\0", "\""]
                    .iter()
                    .any(|next| line.contains(&format!(r"\0\0\0\0\2\10{spelt}{next}")))
        };
        type Step<'a> = (&'a str, &'a dyn Fn(&str) -> bool);
        let steps: [Step; 3] = [
            ("written", &|line| {
                line.contains("pwrite64(")
                    && line.contains("sled/db>")
                    && line.contains(&format!("marker{round}!"))
            }),
            ("being synced", &|line| line.contains("fdatasync(") && line.contains("sled/db>")),
            ("acknowledged", &is_reply),
        ];
        let mut is_synced = false;
        for (step, matches) in steps {
            let found = lines.any(|line| {
                is_synced |=
                    step != "written" && line.contains("fdatasync") && line.ends_with("= 0");
                matches(line)
            });
            assert!(found, "write {round} was not {step} in its turn");
        }
        assert!(is_synced, "write {round} was acknowledged before its sync returned");
    }
    let syncs = log.matches("fdatasync(").count();
    assert!(syncs < 30, "20 small writes took {syncs} syncs");
}

#[tokio::test]
async fn after_an_io_error_nothing_is_acknowledged_and_nothing_hangs() {
    for fault in [
        "fdatasync:error=EIO",
        "pwrite64:error=EIO",
        "pwrite64:error=ENOSPC",
        "sync_file_range:error=EIO",
    ] {
        for size in [1, 50_000] {
            let mut server = Server::start_with(&["--write-timeout", "2s"]);
            let set = server.create("c", 1, Metric::Euclidean).await;
            set.load([point("safe", &[0.0])]).await;
            let trace = Trace::attach(&server, &["-e", &format!("inject={fault}")]).await;
            assert_fails(
                set.upsert((0..size).map(|id| point(id, &[1.0]))).await,
                Code::Unavailable,
                &[],
            );
            drop(trace);

            assert_fails(set.upsert([point("late", &[2.0])]).await, Code::Unavailable, &[]);
            assert_eq!(set.all().await, [point("safe", &[0.0])], "{fault}");
            run(&[
                &"backup",
                &tempdir().unwrap().path().join("backup"),
                &"--server",
                &server.url(),
            ])
            .unwrap();
            server.signal(Signal::TERM);
            server.wait();
            server.restart();
            let set = server.collection("c");
            assert!(
                [1, 1 + size].contains(&set.all().await.len())
                    && set.get(["safe", "late"]).await.unwrap().len() == 1
            );
            set.load([point("again", &[3.0])]).await;
        }
    }
}

#[tokio::test]
async fn a_disk_that_hangs_fails_writes_in_time_and_holds_up_no_read() {
    let server = Server::start_with(&["--write-timeout", "300ms"]);
    let set = server.create("c", 1, Metric::Euclidean).await;
    let _trace = Trace::attach(&server, &["-e", "inject=fdatasync:delay_enter=600s"]).await;
    assert_fails(set.upsert([point(1, &[0.0])]).await, Code::Unavailable, &["--write-timeout"]);
    assert_eq!(set.all().await, []);
}

/// At these sizes, sled's file shrinks and grows while writes are queued. This shows that the waiting
/// in `store::truncation` ends. The deadlock that it prevents is too rare to be shown here.
#[tokio::test]
async fn rewrites_on_a_slow_disk_finish() {
    let slow = ["-e", "trace=fdatasync", "-e", "inject=fdatasync:delay_enter=200ms"];
    let slow = [&["strace", "-D", "-f", "--seccomp-bpf", "-o", "/dev/null"][..], &slow].concat();
    let attributes = serde_json::json!({"a": "x".repeat(60_000)});
    let rewrite = async |count: u32| {
        let dir = tempdir().unwrap();
        let server = Server::spawn(&mut serve_under(&slow, dir.path()));
        let set = server.create("c", 1, Metric::Euclidean).await;
        for _ in 0..5 {
            let points = (0..count).map(|id| with(point(id, &[0.0]), attributes.clone()));
            set.upsert(points).await.unwrap();
        }
    };
    futures_util::future::join_all([52, 58, 60, 62].map(rewrite)).await;
}

#[tokio::test]
async fn health_is_not_serving_while_the_store_loads() {
    let dir = tempdir().unwrap();
    let address =
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let slow = ["strace", "-D", "-f", "-o", "/dev/null", "-e", "inject=fdatasync:delay_enter=2s"];
    let command = serve_under(&slow, Path::new(dir.path()));
    let words =
        command.get_args().map(|word| if word == "127.0.0.1:0" { address.as_ref() } else { word });
    let mut command = Command::new("strace");
    command.args(words);
    let starting = std::thread::spawn(move || Server::spawn(&mut command));

    let health = || run(&[&"health", &"--server", &format!("http://{address}")]);
    eventually("it says that it is loading", async || {
        health().is_err_and(|message| message.contains("loading"))
    })
    .await;
    let _server = starting.join().unwrap();
    assert_eq!(health().unwrap(), "SERVING\n");
}

#[tokio::test]
async fn a_second_start_whose_first_lock_does_not_hold_leaves_the_live_store_alone() {
    let mut server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let as_on_nfs = ["strace", "-D", "-f", "-o", "/dev/null", "-e", "inject=flock:retval=0:when=1"];
    let refusal = Server::try_spawn(&mut serve_under(&as_on_nfs, &server.data_dir())).err();
    assert!(refusal.unwrap().contains("in use by another"));
    set.upsert([point("after", &[0.0])]).await.unwrap();
    server.restart();
    assert_eq!(server.collection("c").all().await.len(), 1);
}
