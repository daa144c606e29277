//! The Backup call.

use std::sync::Arc;

use tonic::{Code, Status};

use super::ServerState;
use super::streaming::{Responses, off_runtime, try_produce};
use crate::database::Frozen;
use crate::server::wire::encode::MESSAGE_BYTES;
use crate::server::wire::fields::backup_response::DATA;
use crate::server::wire::status;
use crate::support::protobuf::put_bytes;

pub async fn backup(state: &ServerState) -> Result<Responses, Status> {
    let database = Arc::clone(state.database().await?);
    let freezing = off_runtime(move || database.freeze()).await?;
    let Some(frozen) = freezing.wait().await else {
        let problem = "a write that the backup has to include was not applied here";
        return Err(status::behind(Code::Unavailable, problem));
    };
    Ok(send(state, frozen))
}

/// Sends each piece of the backup as a message. Only a piece with a large zone needs several.
pub fn send(state: &ServerState, frozen: Frozen) -> Responses {
    let messages = frozen.backup().map(|piece| {
        let piece = piece.map_err(|error| status::plain(Code::Internal, error.to_string()))?;
        let messages = piece.chunks(MESSAGE_BYTES).map(|data| {
            let mut message = Vec::new();
            put_bytes(&mut message, DATA, data);
            message.into()
        });
        Ok(messages.collect())
    });
    try_produce(messages, None, state.stream_limits.clone())
}
