//! Starting a group from a backup.

use std::fs::File;

use super::bucket::{open_bucket, put};
use crate::replication::log::{self, Storage, bucket};
use crate::replication::position::Position;
use crate::replication::{Error, Refusal, Settings, random};
use crate::support::shard::Shard;

/// Starts a new group with the data of a backup.
///
/// The stream begins at message 2, so every replica finds message 1 missing and restores this.
pub async fn seed(settings: &Settings, backup: File) -> Result<(), Error> {
    store_and_create(settings, backup).await.map_err(|error| settings.violations.blame(error))
}

async fn store_and_create(settings: &Settings, backup: File) -> Result<(), Error> {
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
    let stored =
        put(&context, &store, &position, Shard::WHOLE, tokio::fs::File::from_std(backup)).await;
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
