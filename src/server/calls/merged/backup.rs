//! Backup: every range's own backup as of one mark in the stream, joined into an ordinary one.

use std::io::{self, Read};
use std::sync::{Arc, OnceLock};

use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message;
use tokio_util::io::{ReaderStream, StreamReader, SyncIoBridge};
use tonic::{Code, Status};

use crate::database::archive;
use crate::replication::Need;
use crate::server::calls::streaming::{Responses, relay};
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Ask, Peers, Reply};
use crate::server::wire::fields::backup_response::DATA;
use crate::server::wire::peer_proto::BackupRequest;
use crate::server::wire::{answers, status};
use crate::support::priority::spawn_background;
use crate::support::protobuf::put_bytes;
use crate::support::shard::Shard;

const BACKUP: &str = "/nigh.peer.v1.PeerService/Backup";
const PIECE_BYTES: usize = 128 << 10;

pub async fn backup(state: &ServerState, peers: &Peers, call: &Call) -> Result<Responses, Status> {
    peers.check_reachable(&Need::ALL).await?;
    // If the stream takes no mark, it takes no write either. The join checks that the ranges agree.
    let mark = peers.replica.mark_backup().await.unwrap_or(0);
    let revision = state.database().await?.revision();
    let ask = Ask { caller: &call.caller, need: Need::ALL, revision, schema: None };
    let replies = peers.open(&ask, BACKUP, BackupRequest { mark }.encode_to_vec().into()).await?;
    let refusal = Arc::new(OnceLock::new());
    let sources = replies.into_iter().map(|reply| data_of(reply, Arc::clone(&refusal))).collect();

    let (pipe, joined) = tokio::io::duplex(PIECE_BYTES);
    let pipe = SyncIoBridge::new(pipe);
    let joining = spawn_background(move || archive::join(sources, Shard::WHOLE, pipe));
    let messages = ReaderStream::with_capacity(joined, PIECE_BYTES).map(|data| {
        let mut message = Vec::new();
        put_bytes(&mut message, DATA, &data.map_err(failed)?);
        Ok(vec![message.into()])
    });
    let ending = async move {
        match joining.await.map_err(failed)? {
            Ok(()) => Ok(Vec::new()),
            Err(error) => Err(refusal.get().cloned().unwrap_or_else(|| failed(error))),
        }
    };
    Ok(relay(messages.chain(stream::once(ending)), state.stream_limits.clone()))
}

fn failed(cause: impl std::fmt::Display) -> Status {
    let problem = format!("the backup is not whole: {cause}");
    status::failure(Code::Unavailable, "RANGE_UNAVAILABLE", status::SHORTLY, problem)
}

/// The bytes of one range's backup, for a thread that may block.
///
/// If a limit ends them, that status is put in `refusal`, so that the client does not take the range for lost.
fn data_of(reply: Reply, refusal: Arc<OnceLock<Status>>) -> impl Read + Send {
    let pieces = stream::try_unfold(reply, async |mut reply| {
        let Some(message) = reply.message().await? else { return Ok(None) };
        let data = message.slice_ref(answers::item(&message, DATA)?);
        Ok(Some((data, reply)))
    });
    let pieces = pieces.map_err(move |status: Status| {
        let error = io::Error::other(status.message());
        if status.code() == Code::ResourceExhausted {
            let _ = refusal.set(status);
        }
        error
    });
    SyncIoBridge::new(StreamReader::new(Box::pin(pieces)))
}
