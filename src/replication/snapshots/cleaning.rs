//! Freeing the room of snapshots that were never finished.

use std::collections::HashSet;

use async_nats::jetstream::object_store::ObjectInfo;
use futures_util::TryStreamExt;

use super::bucket::{Part, bucket_of, chunk_prefix, covering, list};
use crate::collection::Time;
use crate::replication::Error;
use crate::replication::log::{self, Log, bucket};
use crate::support::shard::Shard;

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

/// Removes the parts of snapshots before a position that lack some range, and so never trimmed the log.
///
/// The log's start is read last. It spares the snapshot that stands for what is trimmed, even if the list
/// came from a node that lags.
pub async fn remove_abandoned(log: &Log, before: u64) -> Result<(), Error> {
    let listed = list(log).await?;
    let first = log.inspect().await?.state.first_sequence;
    for (_, parts) in listed.range(..before) {
        if parts[0].position.resume != first && covering(parts, Shard::WHOLE).is_none() {
            remove(log, parts).await?;
        }
    }
    Ok(())
}

pub async fn remove(log: &Log, parts: impl IntoIterator<Item = &Part>) -> Result<(), Error> {
    let store = bucket_of(log).await?;
    for part in parts {
        store.delete(&part.name).await.map_err(Error::nats("remove part of a snapshot"))?;
    }
    Ok(())
}
