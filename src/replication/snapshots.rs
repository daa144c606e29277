//! Backups in JetStream's object store, which stand for the part of the log that is trimmed.

use std::fs::File;
use std::io::{self, BufReader, Seek, Write};
use std::time::Duration;

use async_nats::jetstream::Context;
use async_nats::jetstream::object_store::{self, ObjectMetadata, ObjectStore};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::TryStreamExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};
use tokio_util::io::SyncIoBridge;

use super::log::{self, Log, TIMEOUT, bucket, piece_bytes};
use super::position::Position;
use super::{Error, RETRY, Replica, Settings, random};
use crate::database::{Database, archive};
use crate::priority::yield_to_queries;

const POSITION: &str = "nigh.position";
/// A transfer fails once it has made no progress for this long.
const STALL: Duration = Duration::from_secs(10);
const PIPE_BYTES: usize = 1 << 20;

async fn open_bucket(
    context: &Context,
    bucket: String,
    num_replicas: usize,
) -> Result<ObjectStore, Error> {
    if let Ok(store) = context.get_object_store(&bucket).await {
        return Ok(store);
    }
    let config = object_store::Config { bucket, num_replicas, ..Default::default() };
    context.create_object_store(config).await.map_err(Error::nats("create the store of snapshots"))
}

async fn bucket_of(log: &Log) -> Result<ObjectStore, Error> {
    open_bucket(&log.context, bucket(&log.name, log.id), log.copies).await
}

/// The names and positions of the snapshots that make up for a missing message, newest first.
pub async fn list_after(log: &Log, missing: u64) -> Result<Vec<(String, Position)>, Error> {
    const ACTION: &str = "list the snapshots";
    if log::find(&log.context, &log.bucket_stream()).await?.is_none() {
        return Ok(Vec::new());
    }
    let store = bucket_of(log).await?;
    let list = async {
        store
            .list()
            .await
            .map_err(Error::nats(ACTION))?
            .try_collect::<Vec<_>>()
            .await
            .map_err(Error::nats(ACTION))
    };
    let objects = timeout(2 * TIMEOUT, list).await.map_err(Error::nats(ACTION))??;
    let described = objects.into_iter().filter_map(|object| {
        let position =
            Position::decode(&BASE64_STANDARD.decode(object.metadata.get(POSITION)?).ok()?)
                .ok()??;
        (position.id == log.id && position.resume > missing).then_some((object.name, position))
    });
    let mut found: Vec<_> = described.collect();
    found.sort_by_key(|(_, position)| std::cmp::Reverse(position.applied));
    Ok(found)
}

/// Reads a snapshot to its end, checking every record, and leaves a copy in `copy`.
async fn verify(store: &ObjectStore, name: &str, mut copy: impl Write) -> Result<(), Error> {
    const ACTION: &str = "read a snapshot";
    let mut found = store.get(name).await;
    // The node that answers may not have heard of it yet.
    for _ in 0..10 {
        if found.is_err() {
            sleep(RETRY).await;
            found = store.get(name).await;
        }
    }
    let mut object = found.map_err(Error::nats(ACTION))?;
    let (mut pipe, source) = tokio::io::duplex(PIPE_BYTES);
    let source = BufReader::new(SyncIoBridge::new(source));
    let checking = tokio::task::spawn_blocking(move || {
        yield_to_queries();
        archive::verify(source)
    });
    let fetch = async move {
        let mut buffer = vec![0; PIPE_BYTES];
        while let len @ 1.. = timeout(STALL, object.read(&mut buffer)).await?? {
            copy.write_all(&buffer[..len])?;
            // If the check has failed, it says why.
            if pipe.write_all(&buffer[..len]).await.is_err() {
                break;
            }
        }
        io::Result::Ok(())
    };
    fetch.await.map_err(Error::nats(ACTION))?;
    checking.await.map_err(Error::nats(ACTION))?.map_err(Error::nats(ACTION))
}

pub async fn restore(
    log: &Log,
    name: &str,
    position: &Position,
    database: &Database,
) -> Result<(), Error> {
    let store = bucket_of(log).await?;
    let unwritable =
        |error| Error::Refused(format!("cannot keep a snapshot in the data directory: {error}"));
    let mut file = database.scratch_file().map_err(unwritable)?;
    verify(&store, name, &file).await?;
    file.rewind().map_err(unwritable)?;
    Ok(database.restore(file, position.encode()).await?)
}

/// Stores a snapshot and reads it back. Returns its size.
async fn put(
    context: &Context,
    store: &ObjectStore,
    position: &Position,
    mut backup: impl AsyncRead + Unpin,
) -> Result<u64, Error> {
    let name = format!("{}-{:016x}", position.applied, random());
    let metadata = ObjectMetadata {
        name: name.clone(),
        chunk_size: Some(piece_bytes(context)),
        metadata: [(POSITION.into(), BASE64_STANDARD.encode(position.encode()))].into(),
        ..Default::default()
    };
    let stored = store.put(metadata, &mut backup).await.map_err(Error::nats("store a snapshot"))?;
    let verified = verify(store, &name, io::sink()).await;
    if verified.is_err() {
        let _ = store.delete(&name).await;
    }
    verified.map(|()| stored.size as u64)
}

/// Takes a snapshot whenever the log has outgrown both `log_bytes` and the data.
pub async fn keep_log_short(replica: &Replica, log: &Log, log_bytes: u64) {
    // Early, because it can be created only while NATS has all its nodes.
    let _ = bucket_of(log).await;
    let mut last_claim = String::new();
    loop {
        sleep(TIMEOUT / 4).await;
        let progress = replica.progress();
        let weight = || {
            replica
                .database
                .list("", usize::MAX)
                .iter()
                .map(|(_, snapshot)| snapshot.weight() as u64)
                .sum::<u64>()
        };
        if progress.log_bytes <= log_bytes
            || progress.log_bytes <= weight()
            || !replica.takes_writes()
        {
            continue;
        }
        // If the replica that has this claim dies, the growing log or the passing time makes another.
        let (multiple, minutes) = (
            progress.log_bytes / log_bytes.max(weight()).max(1),
            crate::collection::Time::now().to_parts().0 / 600,
        );
        let claim = format!("snapshot.{}.{multiple}.{minutes}", progress.first);
        if std::mem::replace(&mut last_claim, claim.clone()) != claim
            && let Err(error) = take(replica, log, &claim).await
        {
            tracing::warn!(%error, "the stream was not trimmed");
        }
    }
}

/// JetStream stores only the first message with a key, so one replica gets each claim.
async fn take(replica: &Replica, log: &Log, claim: &str) -> Result<(), Error> {
    let store = bucket_of(log).await?;
    // All that the bucket holds by now is from before the claim, and so older than this snapshot.
    let objects = log
        .context
        .get_stream(log.bucket_stream())
        .await
        .map_err(Error::nats("inspect the snapshots"))?;
    let claimed = log.append(claim, Default::default()).await?;
    if claimed.duplicate {
        return Ok(());
    }
    replica.reach(claimed.sequence).await;

    let (position, pieces) = replica.database.backup_with_position();
    let position = Position::decode(&position)?.ok_or(crate::database::Error::Stopping)?;
    let (pipe, backup) = tokio::io::duplex(PIPE_BYTES);
    let mut pipe = SyncIoBridge::new(pipe);
    tokio::task::spawn_blocking(move || {
        yield_to_queries();
        pieces.into_iter().try_for_each(|piece| pipe.write_all(&piece))
    });
    let bytes = put(&log.context, &store, &position, backup).await?;

    // So that a replica which is a moment behind does not have to restore.
    sleep(TIMEOUT / 2).await;
    log.trim_before(position.resume).await?;
    tracing::info!(position = position.applied, bytes, "stored a snapshot and trimmed the stream");
    match objects.cached_info().state.last_sequence {
        0 => Ok(()),
        older => objects
            .purge()
            .sequence(older + 1)
            .await
            .map(drop)
            .map_err(Error::nats("remove older snapshots")),
    }
}

/// Starts a new group with the data of a backup.
///
/// The stream begins at message 2, so every replica finds message 1 missing and restores this.
pub async fn seed(settings: &Settings, backup: File) -> Result<(), Error> {
    let (context, name, id) = (log::context(settings.connect().await?), &settings.stream, random());
    if log::find(&context, name).await?.is_some() {
        return Err(Error::Refused(format!(
            "the stream {name:?} exists; choose a new --nats-stream"
        )));
    }
    let store =
        open_bucket(&context, bucket(name, id), log::copies_for(&context, settings)).await?;
    let position = Position { applied: 1, resume: 2, ..Position::start(name, id) };
    if let Err(error) = put(&context, &store, &position, tokio::fs::File::from_std(backup)).await {
        let _ = context.delete_object_store(bucket(name, id)).await;
        return Err(error);
    }
    log::create(&context, settings, id, position.resume).await.map(drop)
}
