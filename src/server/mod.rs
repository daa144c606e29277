//! The gRPC server: validate, convert, stream.

mod batch;
mod codec;
mod decode;
mod encode;
mod filter;
mod nearest;
mod request;
mod service;
mod status;
mod streams;
mod watch;

#[allow(dead_code)] // Some messages occur only inside those that are handled as bytes.
mod proto {
    include!(concat!(env!("OUT_DIR"), "/server/nigh.v1.rs"));
}

use std::sync::Arc;
use std::time::Duration;

use proto::spatial_index_service_server::{SERVICE_NAME, SpatialIndexServiceServer};
use service::{Service, Shared};
use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;
use tower::util::MapResponseLayer;

use crate::database::Database;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

const MAX_REQUEST_BYTES: usize = 16 << 20;
/// How long calls may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(3);

/// h2 closes a connection once its unread frames under 256 bytes, counted as 256 bytes each, pass
/// half the connection window. The stream window is small enough to stop a sender first.
const STREAM_WINDOW: u32 = 2 << 20;
const CONNECTION_WINDOW: u32 = 1 << 30;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the server failed: {0}")]
    Transport(#[from] tonic::transport::Error),
    #[error("cannot set up reflection: {0}")]
    Reflection(#[from] tonic_reflection::server::Error),
}

/// A server that answers health checks from the start, and calls once it has its database.
#[derive(Clone)]
pub struct Server {
    shared: Arc<Shared>,
    health: HealthReporter,
}

impl Server {
    pub async fn new() -> Self {
        let server = Self { shared: Arc::default(), health: HealthReporter::new() };
        server.report(ServingStatus::NotServing).await;
        server
    }

    async fn report(&self, status: ServingStatus) {
        self.health.set_service_status("", status).await;
        self.health.set_service_status(SERVICE_NAME, status).await;
    }

    pub async fn open(&self, database: Arc<Database>) {
        let _ = self.shared.database.set(database);
        self.report(ServingStatus::Serving).await;
    }

    /// Serves until `stop` completes and the open calls have ended or used up their grace.
    pub async fn serve(
        mut self,
        listener: TcpListener,
        stop: impl Future<Output = ()>,
    ) -> Result<(), Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let health = tonic_health::server::HealthService::from_health_reporter(self.health.clone());
        let service = SpatialIndexServiceServer::new(Service(Arc::clone(&self.shared)));
        let stopping = self.shared.stopping.clone();
        let serving = tonic::transport::Server::builder()
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .http2_keepalive_interval(Some(Duration::from_secs(60)))
            .layer(MapResponseLayer::new(status::correct_response))
            .add_service(service.max_decoding_message_size(MAX_REQUEST_BYTES))
            .add_service(tonic_health::pb::health_server::HealthServer::new(health))
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?)
            .serve_with_incoming_shutdown(
                TcpIncoming::from(listener).with_nodelay(Some(true)),
                stopping.cancelled(),
            );
        let deadline = async {
            stop.await;
            tracing::info!("stopping");
            self.report(ServingStatus::NotServing).await;
            // This ends the health watches, which would otherwise use up the grace.
            self.health.clear_service_status("").await;
            self.health.clear_service_status(SERVICE_NAME).await;
            stopping.cancel();
            tokio::time::sleep(GRACE).await;
            tracing::warn!("closing the connections that are still open");
        };
        tokio::select! {
            served = serving => Ok(served?),
            () = deadline => Ok(()),
        }
    }
}
