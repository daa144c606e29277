//! Making the link to a node of the group.

use std::sync::Arc;

use futures_util::TryFutureExt;
use tonic::body::Body;
use tower::service_fn;

use super::outgoing::Outgoing;
use super::{Middleware, Tls};
use crate::replication::Member;
use crate::server::peers::Link;

/// What a shard needs to reach any node, itself included.
pub struct Dialer {
    pub own: Middleware,
    pub tls: Option<Arc<Tls>>,
}

impl Dialer {
    /// The link connects at its first call.
    pub fn dial(&self, member: &Member) -> Link {
        if member.is_own {
            let own = Arc::new(self.own.clone());
            return Link::new(service_fn(move |request| {
                let answering = own.call(request).map_err(|never| match never {});
                answering.map_ok(|response| response.map(Body::new))
            }));
        }
        let outgoing = Arc::new(Outgoing::new(member.clone(), self.tls.clone()));
        Link::new(service_fn(move |request| Arc::clone(&outgoing).call(request)))
    }
}
