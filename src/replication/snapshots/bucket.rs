//! Listing, reading and writing the parts of snapshots.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use async_nats::jetstream::object_store::{
    self, ObjectInfo, ObjectMetadata, ObjectStore, UpdateMetadata,
};
use async_nats::jetstream::stream::Stream;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use tokio::io::AsyncRead;
use tokio::time::{sleep, timeout};
use tokio_util::io::{StreamReader, SyncIoBridge};

use crate::database::archive;
use crate::replication::cover::{Cover, Need};
use crate::replication::log::{self, Log, Storage, TIMEOUT, bucket, fragment_bytes};
use crate::replication::position::Position;
use crate::replication::{Error, RETRY, random};
use crate::support::priority::spawn_background;
use crate::support::shard::Shard;

/// The keys of an object's metadata. A part that lacks some points has its position under a key of its
/// own, so that a release without shards does not take it for a whole snapshot.
const POSITION: &str = "nigh.position";
const SHARD_POSITION: &str = "nigh.shard.position";
const SHARD: &str = "nigh.shard";
/// The description of a part that has been read back.
const VERIFIED: &str = "verified";

/// A transfer fails once it has made no progress for this long.
pub const STALL: Duration = Duration::from_secs(10);
pub const PIPE_BYTES: usize = 1 << 20;

/// One object of the bucket: a backup of one range.
#[derive(Clone)]
pub struct Part {
    pub name: String,
    /// The id under which its chunks are stored.
    pub nuid: String,
    pub bytes: usize,
    pub position: Position,
    pub shard: Shard,
    /// Whether [`declare_verified`] has been called for it.
    pub is_verified: bool,
}

impl Part {
    fn of(object: ObjectInfo) -> Option<Self> {
        let (shard, key) = match object.metadata.get(SHARD) {
            Some(shard) => (shard.parse().ok()?, SHARD_POSITION),
            None => (Shard::WHOLE, POSITION),
        };
        let position = Position::decode(&BASE64_STANDARD.decode(object.metadata.get(key)?).ok()?);
        Some(Self {
            name: object.name,
            nuid: object.nuid,
            bytes: object.size,
            position: position.ok()??,
            shard,
            is_verified: object.description.as_deref() == Some(VERIFIED),
        })
    }
}

/// The fewest bytes of some parts at one position that hold all of a range, if they do. Verified ones come first.
pub fn covering(parts: &[Part], shard: Shard) -> Option<Vec<Part>> {
    let cost = |part: &Part| 1 + part.bytes as u64 + (u64::from(!part.is_verified) << 50);
    let cover = Cover::find(parts, |it| (it.shard, cost(it)), &Need::Range(shard));
    cover.gaps.is_empty().then_some(cover.chosen)
}

pub async fn open_bucket(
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

/// All the parts, by the last message that they include.
pub async fn list(log: &Log) -> Result<BTreeMap<u64, Vec<Part>>, Error> {
    const ACTION: &str = "list the snapshots";
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    if log::find(&log.context, &log.bucket_stream()).await?.is_none() {
        return Ok(parts);
    }
    let store = bucket_of(log).await?;
    let listing = async {
        let objects = store.list().await.map_err(Error::nats(ACTION))?;
        objects.try_collect::<Vec<_>>().await.map_err(Error::nats(ACTION))
    };
    let objects = timeout(2 * TIMEOUT, listing).await.map_err(Error::nats(ACTION))??;
    for part in objects.into_iter().filter_map(Part::of).filter(|it| it.position.id == log.id) {
        parts.entry(part.position.applied).or_default().push(part);
    }
    Ok(parts)
}

pub const READ: &str = "read a snapshot";

/// The bytes of a part, for a thread that may block.
///
/// It asks for one chunk at a time. The object store's own reader lets NATS send up to 32 MiB ahead, and
/// a few such readers together are cut off as a slow consumer.
pub async fn download(context: &Context, part: &Part) -> Result<impl Read + Send + use<>, Error> {
    let bucket = bucket(&part.position.stream, part.position.id);
    let mut patient = context.clone();
    patient.set_timeout(STALL);
    let objects = patient.get_stream_no_info(format!("OBJ_{bucket}")).await;
    let chunks = Chunks {
        objects: objects.map_err(Error::nats(READ))?,
        subject: format!("$O.{bucket}.C.{}", part.nuid),
        sequence: 1,
        bytes_left: part.bytes,
    };
    let chunks = stream::try_unfold(chunks, async |mut chunks| {
        io::Result::Ok(chunks.next().await?.map(|chunk| (chunk, chunks)))
    });
    Ok(SyncIoBridge::new(StreamReader::new(Box::pin(chunks))))
}

/// How far an object has been read.
struct Chunks {
    objects: Stream<()>,
    subject: String,
    /// The next chunk is at this message of the bucket, or after it.
    sequence: u64,
    bytes_left: usize,
}

impl Chunks {
    async fn next(&mut self) -> io::Result<Option<Bytes>> {
        if self.bytes_left == 0 {
            return Ok(None);
        }
        let started = Instant::now();
        loop {
            match self.objects.direct_get_next_for_subject(&self.subject, Some(self.sequence)).await
            {
                Ok(chunk) => {
                    self.sequence = chunk.sequence + 1;
                    self.bytes_left = self.bytes_left.saturating_sub(chunk.payload.len());
                    return Ok(Some(chunk.payload));
                }
                // The node that answers may not have it yet.
                Err(_) if started.elapsed() < TIMEOUT => sleep(RETRY).await,
                Err(error) => return Err(io::Error::other(error)),
            }
        }
    }
}

/// Stores a part, reads it back and checks every record.
pub async fn put(
    context: &Context,
    store: &ObjectStore,
    position: &Position,
    shard: Shard,
    mut backup: impl AsyncRead + Unpin,
) -> Result<Part, Error> {
    let name = format!("{}-{:016x}", position.applied, random());
    let encoded = BASE64_STANDARD.encode(position.encode());
    let metadata = if shard.is_whole() {
        [(POSITION.into(), encoded)].into()
    } else {
        [(SHARD_POSITION.into(), encoded), (SHARD.into(), shard.to_string())].into()
    };
    let chunk_size = Some(fragment_bytes(context));
    let object = ObjectMetadata { name: name.clone(), chunk_size, metadata, ..Default::default() };
    let stored = store.put(object, &mut backup).await.map_err(Error::nats("store a snapshot"))?;
    let ObjectInfo { nuid, size: bytes, .. } = stored;
    let part = Part { name, nuid, bytes, position: position.clone(), shard, is_verified: false };
    let verify = async {
        let source = download(context, &part).await?;
        let checked = spawn_background(move || archive::verify(source)).await;
        checked.map_err(Error::nats(READ))?.map_err(Error::nats(READ))
    };
    if let Err(error) = verify.await {
        let _ = store.delete(&part.name).await;
        return Err(error);
    }
    Ok(part)
}

/// Lets other nodes know that they may trim the log on the strength of a part.
pub async fn declare_verified(store: &ObjectStore, Part { name, .. }: &Part) -> Result<(), Error> {
    let description = Some(VERIFIED.into());
    let update = UpdateMetadata { name: name.clone(), description, ..Default::default() };
    let updated = store.update_metadata(name, update).await;
    updated.map(drop).map_err(Error::nats("declare a snapshot verified"))
}

/// The subjects of a bucket's chunks start with this, and end with the id of their object.
pub fn chunk_prefix(log: &Log) -> String {
    format!("$O.{}.C.", bucket(&log.name, log.id))
}
