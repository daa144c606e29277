//! What is let in over HTTP. `console/tests` checks the JSON itself, gRPC-Web and the console.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::support::http::JSON;
use crate::support::proto::*;
use crate::support::*;

const DELETE: &str = "POST /nigh.v1.SpatialIndexService/DeleteCollection";

#[tokio::test]
async fn another_sites_page_cannot_reach_the_data() {
    let server = Server::start_with(&["--cors-origin", "HTTPS://App.Example:443/"]);
    let set = server.create("c", 1, Metric::Euclidean).await;
    let port = server.address.rsplit(':').next().unwrap();
    let forged =
        [format!("Host: evil.example:{port}"), format!("Origin: http://evil.example:{port}")];
    let other_port = "Origin: http://127.0.0.1:1";
    for (headers, code, cause) in [
        (&[][..], 415, "Content-Type"),
        (&["Content-Type: text/plain"], 415, "text/plain"),
        (&["Content-Type: text/plain; application/json"], 415, "text/plain"),
        (&["Content-Type: application/x-www-form-urlencoded"], 415, "application/json"),
        (&["Content-Type: application/grpc"], 415, "HTTP/2"),
        (&[JSON, "Content-Encoding: gzip"], 415, "compressed"),
        (&[JSON, "Origin: https://evil.example"], 403, "--cors-origin"),
        (&[JSON, "Origin: https://app.example.evil.example"], 403, "--cors-origin"),
        (&[JSON, "Origin: http://app.example"], 403, "--cors-origin"),
        (&[JSON, "Origin: null"], 403, "--cors-origin"),
        (&[JSON, other_port], 403, "--cors-origin"),
        (&[JSON, other_port, "Host: 127.0.0.1", "Sec-Fetch-Site: same-site"], 403, "--cors-origin"),
        (&["Content-Type: application/grpc-web", other_port], 403, "--cors-origin"),
        (&[JSON, &forged[0], &forged[1]], 403, "Host"),
        (&["Content-Type: application/grpc", &forged[0]], 403, "Host"),
        (&[JSON, "Host: localhost.evil.example"], 403, "Host"),
        (&[JSON, "Host: 127.0.0.1.evil.example"], 403, "Host"),
    ] {
        let answer = server.http(DELETE, headers, r#"{"name": "c"}"#);
        assert!(
            answer.code == code && answer.text().contains(cause),
            "{headers:?}: {}",
            answer.text()
        );
        assert_eq!(answer.header("access-control-allow-origin"), None);
    }
    assert_eq!(server.http(&DELETE.replace("POST", "GET"), &[], "").code, 405);
    assert_eq!(server.http("GET /", &[&forged[0]], "").code, 403);
    // The console starts, so that it can say why its calls are refused.
    assert_eq!(server.http("GET /console/main.js", &[other_port], "").code, 200);
    assert_eq!(server.http("GET /openapi.json", &[other_port], "").code, 403);
    assert_eq!(server.http("GET /healthz", &[&forged[0]], "").text(), "SERVING\n");
    set.describe().await.unwrap();

    let own = format!("Origin: http://{}", server.address);
    for headers in
        [&[&own[..]][..], &["Host: LocalHost:1"], &["Host: [::1]:1", "Origin: http://[::1]:1"]]
    {
        assert_eq!(
            server.json("Count", headers, r#"{"collection": "c"}"#).code,
            200,
            "{headers:?}"
        );
    }
    let ask = |origin| server.http(&DELETE.replace("POST", "OPTIONS"), &[origin], "");
    assert_eq!(ask(other_port).code, 403);
    let listed = "Origin: https://app.example";
    for answer in [ask(listed), server.json("DeleteCollection", &[listed], r#"{"name": "c"}"#)] {
        assert!(answer.code < 300);
        assert_eq!(answer.header("access-control-allow-origin"), Some("https://app.example"));
    }
}

#[tokio::test]
async fn plain_grpc_and_a_server_with_keys_take_any_host() {
    let server = Server::start();
    let elsewhere = "http://nigh.internal".parse().unwrap();
    let mut client = spatial_index_service_client::SpatialIndexServiceClient::with_origin(
        server.channel(),
        elsewhere,
    );
    let mut request = tonic::Request::new(ListCollectionsRequest::default());
    request.metadata_mut().insert("origin", "https://evil.example".parse().unwrap());
    client.list_collections(request).await.unwrap();

    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "secret").unwrap();
    let server = Server::start_with(&["--api-key-file", keys.path().to_str().unwrap()]);
    let headers = ["Host: nigh.internal", "Authorization: Bearer secret"];
    assert_eq!(server.json("ListCollections", &headers, "").text(), "{}\n");
}

#[test]
fn a_client_that_sends_all_of_a_large_body_first_sees_an_early_refusal() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "secret").unwrap();
    let server = Server::start_with(&["--api-key-file", keys.path().to_str().unwrap()]);
    let body = " ".repeat(20 << 20);
    for (headers, code) in [
        (&[JSON][..], 401),
        (&["Content-Type: application/grpc-web"], 200),
        (&["Content-Type: text/plain"], 415),
        (&[JSON, "Origin: https://evil.example"], 403),
        (&[JSON, "Authorization: Bearer secret"], 400),
    ] {
        assert_eq!(server.http(DELETE, headers, &body).code, code, "{headers:?}");
    }
}

#[tokio::test]
async fn no_http_leaves_only_plain_grpc() {
    let mut server = Server::start_with(&["--no-http"]);
    server.create("c", 1, Metric::Euclidean).await;
    let mut socket = TcpStream::connect(&server.address).unwrap();
    socket.write_all(b"GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    let mut answer = Vec::new();
    let _ = socket.read_to_end(&mut answer);
    assert!(!answer.starts_with(b"HTTP"));
    server.kill();
    let mut rest = String::new();
    server.stdout.read_to_string(&mut rest).unwrap();
    assert_eq!(rest, "");
}

#[test]
fn bad_http_flags_are_refused() {
    for (flag, value) in [
        ("--cors-origin", "*"),
        ("--cors-origin", "app.example"),
        ("--cors-origin", "https://app.example/page"),
        ("--map-tiles", "https://tiles.example/tile.png"),
        ("--map-tiles", "https://{s}.tiles.example/{z}/{x}/{y}.png"),
        ("--map-tiles", "https://a; script-src */{z}/{x}/{y}.png"),
    ] {
        assert!(run(&[&"serve", &flag, &value]).unwrap_err().contains("expected"), "{value}");
    }
}

#[tokio::test]
async fn slow_clients_lose_their_connections() {
    let server = Server::start_with(&["--stall-timeout", "1s", "--metrics-listen", "127.0.0.1:0"]);
    let big = serde_json::json!({"text": "x".repeat(60_000)});
    let set = server.create("c", 1, Metric::Euclidean).await;
    set.load((0..500).map(|id| with(point(id, &[0.0]), big.clone()))).await;
    let head = |method, content_type, length| {
        format!(
            "POST /nigh.v1.SpatialIndexService/{method} HTTP/1.1\r\nHost: localhost\r\n\
             Content-Type: application/{content_type}\r\nContent-Length: {length}\r\n\r\n"
        )
    };
    // Each goes on sending a byte at a time, except those that say nothing more.
    let starts = [
        (String::new(), ""),
        ("PO".into(), ""),
        ("GET / HTTP/1.1\r\nX-Slow: ".into(), "x"),
        (head("Count", "json", 99_999), " "),
        (head("Nearest", "json", 99_999), "\n"),
        (head("Count", "grpc-web", 99_999), ""),
        (head("Scan", "json", 18) + r#"{"collection":"c"}"#, ""),
    ];
    let mut sockets = starts.map(|(start, drip)| {
        let mut socket = TcpStream::connect(&server.address).unwrap();
        socket.write_all(start.as_bytes()).unwrap();
        (socket, drip)
    });
    let stalled = r#"nigh_calls_total{method="Count",status="RESOURCE_EXHAUSTED"}"#;
    // Each other shard keeps a connection too, by which it checks that it can reach this one.
    let kept = setting("NIGH_TEST_SHARDS", 0).max(1) as f64;
    eventually("only gRPC's connection is left", async || {
        sockets.iter_mut().for_each(|(socket, drip)| _ = socket.write(drip.as_bytes()));
        tokio::time::sleep(Duration::from_millis(100)).await;
        server.metric(stalled) == Some(2.0) && server.metric("nigh_connections") == Some(kept)
    })
    .await;
}
