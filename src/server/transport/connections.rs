//! Accepting connections, up to a limit, and retiring those that are idle or old.
//!
//! A connection is retired with GOAWAY. Its client then makes new calls on a new connection, and
//! the open ones go on to their end. One of HTTP/1 is closed after its current request.

use std::collections::VecDeque;
use std::error::Error as _;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::executor::EagerExecutor;
use super::greeting::Greeted;
use super::http::Front;
use super::middleware::Middleware;
use super::socket::FairSocket;
use super::usage::Usage;
use crate::server::calls::Limits;

/// h2 closes a connection once its unread frames under 256 bytes, counted as 256 bytes each, pass
/// half the connection window. The stream window is small enough to stop a sender first.
const STREAM_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = 128 << 20;

/// What a stream may have waiting for the socket, besides one more message. Small ones are not charged.
const SEND_BUFFER: usize = 64 << 10;

/// Proxies commonly drop a connection that is silent for a minute.
const PING_INTERVAL: Duration = Duration::from_secs(20);
const PING_TIMEOUT: Duration = Duration::from_secs(60);

/// A client may reset as many calls at once as may be open, and at least this many.
const MIN_RESETS: usize = 10_000;

/// Holds the headers of an HTTP/1 request, and bounds what its connection buffers.
const HTTP1_BUFFER: usize = 64 << 10;

const TLS_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection without calls has to close by itself after GOAWAY.
const CLOSING_TIME: Duration = Duration::from_secs(5);

/// A connection past the limit is retired after this long. Until then it answers health checks, and
/// tells other calls why they are refused.
const SURPLUS_AGE: Duration = Duration::from_secs(1);
/// The oldest makes way for the next, so that a crowd of refused clients cannot keep a probe out.
pub const MAX_SURPLUS: usize = 128;

/// Serves connections until the server is stopping and all of them have closed.
pub async fn serve(listener: TcpListener, front: Front, tls: Option<TlsAcceptor>) {
    let transport = Arc::clone(&front.middleware.transport);
    let mut connections = JoinSet::new();
    let mut surplus = VecDeque::<AbortHandle>::new();
    loop {
        let accepted = tokio::select! {
            () = transport.server.stopping.cancelled() => break,
            Some(_) = connections.join_next() => continue,
            accepted = listener.accept() => accepted,
        };
        let (socket, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let place = transport.connections.reserve(1);
        let usage = Usage::new(place.as_ref().err().copied());
        let mut front = front.clone();
        front.middleware.usage = usage;
        let running = Connection { front, peer }.run(socket, tls.clone());
        if let Ok(place) = place {
            connections.spawn(async {
                running.await;
                drop(place);
            });
            continue;
        }
        surplus.retain(|connection| !connection.is_finished());
        if surplus.len() == MAX_SURPLUS
            && let Some(oldest) = surplus.pop_front()
        {
            oldest.abort();
        }
        let briefly = timeout(SURPLUS_AGE + CLOSING_TIME, running);
        surplus.push_back(connections.spawn(async { _ = briefly.await }));
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

fn http2_settings(limits: &Limits) -> http2::Builder<EagerExecutor> {
    // When a server stalls, its clients' calls all expire together. h2 takes over 20 for an attack.
    let resets = limits.streams.max(MIN_RESETS);
    let mut settings = http2::Builder::new(EagerExecutor);
    settings
        .timer(TokioTimer::new())
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_send_buf_size(SEND_BUFFER)
        // Calls past `--max-streams` are told so, where this setting would make them wait.
        .max_concurrent_streams(None)
        .keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .max_pending_accept_reset_streams(resets)
        .max_local_error_reset_streams(resets);
    settings
}

fn http1_settings(limits: &Limits) -> http1::Builder {
    let mut settings = http1::Builder::new();
    // The timeout also runs between requests.
    settings
        .timer(TokioTimer::new())
        .header_read_timeout(limits.stall_timeout)
        .max_buf_size(HTTP1_BUFFER);
    settings
}

/// One client's connection, run by a task of its own.
struct Connection {
    front: Front,
    peer: SocketAddr,
}

impl Connection {
    async fn run(self, socket: TcpStream, tls: Option<TlsAcceptor>) {
        if socket.set_nodelay(true).is_err() {
            return;
        }
        let socket = FairSocket::new(socket);
        let Some(tls) = tls else { return self.serve(socket).await };
        let handshake = timeout(TLS_TIMEOUT, tls.accept(socket));
        // Boxed, so that a connection without TLS does not carry its buffers around.
        match self
            .front
            .middleware
            .transport
            .server
            .stopping
            .run_until_cancelled(Box::pin(handshake))
            .await
        {
            Some(Ok(Ok(socket))) => Box::pin(self.serve(socket)).await,
            Some(Ok(Err(error))) => tracing::debug!(peer = %self.peer, %error, "TLS failed"),
            _ => {}
        }
    }

    async fn serve(&self, socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
        let limits = &self.front.middleware.transport.server.limits;
        let socket = tokio::select! {
            greeted = Greeted::read(socket, limits.stall_timeout) => greeted.ok(),
            _ = self.is_due_to_retire() => None,
            () = sleep(limits.stall_timeout) => None,
        };
        let front = self.front.clone();
        match socket {
            None => {}
            Some(socket) if socket.is_http2() || front.http.is_none() => {
                let serving = http2_settings(limits).serve_connection(TokioIo::new(socket), front);
                self.supervise(serving, http2::Connection::graceful_shutdown).await;
            }
            Some(socket) => {
                let serving = http1_settings(limits).serve_connection(TokioIo::new(socket), front);
                Box::pin(self.supervise(serving, http1::Connection::graceful_shutdown)).await;
            }
        }
    }

    /// Runs the connection, and calls `retire` when its time has come.
    async fn supervise<C: Future<Output = hyper::Result<()>>>(
        &self,
        serving: C,
        retire: fn(Pin<&mut C>),
    ) {
        let mut serving = pin!(serving);
        let grace = tokio::select! {
            biased;
            outcome = &mut serving => return self.report(outcome),
            grace = self.is_due_to_retire() => grace,
        };
        retire(serving.as_mut());
        tokio::select! {
            outcome = serving => self.report(outcome),
            () = self.front.middleware.usage.idle_for(grace) => {}
        }
    }

    /// Completes with how long it may then be idle before it is closed.
    async fn is_due_to_retire(&self) -> Duration {
        let Middleware { transport, usage, .. } = &self.front.middleware;
        let idle_timeout = transport.server.limits.idle_timeout;
        // Its own token, so that connections do not share a lock at every wake-up.
        let stopping = transport.server.stopping.child_token();
        // A client may still be reading the end of an answer, unless it has long been idle.
        tokio::select! {
            biased;
            () = usage.idle_for(idle_timeout) => CLOSING_TIME,
            () = self.grows_old() => idle_timeout,
            () = stopping.cancelled() => idle_timeout,
        }
    }

    async fn grows_old(&self) {
        match self.front.middleware.transport.server.limits.connection_age {
            _ if self.front.middleware.usage.refusal.is_some() => sleep(SURPLUS_AGE).await,
            // Within a tenth either way, so that clients which came together do not return together.
            Some(age) => {
                let random = RandomState::new().hash_one(self.peer) as f64 / u64::MAX as f64;
                sleep(age.mul_f64(0.9 + 0.2 * random)).await;
            }
            None => std::future::pending().await,
        }
    }

    fn report(&self, outcome: hyper::Result<()>) {
        let Err(error) = outcome else { return };
        match error.source().and_then(|cause| cause.downcast_ref::<h2::Error>()) {
            Some(cause)
                if cause.is_library() && cause.reason() == Some(h2::Reason::ENHANCE_YOUR_CALM) =>
            {
                tracing::warn!(peer = %self.peer, %cause, "closed a connection for abuse");
            }
            _ => tracing::debug!(peer = %self.peer, ?error, "a connection failed"),
        }
    }
}
