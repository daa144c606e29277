//! Where a server sends its writes.

use std::sync::Arc;

use super::Replica;
use crate::database::{self, Applied, Command, Database};

/// A database, and the way by which its writes reach it.
#[derive(Clone)]
pub struct Node {
    pub database: Arc<Database>,
    pub replica: Option<Arc<Replica>>,
}

impl Node {
    /// Returns once the change is durable, and visible here.
    pub async fn write(&self, command: impl Into<Command>) -> Result<Applied, database::Error> {
        match &self.replica {
            Some(replica) => Box::pin(replica.write(command.into())).await,
            None => self.database.write(command).await,
        }
    }

    /// Completes, with the cause, only if a replica's thread has died.
    pub async fn failure(&self) -> &str {
        match &self.replica {
            Some(replica) => replica.failure.wait().await,
            None => std::future::pending().await,
        }
    }
}
