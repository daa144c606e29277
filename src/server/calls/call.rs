//! What the middleware and a handler share about one call.

use std::sync::OnceLock;

use tokio::time::Instant;

use crate::server::wire::request;
use crate::server::wire::warnings::Warnings;
use crate::support::invalid::Invalid;
use crate::support::quota::Reservation;

/// One call, as its handler sees it.
#[derive(Default)]
pub struct Call {
    /// Slightly before the client's own, so that it sees DEADLINE_EXCEEDED and not tonic's CANCELLED.
    pub deadline: Option<Instant>,
    /// The first that it names, for the log.
    pub collection: OnceLock<String>,
    /// The memory that it holds until it ends.
    pub memory: OnceLock<Reservation>,
    pub warnings: Warnings,
}

impl Call {
    /// Checks a collection's name, and notes it for the log.
    pub fn name<'a>(&self, field: &str, name: &'a str) -> Result<&'a str, Invalid> {
        let name = request::name(field, name)?;
        self.collection.get_or_init(|| name.into());
        Ok(name)
    }
}
