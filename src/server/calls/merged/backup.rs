//! Backup: every range's own backup as of one mark in the stream, joined into an ordinary one.

use std::io::{self, Read};

use futures_util::{StreamExt, stream};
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
    let sources = replies.into_iter().map(data_of).collect();

    let (pipe, joined) = tokio::io::duplex(PIECE_BYTES);
    let pipe = SyncIoBridge::new(pipe);
    let joining = spawn_background(move || archive::join(sources, Shard::WHOLE, pipe));
    let messages = ReaderStream::with_capacity(joined, PIECE_BYTES).map(|data| {
        let mut message = Vec::new();
        put_bytes(&mut message, DATA, &data.map_err(failed)?);
        Ok(vec![message.into()])
    });
    let ending = async { joining.await.map_err(failed)?.map(|()| Vec::new()).map_err(failed) };
    Ok(relay(messages.chain(stream::once(ending)), state.stream_limits.clone()))
}

fn failed(cause: impl std::fmt::Display) -> Status {
    let problem = format!("the backup is not whole: {cause}");
    status::failure(Code::Unavailable, "RANGE_UNAVAILABLE", status::SHORTLY, problem)
}

/// The bytes of one range's backup, for a thread that may block.
fn data_of(reply: Reply) -> impl Read + Send {
    let pieces = stream::try_unfold(reply, async |mut reply| {
        let unreadable = |status: Status| io::Error::other(status.message());
        let Some(message) = reply.message().await.map_err(unreadable)? else { return Ok(None) };
        let data = message.slice_ref(answers::item(&message, DATA).map_err(unreadable)?);
        io::Result::Ok(Some((data, reply)))
    });
    SyncIoBridge::new(StreamReader::new(Box::pin(pieces)))
}
