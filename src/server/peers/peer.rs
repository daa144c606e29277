//! The way to one node.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use tower::util::BoxCloneSyncService;

use crate::support::mutex::lock;

/// After a call to a node has failed, others are preferred for this long.
const SHUNNED_FOR: Duration = Duration::from_secs(2);

/// Carries gRPC calls to a node, and connects again whenever it has to.
pub type Link = BoxCloneSyncService<Request<Body>, Response<Body>, Status>;

/// A node that this one has called. Any task may use it.
pub struct Peer {
    pub link: Link,
    failed_at: Mutex<Option<Instant>>,
}

impl Peer {
    pub fn new(link: Link) -> Self {
        Self { link, failed_at: Mutex::new(None) }
    }

    pub fn note_failure(&self) {
        *lock(&self.failed_at) = Some(Instant::now());
    }

    pub fn has_failed_lately(&self) -> bool {
        lock(&self.failed_at).is_some_and(|at| at.elapsed() < SHUNNED_FOR)
    }
}
