//! Backups in JetStream's object store, which stand for the part of the log that is trimmed.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufReader, Seek, Write};
use std::time::Duration;

use async_nats::jetstream::Context;
use async_nats::jetstream::object_store::{self, ObjectInfo, ObjectMetadata, ObjectStore};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::TryStreamExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};
use tokio_util::io::SyncIoBridge;

use super::log::{self, Log, Storage, TIMEOUT, bucket, fragment_bytes};
use super::position::Position;
use super::{Error, RETRY, Refusal, Replica, Settings, random};
use crate::collection::Time;
use crate::database::{Database, archive};
use crate::support::priority::spawn_background;

const POSITION: &str = "nigh.position";
/// A transfer fails once it has made no progress for this long.
pub const STALL: Duration = Duration::from_secs(10);
const PIPE_BYTES: usize = 1 << 20;

async fn open_bucket(
    context: &Context,
    bucket: String,
    storage: Storage,
) -> Result<ObjectStore, Error> {
    if let Ok(store) = context.get_object_store(&bucket).await {
        return Ok(store);
    }
    let config = object_store::Config {
        bucket,
        num_replicas: storage.copies,
        max_bytes: storage.snapshot_bytes().map_or(0, |bytes| bytes as i64),
        ..Default::default()
    };
    let created = context.create_object_store(config).await;
    created.map_err(|error| {
        log::size_refusal(&error)
            .unwrap_or_else(|| Error::nats("create the store of snapshots")(error))
    })
}

pub async fn bucket_of(log: &Log) -> Result<ObjectStore, Error> {
    open_bucket(&log.context, bucket(&log.name, log.id), log.storage).await
}

async fn list(log: &Log) -> Result<Vec<ObjectInfo>, Error> {
    const ACTION: &str = "list the snapshots";
    let store = bucket_of(log).await?;
    let listing = async {
        let objects = store.list().await.map_err(Error::nats(ACTION))?;
        objects.try_collect().await.map_err(Error::nats(ACTION))
    };
    timeout(2 * TIMEOUT, listing).await.map_err(Error::nats(ACTION))?
}

/// The names and positions of the snapshots that make up for a missing message, newest first.
pub async fn list_after(log: &Log, missing: u64) -> Result<Vec<(String, Position)>, Error> {
    if log::find(&log.context, &log.bucket_stream()).await?.is_none() {
        return Ok(Vec::new());
    }
    let objects = list(log).await?;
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
    let checking = spawn_background(move || archive::verify(source));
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
        |error| Error::refused(format!("cannot keep a snapshot in the data directory: {error}"));
    let mut file = database.scratch_file().map_err(unwritable)?;
    verify(&store, name, &file).await?;
    file.rewind().map_err(unwritable)?;
    Ok(database.restore(file, position.encode()).await?)
}

/// Stores a snapshot and reads it back.
async fn put(
    context: &Context,
    store: &ObjectStore,
    position: &Position,
    mut backup: impl AsyncRead + Unpin,
) -> Result<ObjectInfo, Error> {
    let name = format!("{}-{:016x}", position.applied, random());
    let metadata = ObjectMetadata {
        name: name.clone(),
        chunk_size: Some(fragment_bytes(context)),
        metadata: [(POSITION.into(), BASE64_STANDARD.encode(position.encode()))].into(),
        ..Default::default()
    };
    let stored = store.put(metadata, &mut backup).await.map_err(Error::nats("store a snapshot"))?;
    let verified = verify(store, &name, io::sink()).await;
    if verified.is_err() {
        let _ = store.delete(&name).await;
    }
    verified.map(|()| stored)
}

/// The subjects of a bucket's chunks start with this, and end with the id of their object.
fn chunk_prefix(log: &Log) -> String {
    format!("$O.{}.C.", bucket(&log.name, log.id))
}

/// Frees the chunks of snapshots that were never completed. An object gets its description last,
/// so those are the chunks that have none. One that has grown since `abandoned_by` is left.
pub async fn remove_incomplete(log: &Log, abandoned_by: Time) {
    const ACTION: &str = "remove an incomplete snapshot";
    let removal = async {
        let Some(stream) = log::find(&log.context, &log.bucket_stream()).await? else {
            return Ok(());
        };
        let prefix = chunk_prefix(log);
        let listed = stream.info_with_subjects(format!("{prefix}>")).await;
        let subjects: Vec<_> = listed
            .map_err(Error::nats(ACTION))?
            .try_collect()
            .await
            .map_err(Error::nats(ACTION))?;
        // Read from the stream's leader, since a node that lags would miss a complete snapshot.
        let described = format!("$O.{}.M.>", bucket(&log.name, log.id));
        let listed = stream.info_with_subjects(described).await.map_err(Error::nats(ACTION))?;
        let descriptions: Vec<_> = listed.try_collect().await.map_err(Error::nats(ACTION))?;
        let mut complete = HashSet::new();
        for (subject, _) in descriptions {
            let message = stream.get_last_raw_message_by_subject(&subject).await;
            let payload = message.map_err(Error::nats(ACTION))?.payload;
            let object: ObjectInfo =
                serde_json::from_slice(&payload).map_err(Error::nats(ACTION))?;
            if !object.deleted {
                complete.insert(format!("{prefix}{}", object.nuid));
            }
        }
        for (subject, chunks) in subjects.iter().filter(|(subject, _)| !complete.contains(subject))
        {
            let last = stream.get_last_raw_message_by_subject(subject).await;
            if Time(last.map_err(Error::nats(ACTION))?.time.unix_timestamp_nanos()) > abandoned_by {
                continue;
            }
            stream.purge().filter(subject).await.map_err(Error::nats(ACTION))?;
            tracing::info!(chunks, "removed an incomplete snapshot");
        }
        Ok::<_, Error>(())
    };
    if let Err(error) = removal.await {
        tracing::warn!(%error, "an incomplete snapshot may be taking up room in NATS");
    }
}

/// Takes a snapshot and trims the log, unless another replica has made the same `claim`. That is the
/// key of an empty message, and JetStream stores only the first message with a key.
pub async fn take(replica: &Replica, log: &Log, claim: &str) -> Result<(), Error> {
    let store = bucket_of(log).await?;
    // All that the bucket holds by now is from before the claim, and so older than this snapshot.
    let objects = log
        .context
        .get_stream(log.bucket_stream())
        .await
        .map_err(Error::nats("inspect the snapshots"))?;
    let sequence = match log.append(claim, Default::default()).await {
        Ok(claimed) if claimed.duplicate => return Ok(()),
        Ok(claimed) => claimed.sequence,
        // Only a snapshot can empty a stream that is full, so any replica may try.
        Err(Error::OutOfStorage(_)) => log.inspect().await?.state.last_sequence,
        Err(error) => return Err(error),
    };
    replica.reach(sequence).await;

    let (position, pieces) = replica.database.backup_with_position();
    let position = Position::decode(&position)?.ok_or(crate::database::Error::Stopping)?;
    let (pipe, backup) = tokio::io::duplex(PIPE_BYTES);
    let mut pipe = SyncIoBridge::new(pipe);
    spawn_background(move || {
        pieces.into_iter().try_for_each(|piece| pipe.write_all(&piece.map_err(io::Error::other)?))
    });
    let stored = put(&log.context, &store, &position, backup).await;
    if stored.is_err() {
        // The client does not tell which chunks were this snapshot's.
        remove_incomplete(log, Time::NEVER).await;
    }
    let ObjectInfo { size: bytes, nuid, .. } = stored?;

    // So that a replica which is a moment behind does not have to restore.
    sleep(TIMEOUT / 2).await;
    // Another replica may have taken it for incomplete, just before it was complete.
    let last_chunk = objects.get_last_raw_message_by_subject(&(chunk_prefix(log) + &nuid)).await;
    last_chunk.map_err(Error::nats("find the new snapshot"))?;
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
    let context = log::context(settings.connect().await?);
    let name = &settings.stream;
    let id = random();
    if log::find(&context, name).await?.is_some() {
        return Err(Refusal::StreamExists(name.clone()).into());
    }
    let store =
        open_bucket(&context, bucket(name, id), Storage::for_new_stream(&context, settings))
            .await?;
    let position = Position { applied: 1, resume: 2, ..Position::start(name, id) };
    let stored = put(&context, &store, &position, tokio::fs::File::from_std(backup)).await;
    let is_stored = stored.is_ok();
    let created = match stored {
        Ok(_) => log::create(&context, settings, id, position.resume).await.map(drop),
        Err(error) => Err(error),
    };
    // After any other error, the stream may exist and need its snapshot.
    if !is_stored || matches!(created, Err(Error::Refused(_))) {
        let _ = context.delete_object_store(bucket(name, id)).await;
    }
    created
}
