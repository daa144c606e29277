//! Idle watches behind a real nginx.

use std::process::{Child, Command};
use std::time::Duration;

use futures_util::future::join_all;
use tempfile::{TempDir, tempdir};
use tonic::transport::Endpoint;

use crate::support::proto::*;
use crate::support::*;

/// With every timeout at its default.
struct Nginx {
    process: Child,
    address: String,
    _dir: TempDir,
}

impl Nginx {
    fn before(server: &Server) -> Self {
        let dir = tempdir().unwrap();
        let address = format!("{}:8080", own_loopback());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporary = temporary.map(|kind| format!("{kind}_temp_path {kind};")).concat();
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}}
            http {{ access_log off; {temporary}
                server {{ listen {address} http2; location / {{ grpc_pass grpc://{}; }} }} }}",
            server.address
        );
        std::fs::write(dir.path().join("nginx.conf"), config).unwrap();
        let mut command = Command::new("nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(dir.path());
        Self { process: command.spawn().expect("this test needs nginx"), address, _dir: dir }
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[tokio::test]
async fn idle_watches_outlive_the_minute_that_nginx_allows() {
    let server = Server::start();
    let nginx = Nginx::before(&server);
    server.create("c", 1, Metric::Euclidean).await;
    let channel =
        Endpoint::from_shared(format!("http://{}", nginx.address)).unwrap().connect_lazy();
    let set = Handle { client: Client::new(channel), name: "c".into() };
    eventually("nginx was listening", async || set.describe().await.is_ok()).await;
    // Its details have to fit in nginx's buffer for headers.
    let awkward = Handle { name: "\u{1}".repeat(1000), ..set.clone() };
    assert_invalid(awkward.describe().await, &["name"]);

    let watches = join_all((0..20).map(async |number| {
        let heartbeat = (number == 0).then(|| Duration::from_secs(25).try_into().unwrap());
        let mut watch = set.watch(WatchRequest { heartbeat, ..Default::default() }).await.unwrap();
        watch.message().await.unwrap().unwrap();
        watch
    }));
    let watches = watches.await;
    tokio::time::sleep(Duration::from_secs(65)).await;
    set.upsert([point("news", &[0.0])]).await.unwrap();
    for (number, mut watch) in watches.into_iter().enumerate() {
        let mut heartbeats = 0;
        while watch.message().await.unwrap().unwrap().entered.is_empty() {
            heartbeats += 1;
        }
        assert_eq!(heartbeats >= 2, number == 0);
    }
}
