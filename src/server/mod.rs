//! The gRPC server: authenticate, validate, convert, stream.

mod access;
mod batch;
mod codec;
mod connections;
mod decode;
mod encode;
mod exporter;
mod filter;
#[cfg(test)]
mod fuzz;
mod intake;
mod methods;
mod middleware;
mod nearest;
mod request;
mod service;
mod socket;
mod state;
mod status;
mod stream_limits;
mod streams;
mod tls;
mod usage;
mod watch;

#[allow(dead_code)] // Some messages occur only inside those that are handled as bytes.
mod proto {
    include!(concat!(env!("OUT_DIR"), "/server/nigh.v1.rs"));
}

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use access::{Keys, read_keys};
pub use connections::MAX_SURPLUS;
use middleware::Middleware;
use proto::spatial_index_service_server::{SERVICE_NAME, SpatialIndexServiceServer};
pub use request::{metric_code, metric_of_code};
pub use service::MAX_GET_IDS;
use service::Service;
pub use state::Limits;
use state::ServerState;
pub use tls::Tls;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tonic::codec::CompressionEncoding;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::quota::Quota;
use crate::replication::{Node, Replica};

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// How long calls may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "cannot use --tls-cert, --tls-key and --tls-client-ca, which must be PEM files that belong together"
    )]
    Tls(#[source] tls::Error),
    #[error("cannot use the key file {}: {problem}", path.display())]
    Keys { path: PathBuf, problem: String },
    #[error("cannot set up reflection")]
    Reflection(#[from] tonic_reflection::server::Error),
    #[error("cannot set up metrics")]
    Metrics(#[from] prometheus::Error),
}

pub struct Settings {
    pub limits: Limits,
    pub keys: Keys,
    pub tls: Option<Tls>,
    pub metrics: Option<TcpListener>,
}

/// A server that answers health checks from the start, and calls once it has its database.
#[derive(Clone)]
pub struct Server {
    state: Arc<ServerState>,
    health: HealthReporter,
    tls: Option<TlsAcceptor>,
}

impl Server {
    pub async fn new(Settings { limits, keys, tls, metrics }: Settings) -> Result<Self, Error> {
        let tls = tls.as_ref().map(Tls::acceptor).transpose().map_err(Error::Tls)?;
        intake::MESSAGE_MEMORY.get_or_init(|| Quota::new(limits.message_bytes, intake::LIMIT));
        let call_metrics = metrics.as_ref().map(|_| exporter::CallMetrics::new()).transpose()?;
        let state = Arc::new(ServerState::new(limits, keys, call_metrics));
        if let Some(listener) = metrics {
            tokio::spawn(exporter::serve(listener, Arc::clone(&state)));
        }
        let server = Self { state, health: HealthReporter::new(), tls };
        server.report(ServingStatus::NotServing).await;
        Ok(server)
    }

    async fn report(&self, status: ServingStatus) {
        self.health.set_service_status("", status).await;
        self.health.set_service_status(SERVICE_NAME, status).await;
    }

    pub fn export_metrics_of(&self, replica: Arc<Replica>) {
        let _ = self.state.replica.set(replica);
    }

    /// Lets calls through. Health says so only after [`Self::declare_ready`].
    pub fn open(&self, node: Node) {
        let _ = self.state.node.set(node);
    }

    pub async fn declare_ready(&self) {
        if !self.state.stopping.is_cancelled() {
            self.report(ServingStatus::Serving).await;
        }
    }

    pub fn keys(&self) -> &Keys {
        &self.state.keys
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
        let others = Routes::new(accepting!(health, 1024))
            .add_service(accepting!(reflection().build_v1()?, intake::UNCHARGED_BYTES))
            .add_service(accepting!(reflection().build_v1alpha()?, intake::UNCHARGED_BYTES));
        let service = SpatialIndexServiceServer::new(Service(Arc::clone(&self.state)));
        let service = accepting!(service, intake::MAX_REQUEST_BYTES);
        Ok(Middleware {
            state: Arc::clone(&self.state),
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
        let stopping = self.state.stopping.clone();
        let serving = connections::serve(listener, self.middleware()?, self.tls.clone());
        let deadline = async {
            stop.await;
            tracing::info!("stopping");
            self.report(ServingStatus::NotServing).await;
            stopping.cancel();
            // This ends the health watches, which would otherwise use up the grace.
            self.health.clear_service_status("").await;
            self.health.clear_service_status(SERVICE_NAME).await;
            tokio::time::sleep(GRACE).await;
            tracing::warn!("closing the connections that are still open");
        };
        tokio::select! {
            () = serving => Ok(()),
            () = deadline => Ok(()),
        }
    }
}
