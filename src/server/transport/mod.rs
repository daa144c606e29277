//! Connections, keys, limits, deadlines, logs and metrics: all that is the same for every call.

mod call_record;
mod connections;
mod dialer;
mod executor;
mod exporter;
mod greeting;
mod http;
mod keys;
mod metered_body;
mod methods;
mod metrics;
mod middleware;
mod outgoing;
mod pinning;
mod response_body;
mod socket;
mod state;
mod tls;
mod usage;

pub use connections::{MAX_SURPLUS, serve as serve_connections};
pub use dialer::Dialer;
pub use exporter::serve as serve_metrics;
pub use http::{Front, HttpSettings, MapTiles, check_origin};
pub use keys::{Keys, read_keys};
pub use metrics::Metrics;
pub use middleware::Middleware;
pub use state::TransportState;
pub use tls::Tls;
