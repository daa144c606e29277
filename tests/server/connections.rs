//! The life of a connection: stalls, abuse, the limit, idleness and age.

use std::time::Duration;

use bytes::{BufMut, Bytes};
use futures_util::future::join_all;
use h2::client::{ResponseFuture, SendRequest};
use prost::Message;
use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tonic::codegen::http;
use tonic::{Code, Status};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::support::proto::*;
use crate::support::*;

/// One HTTP/2 connection. Unlike tonic's client, it never reconnects and has no timers of its own.
struct Connection(SendRequest<Bytes>);

impl Connection {
    async fn to(server: &Server) -> Self {
        let socket = TcpStream::connect(&server.address).await.unwrap();
        // This client has a guard of its own, against answers to calls that it has cancelled. The
        // window sets how many it puts up with.
        let mut settings = h2::client::Builder::new();
        let handshake = settings.initial_connection_window_size(16 << 20).handshake(socket);
        let (sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);
        Self(sender)
    }

    /// Sends the headers of a call, or fails if the server has sent GOAWAY.
    async fn open(
        &self,
        method: &str,
        timeout: &str,
    ) -> Result<(ResponseFuture, h2::SendStream<Bytes>), h2::Error> {
        let request =
            http::Request::post(format!("http://nigh/nigh.v1.SpatialIndexService/{method}"))
                .header("content-type", "application/grpc")
                .header("grpc-timeout", timeout);
        self.0.clone().ready().await?.send_request(request.body(()).unwrap(), false)
    }

    async fn call(
        &self,
        method: &str,
        timeout: &str,
        message: &impl Message,
    ) -> Result<ResponseFuture, h2::Error> {
        let (response, mut body) = self.open(method, timeout).await?;
        let mut frame = vec![0];
        frame.put_u32(message.encoded_len() as u32);
        message.encode(&mut frame).unwrap();
        body.send_data(frame.into(), true).map(|()| response)
    }

    /// The messages of a watch of "c", after the first.
    async fn watch(&self) -> h2::RecvStream {
        let request = WatchRequest { collection: "c".into(), ..Default::default() };
        let response = self.call("Watch", "1H", &request).await.unwrap();
        let mut messages = response.await.unwrap().into_body();
        messages.data().await.unwrap().unwrap();
        messages
    }
}

async fn assert_hears_of_a_write(watch: &mut h2::RecvStream, set: &Handle) {
    set.upsert([point("news", &[1.0])]).await.unwrap();
    loop {
        let message = watch.data().await.unwrap().unwrap();
        watch.flow_control().release_capacity(message.len()).unwrap();
        if message.windows(4).any(|bytes| bytes == b"news") {
            return;
        }
    }
}

#[tokio::test]
async fn thousands_of_calls_that_are_given_up_during_a_stall_leave_their_connection_open() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let connection = Connection::to(&server).await;
    let mut watch = connection.watch().await;
    for _ in 0..3 {
        server.signal(Signal::STOP);
        let mut calls = Vec::new();
        for _ in 0..5000 {
            calls.push(connection.call("Knn", "100m", &set.query(&[0.0], 1)).await.unwrap());
        }
        // Long enough for the calls to be sent before they are cancelled, and then the resets.
        tokio::time::sleep(Duration::from_millis(200)).await;
        drop(calls);
        tokio::time::sleep(Duration::from_millis(200)).await;
        server.signal(Signal::CONT);
        let after = connection.call("Knn", "1M", &set.query(&[0.0], 1)).await.unwrap();
        after.await.unwrap();
        assert_hears_of_a_write(&mut watch, &set).await;
    }
    assert!(!server.log().contains("abuse"));
}

#[tokio::test]
async fn a_connection_that_is_closed_for_abuse_is_logged() {
    let server = Server::start();
    let connection = Connection::to(&server).await;
    let (response, mut body) = connection.open("Upsert", "1M").await.unwrap();
    for _ in 0..10_000 {
        let _ = body.send_data(Bytes::new(), false);
    }
    assert!(response.await.is_err());
    eventually("it was logged", async || {
        server.log().lines().any(|line| line.contains("for abuse") && line.contains("127.0.0.1"))
    })
    .await;
}

#[tokio::test]
async fn health_answers_at_the_limit_of_connections_even_among_a_crowd() {
    let server = Server::start_with(&["--max-connections", "1"]);
    let request = HealthCheckRequest::default();
    let _only = HealthClient::new(server.channel()).watch(request.clone()).await.unwrap();
    HealthClient::new(server.channel()).check(request.clone()).await.unwrap();
    let refusal = server.collection("c").describe().await;
    assert_fails(refusal, Code::ResourceExhausted, &["--max-connections"]);
    let _crowd = join_all((0..300).map(|_| TcpStream::connect(&server.address))).await;
    HealthClient::new(server.channel()).check(request).await.unwrap();
}

#[tokio::test]
async fn an_old_connection_takes_no_new_calls_and_lets_its_open_ones_go_on() {
    let server = Server::start_with(&["--max-connection-age", "1s"]);
    let set = server.create("c", 1, Metric::Euclidean).await;
    let connection = Connection::to(&server).await;
    let mut watch = connection.watch().await;
    eventually("GOAWAY came", async || {
        // A client that reconnects goes on. tonic cancels, unsent, a call that it had queued just as
        // GOAWAY came, and only such a call may fail.
        if let Err(status) = set.describe().await {
            assert!(format!("{status:?}").contains("hyper::Error(Canceled"), "{status:?}");
            set.describe().await.unwrap();
        }
        let refused = connection.open("Knn", "1M").await.err();
        refused
            .is_some_and(|error| error.is_go_away() && error.reason() == Some(h2::Reason::NO_ERROR))
    })
    .await;
    tokio::time::sleep(Duration::from_secs(6)).await;
    assert_hears_of_a_write(&mut watch, &set).await;
}

#[tokio::test]
async fn an_idle_connection_is_told_to_go_away_before_it_is_closed() {
    const GOAWAY: u8 = 7;
    let server = Server::start_with(&["--idle-timeout", "300ms"]);
    let mut socket = TcpStream::connect(&server.address).await.unwrap();
    // The preface and empty settings. This client then ignores all that it is told.
    socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").await.unwrap();
    let mut received = Vec::new();
    let closing = tokio::time::timeout(Duration::from_secs(60), socket.read_to_end(&mut received));
    closing.await.unwrap().unwrap();

    let mut rest = &received[..];
    let mut kinds = Vec::new();
    while let [_, high, low, kind, ..] = *rest {
        kinds.push(kind);
        rest = &rest[9 + usize::from(u16::from_be_bytes([high, low]))..];
    }
    assert!(kinds.contains(&GOAWAY), "it got frames of the kinds {kinds:?}");
}

#[tokio::test]
async fn a_write_past_its_deadline_ends_as_deadline_exceeded() {
    let server = Server::start();
    server.create("c", 1, Metric::Euclidean).await;
    let connection = Connection::to(&server).await;
    let points = (0..100_000).map(|id| point(id, &[0.0])).collect();
    let request = UpsertRequest { collection: "c".into(), points, ttl: None };
    let (unfinished, _body) = connection.open("Upsert", "50m").await.unwrap();
    for response in [unfinished, connection.call("Upsert", "1m", &request).await.unwrap()] {
        let status = Status::from_header_map(response.await.unwrap().headers()).unwrap();
        assert_fails(Err::<(), _>(status), Code::DeadlineExceeded, &[]);
    }
}
