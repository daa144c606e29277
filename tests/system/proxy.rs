//! A real nginx in front.

use std::io::{Read, Write};
use std::net::TcpStream;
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
    /// `listen` has the options of its port, and `location` is its one location block.
    fn start(listen: &str, location: &str) -> Self {
        let dir = tempdir().unwrap();
        let address = format!("{}:8080", own_loopback());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporary = temporary.map(|kind| format!("{kind}_temp_path {kind};")).concat();
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}}
            http {{ access_log off; {temporary}
                server {{ listen {address} {listen}; {location} }} }}"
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
    let nginx =
        Nginx::start("http2", &format!("location / {{ grpc_pass grpc://{}; }}", server.address));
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

/// Posts as a page at the proxy's address would, and reads until the answer has some text.
fn post_until(nginx: &Nginx, method: &str, headers: &str, body: &[u8], wanted: &str) -> TcpStream {
    let address = &nginx.address;
    let mut socket = TcpStream::connect(address).unwrap();
    let head = format!(
        "POST /nigh.v1.SpatialIndexService/{method} HTTP/1.1\r\nHost: {address}\r\n\
         Origin: http://{address}\r\nContent-Length: {}\r\n{headers}\r\n\r\n",
        body.len()
    );
    socket.write_all(&[head.as_bytes(), body].concat()).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    let mut answer = String::new();
    while !answer.contains(wanted) {
        let mut piece = [0; 4096];
        let len = socket.read(&mut piece).unwrap_or(0);
        assert!(len > 0, "{method} gave no {wanted:?}, but {answer}");
        answer += &String::from_utf8_lossy(&piece[..len]);
    }
    socket
}

#[tokio::test]
async fn json_and_grpc_web_work_behind_the_documented_nginx() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "secret").unwrap();
    let server = Server::start_with(&["--api-key-file", keys.path().to_str().unwrap()]);
    let key = "Authorization: Bearer secret";
    server.json("CreateCollection", &[key], r#"{"name": "c", "dimensions": 1, "metric": 1}"#);
    server.json(
        "Upsert",
        &[key],
        r#"{"collection": "c", "points": [{"id": "watched", "coordinates": [0]}]}"#,
    );

    let (_, rest) = include_str!("../../docs/deployment.md").split_once("```nginx\n").unwrap();
    let documented = rest.split_once("```").unwrap().0.replace("127.0.0.1:50051", &server.address);
    // The second is what most guides say. It leaves out the port.
    for location in [documented.clone(), documented.replace("$http_host", "$host")] {
        let nginx = Nginx::start("", &location);
        eventually("nginx was listening", async || TcpStream::connect(&nginx.address).is_ok())
            .await;
        let json = http::JSON;
        post_until(&nginx, "Upsert", json, &vec![b' '; 8 << 20], "UNAUTHENTICATED");
        post_until(
            &nginx,
            "Watch",
            &format!("{json}\r\n{key}"),
            br#"{"collection": "c"}"#,
            "watched",
        );
        let web = format!("Content-Type: application/grpc-web\r\n{key}");
        post_until(&nginx, "Watch", &web, b"\0\0\0\0\x03\x0a\x01c", "watched");
    }
}
