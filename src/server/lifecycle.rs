//! Starting a server, opening it to calls, and stopping it.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tonic::codec::CompressionEncoding;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use super::Error;
use super::calls::{Limits, PeerCalls, ServerState, Service};
use super::peers::{Peers, check_nodes};
use super::transport::{
    self, Dialer, Front, HttpSettings, Keys, Metrics, Middleware, Tls, TransportState,
};
use super::wire::memory::{self, MAX_REQUEST_BYTES, UNCHARGED_BYTES};
use super::wire::peer_proto::peer_service_server::PeerServiceServer;
use super::wire::proto::spatial_index_service_server::{SERVICE_NAME, SpatialIndexServiceServer};
use super::wire::{DESCRIPTORS, filter_cache};
use crate::replication::{Contact, Node, Replica};
use crate::support::timing::Observer;

/// How long calls may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(3);
/// The same for planning a write. It is shorter, so that the write's caller still hears of the refusal.
const WRITE_GRACE: Duration = Duration::from_secs(1);

/// All that a server is started with, besides its socket and its database.
pub struct Settings {
    pub limits: Limits,
    /// Where other nodes call it, as `HOST:PORT`.
    pub address: String,
    /// Whether it will have only a range of the points.
    pub is_shard: bool,
    pub keys: Keys,
    pub tls: Option<Tls>,
    /// Without these, it speaks only plain gRPC.
    pub http: Option<HttpSettings>,
    /// Where to serve metrics. Without it, none are gathered.
    pub metrics: Option<TcpListener>,
}

/// A server that answers health checks from the start, and calls once it has its database.
///
/// Its clones are the same server. Its tasks run on the Tokio runtime that it was made on.
#[derive(Clone)]
pub struct Server {
    transport: Arc<TransportState>,
    health: HealthReporter,
    tls: Option<Arc<Tls>>,
    acceptor: Option<TlsAcceptor>,
    http: Option<Arc<HttpSettings>>,
}

impl Server {
    pub async fn new(
        Settings { limits, address, is_shard, keys, tls, http, metrics }: Settings,
    ) -> Result<Self, Error> {
        let state = Arc::new(ServerState::new(limits, address, is_shard));
        let acceptor = tls.as_ref().map(|tls| {
            let state = Arc::clone(&state);
            let is_node = move |fingerprint: &[u8]| {
                let members =
                    state.replica.get().map(|replica| replica.members()).unwrap_or_default();
                // Only shards call other nodes.
                members.iter().any(|member| {
                    !member.shard.is_whole() && member.said.fingerprint == fingerprint
                })
            };
            tls.acceptor(http.is_some(), Box::new(is_node))
        });
        let acceptor = acceptor.transpose().map_err(Error::Tls)?;
        memory::limit_messages(limits.message_bytes);
        filter_cache::set_limit(limits.stream_bytes);
        let gathered = metrics.as_ref().map(|_| Metrics::new()).transpose()?;
        let transport = Arc::new(TransportState::new(state, keys, gathered));
        if let Some(listener) = metrics {
            tokio::spawn(transport::serve_metrics(listener, Arc::clone(&transport)));
        }
        let server = Self {
            transport,
            health: HealthReporter::new(),
            tls: tls.map(Arc::new),
            acceptor,
            http: http.map(Arc::new),
        };
        server.report(ServingStatus::NotServing).await;
        Ok(server)
    }

    async fn report(&self, status: ServingStatus) {
        self.health.set_service_status("", status).await;
        self.health.set_service_status(SERVICE_NAME, status).await;
    }

    /// Turns the database's timings into metrics.
    pub fn observer(&self) -> Observer {
        self.transport.metrics.as_ref().map(Metrics::observer).unwrap_or_default()
    }

    /// What it is to tell other nodes about itself.
    pub fn contact(&self) -> Result<Contact, Error> {
        let fingerprint =
            self.tls.as_deref().map(Tls::fingerprint).transpose().map_err(Error::Tls)?;
        let address = self.transport.server.address.clone();
        Ok(Contact { address, fingerprint: fingerprint.unwrap_or_default() })
    }

    /// Makes it one of a group. This must come before [`Self::open`].
    pub fn join(&self, replica: Arc<Replica>) -> Result<(), Error> {
        let state = &self.transport.server;
        if state.is_shard {
            let dialer = Dialer { own: self.middleware()?, tls: self.tls.clone() };
            let limits = state.stream_limits.clone();
            state.peers.get_or_init(|| {
                Peers::new(Arc::clone(&replica), limits, move |it| dialer.dial(it))
            });
            let state = Arc::clone(state);
            tokio::spawn(async move {
                if let Some(peers) = state.peers.get() {
                    check_nodes(peers).await;
                }
            });
        }
        let _ = state.replica.set(replica);
        Ok(())
    }

    /// Lets calls through. Health says so only after [`Self::declare_ready`].
    pub fn open(&self, node: Node) {
        let _ = self.transport.server.node.set(node);
    }

    pub async fn declare_ready(&self) {
        if !self.transport.server.stopping.is_cancelled() {
            self.report(ServingStatus::Serving).await;
        }
    }

    pub fn keys(&self) -> &Keys {
        &self.transport.keys
    }

    fn middleware(&self) -> Result<Middleware, Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
                // So that tools such as grpcurl can print the details of a status.
                .register_encoded_file_descriptor_set(tonic_types::pb::FILE_DESCRIPTOR_SET)
        };
        let health = HealthServer::new(HealthService::from_health_reporter(self.health.clone()));
        // A client that compresses does so for every call. Health needs no key, so it takes little.
        macro_rules! accepting {
            ($service:expr, $bytes:expr) => {
                $service
                    .max_decoding_message_size($bytes)
                    .accept_compressed(CompressionEncoding::Gzip)
                    .accept_compressed(CompressionEncoding::Zstd)
            };
        }
        let peer_calls = PeerServiceServer::new(PeerCalls(Arc::clone(&self.transport.server)));
        let others = Routes::new(accepting!(health, 1024))
            .add_service(peer_calls.max_decoding_message_size(MAX_REQUEST_BYTES))
            .add_service(accepting!(reflection().build_v1()?, UNCHARGED_BYTES))
            .add_service(accepting!(reflection().build_v1alpha()?, UNCHARGED_BYTES));
        let service = SpatialIndexServiceServer::new(Service(Arc::clone(&self.transport.server)));
        let service = accepting!(service, MAX_REQUEST_BYTES);
        Ok(Middleware {
            transport: Arc::clone(&self.transport),
            service,
            others: others.prepare(),
            usage: Arc::default(),
        })
    }

    /// Serves until `stop` completes and the open calls have ended or used up their grace.
    pub async fn serve(
        mut self,
        listener: TcpListener,
        stop: impl Future<Output = ()>,
    ) -> Result<(), Error> {
        let stopping = self.transport.server.stopping.clone();
        let front = Front { middleware: self.middleware()?, http: self.http.clone() };
        let serving = transport::serve_connections(listener, front, self.acceptor.clone());
        let deadline = async {
            stop.await;
            tracing::info!("stopping");
            self.report(ServingStatus::NotServing).await;
            stopping.cancel();
            // This ends the health watches, which would otherwise use up the grace.
            self.health.clear_service_status("").await;
            self.health.clear_service_status(SERVICE_NAME).await;
            tokio::time::sleep(WRITE_GRACE).await;
            if let Some(node) = self.transport.server.node.get() {
                node.database.stop_slow_writes();
            }
            tokio::time::sleep(GRACE - WRITE_GRACE).await;
            tracing::warn!("closing the connections that are still open");
        };
        tokio::select! {
            () = serving => Ok(()),
            () = deadline => Ok(()),
        }
    }
}
