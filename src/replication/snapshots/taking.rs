//! Storing a snapshot, and then trimming what it covers.
//!
//! A *claim* settles which node does a job. It is the key of a message, and JetStream stores only the first
//! message with a key.

use std::io::{self, Write};

use async_nats::jetstream::stream::Stream;
use bytes::Bytes;
use tokio::time::sleep;
use tokio_util::io::SyncIoBridge;

use super::bucket::{
    PIPE_BYTES, Part, bucket_of, chunk_prefix, covering, declare_verified, list, put,
};
use super::cleaning::{remove, remove_abandoned, remove_incomplete};
use crate::collection::Time;
use crate::database::{Freezing, Frozen};
use crate::replication::cover::{Cover, Need, name_ranges};
use crate::replication::log::{Log, TIMEOUT};
use crate::replication::marks::{DuePart, Mark};
use crate::replication::position::Position;
use crate::replication::{Error, Member, Replica};
use crate::support::priority::spawn_background;
use crate::support::shard::Shard;

enum Claim {
    /// With the sequence of its message.
    Won(u64),
    Lost,
    /// The stream takes no more messages, so no node can win or lose.
    Undecided,
}

async fn claim(log: &Log, key: &str, message: Bytes) -> Result<Claim, Error> {
    match log.append(key, message).await {
        Ok(stored) if stored.duplicate => Ok(Claim::Lost),
        Ok(stored) => Ok(Claim::Won(stored.sequence)),
        Err(Error::OutOfStorage(_)) => Ok(Claim::Undecided),
        Err(error) => Err(error),
    }
}

async fn objects(log: &Log) -> Result<Stream, Error> {
    log.context.get_stream(log.bucket_stream()).await.map_err(Error::nats("inspect the snapshots"))
}

/// The bucket's last message. All up to it is older than any snapshot that is claimed from now on.
async fn end_of_bucket(log: &Log) -> Result<u64, Error> {
    bucket_of(log).await?;
    Ok(objects(log).await?.cached_info().state.last_sequence)
}

/// For a replica with all the points. It does nothing if another has claimed the same `key`.
pub async fn take_whole(replica: &Replica, log: &Log, key: &str) -> Result<(), Error> {
    let older = end_of_bucket(log).await?;
    let sequence = match claim(log, key, Bytes::new()).await? {
        Claim::Won(sequence) => sequence,
        Claim::Lost => return Ok(()),
        // Only a snapshot can empty a stream that is full, so any replica may try.
        Claim::Undecided => log.inspect().await?.state.last_sequence,
    };
    replica.reach(sequence).await;
    let part = store(log, complete(replica.database.freeze()).await?, Shard::WHOLE).await?;
    // So that a replica which is a moment behind does not have to restore.
    sleep(TIMEOUT / 2).await;
    trim(log, &[part], older).await
}

/// For a shard. It puts a mark in the log, at which each range then calls [`store_part`].
pub async fn take_in_parts(replica: &Replica, log: &Log, key: &str) -> Result<(), Error> {
    let own = replica.database.shard();
    let sound: Vec<_> = replica.members().iter().filter(|it| it.is_sound()).cloned().collect();
    let cost = |it: &Member| (it.shard, if it.shard.count() == own.count() { 1 } else { 1000 });
    let cover = Cover::find(&sound, cost, &Need::ALL);
    if !cover.gaps.is_empty() {
        let missing = name_ranges(&cover.missing(own, &Need::ALL));
        return Err(Error::refused(format!("no live node can store a snapshot of {missing}")));
    }
    let older = end_of_bucket(log).await?;
    let state = log.inspect().await?.state;
    if state.first_sequence != replica.progress().first {
        // It has just been trimmed.
        return Ok(());
    }
    let mark = Mark::Snapshot { older, shards: cover.chosen.iter().map(|it| it.shard).collect() };
    if let Claim::Undecided = claim(log, key, mark.encode()).await? {
        // The end of a stream that is full serves every node as a mark.
        replica.reach(state.last_sequence).await;
        replica.marks.set_storing(true);
        let frozen = replica.database.freeze();
        return store_part(replica, log, DuePart { frozen, older: 0 }).await;
    }
    Ok(())
}

/// Stores this node's range, unless another node does. Trims the log if that completes the snapshot.
pub async fn store_part(replica: &Replica, log: &Log, due: DuePart) -> Result<(), Error> {
    let DuePart { frozen, older } = due;
    let frozen = complete(frozen).await?;
    let shard = replica.database.shard();
    let position = position_of(&frozen)?;
    let verified = async || {
        let parts = list(log).await?.remove(&position.applied).unwrap_or_default();
        Ok::<Vec<_>, Error>(parts.into_iter().filter(|part| part.is_verified).collect())
    };
    if log.inspect().await?.state.first_sequence >= position.resume {
        return Ok(());
    }
    if !verified().await?.iter().any(|part| part.shard == shard) {
        let key = format!("part.{}.{shard}", position.applied);
        if let Claim::Lost = claim(log, &key, Bytes::new()).await? {
            return Ok(());
        }
        remove_abandoned(log, position.applied).await?;
        let part = store(log, frozen, shard).await?;
        declare_verified(&bucket_of(log).await?, &part).await?;
    }
    // As for a whole snapshot. By then the last node to finish also finds the others' parts.
    sleep(TIMEOUT / 2).await;
    let Some(parts) = covering(&verified().await?, Shard::WHOLE) else { return Ok(()) };
    trim(log, &parts, older).await?;
    if older == 0 {
        // Without a mark, it is not known where in the bucket this snapshot begins.
        remove(log, list(log).await?.range(..position.applied).flat_map(|(_, parts)| parts))
            .await?;
    }
    Ok(())
}

fn position_of(frozen: &Frozen) -> Result<Position, Error> {
    Position::decode(&frozen.position)?.ok_or_else(between_positions)
}

/// Waits for the slow writes that it includes.
async fn complete(freezing: Freezing) -> Result<Frozen, Error> {
    freezing.wait().await.ok_or_else(between_positions)
}

fn between_positions() -> Error {
    Error::refused("this node has applied writes past a slow one, and has no snapshot to give yet")
}

async fn store(log: &Log, frozen: Frozen, shard: Shard) -> Result<Part, Error> {
    let position = position_of(&frozen)?;
    let bucket = bucket_of(log).await?;
    let (pipe, backup) = tokio::io::duplex(PIPE_BYTES);
    let mut pipe = SyncIoBridge::new(pipe);
    spawn_background(move || {
        frozen.backup().try_for_each(|piece| pipe.write_all(&piece.map_err(io::Error::other)?))
    });
    let stored = put(&log.context, &bucket, &position, shard, backup).await;
    if stored.is_err() {
        // The client does not tell which chunks were this part's.
        remove_incomplete(log, Time::NEVER).await;
    }
    stored
}

/// `parts` are verified, and hold every range. The bucket's messages up to `older` are removed.
async fn trim(log: &Log, parts: &[Part], older: u64) -> Result<(), Error> {
    let objects = objects(log).await?;
    for part in parts {
        // Another node may have taken it for incomplete, just before it was complete.
        let last_chunk =
            objects.get_last_raw_message_by_subject(&(chunk_prefix(log) + &part.nuid)).await;
        last_chunk.map_err(Error::nats("find the new snapshot"))?;
    }
    let position = &parts[0].position;
    log.trim_before(position.resume).await?;
    let bytes: usize = parts.iter().map(|part| part.bytes).sum();
    tracing::info!(position = position.applied, bytes, "stored a snapshot and trimmed the stream");
    if older > 0 {
        objects.purge().sequence(older + 1).await.map_err(Error::nats("remove older snapshots"))?;
    }
    Ok(())
}
