//! The Backup call.

use std::sync::Arc;

use tonic::Status;

use super::ServerState;
use super::streaming::{Responses, off_runtime, produce};
use crate::server::wire::fields::backup_response::DATA;
use crate::support::protobuf::put_bytes;

/// Sends each piece of the backup as a message. A piece is well under 1 MiB.
pub async fn backup(state: &ServerState) -> Result<Responses, Status> {
    let database = Arc::clone(state.database().await?);
    let pieces = off_runtime(move || database.backup()).await?;
    let messages = pieces.map(|piece| {
        let mut message = Vec::new();
        put_bytes(&mut message, DATA, &piece);
        vec![message.into()]
    });
    Ok(produce(messages, None, state.stream_limits.clone()))
}
