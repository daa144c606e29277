//! Connecting to the nodes of the group.

use std::sync::Arc;
use std::time::Duration;

use futures_util::TryFutureExt;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_util::either::Either;
use tonic::Status;
use tonic::body::Body;
use tonic::transport::Endpoint;
use tower::{BoxError, ServiceExt, service_fn};

use super::{Middleware, Tls};
use crate::replication::Member;
use crate::server::peers::Link;

/// A node that is silent for about their sum, while a call waits for it, has failed.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(3);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// What a node may send of one part before it is read. All parts share a connection, whose window is so
/// large that those of stalled clients hold up no other.
const STREAM_WINDOW: u32 = 256 << 10;
const CONNECTION_WINDOW: u32 = i32::MAX as u32;

/// Makes the link to a node. It connects at its first call.
pub struct Dialer {
    pub own: Middleware,
    pub tls: Option<Arc<Tls>>,
}

impl Dialer {
    pub fn dial(&self, member: &Member) -> Link {
        if member.is_own {
            let own = self.own.clone();
            return Link::new(service_fn(move |request| {
                own.call(request)
                    .map_ok(|response| response.map(Body::new))
                    .map_err(|never| match never {})
            }));
        }
        let member = member.clone();
        let tls = self.tls.clone();
        let connector = service_fn(move |_| connect(member.clone(), tls.clone()));
        let channel = Endpoint::from_static("http://node")
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            // Parts are cancelled all the time, and their last frames are no attack.
            .http2_max_local_error_reset_streams(usize::MAX)
            .connect_with_connector_lazy(connector);
        Link::new(channel.map_err(|error| Status::from_error(error.into())))
    }
}

type Socket = TokioIo<Either<TcpStream, tokio_rustls::client::TlsStream<TcpStream>>>;

/// A node with TLS never sends its clients' keys without it.
async fn connect(member: Member, tls: Option<Arc<Tls>>) -> Result<Socket, BoxError> {
    let fingerprint = member.said.fingerprint.clone();
    if tls.is_some() == fingerprint.is_empty() {
        return Err("only one of the two nodes has --tls-cert".into());
    }
    let socket = TcpStream::connect(&member.said.address).await?;
    socket.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(TokioIo::new(Either::Left(socket))) };
    let name = ServerName::from(socket.peer_addr()?.ip());
    Ok(TokioIo::new(Either::Right(tls.connector(fingerprint)?.connect(name, socket).await?)))
}
