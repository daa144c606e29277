//! Giving a node its range from a snapshot, whatever ranges that was stored in.

use std::io::Seek;

use super::bucket::{Part, READ, covering, download, list};
use crate::database::{Database, archive};
use crate::replication::Error;
use crate::replication::log::Log;
use crate::replication::position::Position;
use crate::support::priority::spawn_background;
use crate::support::shard::Shard;

/// The parts of one snapshot that hold a range.
pub struct Snapshot {
    pub position: Position,
    parts: Vec<Part>,
}

/// The snapshots of a range that make up for a missing message, newest first.
pub async fn find(log: &Log, missing: u64, shard: Shard) -> Result<Vec<Snapshot>, Error> {
    let usable = list(log).await?.into_values().rev().filter_map(|parts| {
        let position = parts[0].position.clone();
        let parts = covering(&parts, shard).filter(|_| position.resume > missing)?;
        Some(Snapshot { position, parts })
    });
    Ok(usable.collect())
}

/// Checks every record first, while it copies the database's own range to a file.
pub async fn restore(log: &Log, snapshot: &Snapshot, database: &Database) -> Result<(), Error> {
    let unwritable =
        |error| Error::refused(format!("cannot keep a snapshot in the data directory: {error}"));
    let file = database.scratch_file().map_err(unwritable)?;
    let mut sources = Vec::new();
    for part in &snapshot.parts {
        sources.push(download(&log.context, part).await?);
    }
    let shard = database.shard();
    let joined =
        spawn_background(move || archive::join(sources, shard, &file).map(|()| file)).await;
    let mut file = joined.map_err(Error::nats(READ))?.map_err(Error::nats(READ))?;
    file.rewind().map_err(unwritable)?;
    Ok(database.restore(file, snapshot.position.encode(), snapshot.position.applied).await?)
}
