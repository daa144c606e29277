//! What all connections share.

use std::sync::Arc;

use super::{Keys, Metrics};
use crate::server::calls::ServerState;
use crate::support::quota::{Quota, Resource};

/// Checks are answered at once, so only a client that withholds its requests has this many open.
const MAX_HEALTH_CHECKS: usize = 10_000;

/// What decides whether a connection or a call is let in, and what counts it. Any task may use it.
pub struct TransportState {
    pub server: Arc<ServerState>,
    pub keys: Keys,
    /// Only if they are served.
    pub metrics: Option<Metrics>,
    pub connections: Arc<Quota>,
    pub calls: Arc<Quota>,
    pub health_watches: Arc<Quota>,
    pub health_checks: Arc<Quota>,
}

impl TransportState {
    pub fn new(server: Arc<ServerState>, keys: Keys, metrics: Option<Metrics>) -> Self {
        let limits = server.limits;
        Self {
            server,
            keys,
            metrics,
            connections: Quota::new(limits.connections, Resource::Connections),
            calls: Quota::new(limits.streams, Resource::Calls),
            health_watches: Quota::new(limits.connections, Resource::HealthWatches),
            health_checks: Quota::new(MAX_HEALTH_CHECKS, Resource::HealthChecks),
        }
    }
}
