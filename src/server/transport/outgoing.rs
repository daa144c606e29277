//! The HTTP/2 connection on which a shard calls another node.
//!
//! It uses h2 itself. tonic's channel hands each request through three tasks, and sends its headers and its
//! message in separate writes. A read would pay that once for every range.

use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, Stream, stream};
use h2::client::SendRequest;
use h2::{Ping, PingPong, RecvStream, SendStream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_util::either::Either;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::uri::{Authority, Scheme};
use tonic::codegen::http::{Request, Response, Uri};
use tower::BoxError;

use super::Tls;
use crate::replication::Member;

/// A node that is silent for about their sum has failed.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(3);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// What a node may send of one part before it is read. All parts share the connection, whose window is so
/// large that those of stalled clients hold up no other.
const STREAM_WINDOW: u32 = 256 << 10;
const CONNECTION_WINDOW: u32 = i32::MAX as u32;

/// Any task may call through it. It connects again whenever the last connection has ended.
pub struct Outgoing {
    member: Member,
    tls: Option<Arc<Tls>>,
    connection: Mutex<Option<SendRequest<Bytes>>>,
}

/// Unlike a status that a node has sent, it has no details.
fn broken(cause: impl ToString) -> Status {
    Status::unavailable(cause.to_string())
}

impl Outgoing {
    pub fn new(member: Member, tls: Option<Arc<Tls>>) -> Self {
        Self { member, tls, connection: Mutex::new(None) }
    }

    pub async fn call(self: Arc<Self>, request: Request<Body>) -> Result<Response<Body>, Status> {
        let (mut head, body) = request.into_parts();
        let mut uri = head.uri.into_parts();
        uri.scheme = Some(if self.tls.is_some() { Scheme::HTTPS } else { Scheme::HTTP });
        uri.authority = Some(Authority::from_static("node"));
        head.uri = Uri::from_parts(uri).map_err(broken)?;

        let connected = timeout(CONNECT_TIMEOUT, self.connected()).await;
        let mut connection =
            connected.map_err(|_| broken("it takes no connection"))?.map_err(broken)?;
        let request = Request::from_parts(head, ());
        let (response, sending) = connection.send_request(request, false).map_err(broken)?;
        send_body(body, sending).map_err(broken)?;
        let response = response.await.map_err(broken)?;
        Ok(response.map(|body| Body::new(StreamBody::new(frames(body)))))
    }

    async fn connected(&self) -> Result<SendRequest<Bytes>, BoxError> {
        let mut current = self.connection.lock().await;
        if let Some(connection) = current.clone()
            && let Ok(connection) = connection.ready().await
        {
            return Ok(connection);
        }
        // Boxed, so that other calls do not carry a TLS handshake around.
        let connection = current.insert(Box::pin(self.connect()).await?).clone();
        Ok(connection.ready().await?)
    }

    /// A node with TLS never sends its clients' keys without it.
    async fn connect(&self) -> Result<SendRequest<Bytes>, BoxError> {
        let said = &self.member.said;
        if self.tls.is_some() == said.fingerprint.is_empty() {
            return Err("only one of the two nodes has --tls-cert".into());
        }
        let socket = TcpStream::connect(&said.address).await?;
        socket.set_nodelay(true)?;
        let socket = match &self.tls {
            None => Either::Left(socket),
            Some(tls) => {
                let name = ServerName::from(socket.peer_addr()?.ip());
                Either::Right(tls.connector(said.fingerprint.clone())?.connect(name, socket).await?)
            }
        };
        let (requests, mut connection) = h2::client::Builder::new()
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .enable_push(false)
            // Parts are cancelled all the time, and their last frames are no attack.
            .max_local_error_reset_streams(None)
            .handshake(socket)
            .await?;
        let pings = connection.ping_pong().ok_or("it cannot be pinged")?;
        tokio::spawn(async {
            tokio::select! {
                biased;
                _ = connection => {}
                () = until_silent(pings) => {}
            }
        });
        Ok(requests)
    }
}

async fn until_silent(mut pings: PingPong) {
    while let Ok(Ok(_)) = timeout(PING_TIMEOUT, pings.ping(Ping::opaque())).await {
        sleep(PING_INTERVAL).await;
    }
}

/// Queues all of a request that is there, so that it leaves with the headers. A task sends any rest.
fn send_body(mut body: Body, mut sending: SendStream<Bytes>) -> Result<(), h2::Error> {
    let data = |frame: Result<Frame<Bytes>, Status>| frame.ok()?.into_data().ok();
    // Each piece is held back until it is known whether it is the last.
    let mut held = None;
    while let Some(frame) = body.frame().now_or_never() {
        let Some(next) = frame.and_then(data) else {
            return sending.send_data(held.unwrap_or_default(), true);
        };
        held.replace(next).map_or(Ok(()), |earlier| sending.send_data(earlier, false))?;
    }
    held.map_or(Ok(()), |last| sending.send_data(last, false))?;
    tokio::spawn(async move {
        while let Some(next) = body.frame().await.and_then(data)
            && sending.send_data(next, false).is_ok()
        {}
    });
    Ok(())
}

/// The node may send more only as these are read.
fn frames(mut body: RecvStream) -> impl Stream<Item = Result<Frame<Bytes>, Status>> {
    stream::poll_fn(move |context| {
        let frame = match ready!(body.poll_data(context)) {
            Some(Ok(data)) => {
                body.flow_control().release_capacity(data.len()).map(|()| Some(Frame::data(data)))
            }
            Some(Err(error)) => Err(error),
            None => {
                ready!(body.poll_trailers(context)).map(|trailers| trailers.map(Frame::trailers))
            }
        };
        Poll::Ready(frame.map_err(broken).transpose())
    })
}
