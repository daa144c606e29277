//! Backups: making one from snapshots or from a damaged store, and making a store from one.

use std::collections::HashSet;
use std::io::Read;
use std::path::Path;

use super::catalog::Catalog;
use super::published::Published;
use super::recreate::recreate;
use super::{Action, Change, Frozen, Limits, StoreError};
use crate::collection::Tuning;
pub use crate::store::join;
use crate::store::{
    EventLog, Features, Salvage, Store, backup, features_of_schema, features_of_zones,
};
use crate::support::invalid::quoted;
use crate::support::shard::Shard;

/// Some bytes of a backup. After an error, the backup must not be used.
pub type Piece = Result<Vec<u8>, StoreError>;

impl Frozen {
    /// The bytes of its backup.
    pub fn backup(self) -> impl Iterator<Item = Piece> + Send {
        let Self { revision, collections, pin, .. } = self;
        let mut features = Features::Plain;
        for (snapshot, log) in collections.values() {
            features = features.max(features_of_schema(snapshot.schema));
            if log.as_ref().is_some_and(EventLog::exists) {
                features = features.max(features_of_zones(snapshot.zones.iter()));
            }
        }
        let changes = collections.into_iter().flat_map(move |(name, (snapshot, log))| {
            let _pin = &pin;
            let revision = snapshot.revision;
            let mut changes = recreate(&name, snapshot).map(move |change| Ok((revision, change)));
            // Before any zone, which would otherwise start a stream of events of its own.
            let create = changes.next();
            create.into_iter().chain(events(name, log)).chain(changes)
        });
        backup::encode(changes, revision, features)
    }
}

fn events(
    collection: String,
    log: Option<EventLog>,
) -> impl Iterator<Item = Result<(u64, Change), StoreError>> {
    log.into_iter().flat_map(EventLog::all_records).map(move |record| {
        let record = record?;
        let action = Action::Events(record.block);
        Ok((record.revision, Change { collection: collection.clone(), time: record.time, action }))
    })
}

/// Checks every checksum and record of a backup.
pub fn verify(source: impl Read) -> Result<(), StoreError> {
    backup::decode(source, |_, _| Ok(())).map(drop)
}

/// Makes a new store from a backup, and returns how many collections and points it has. Until all
/// of it is written and synced, the directory counts as empty.
pub fn restore(source: impl Read, path: &Path) -> Result<(usize, usize), StoreError> {
    let mut catalog =
        Catalog::new(Tuning::default(), Published::new(path, Limits::NONE, Shard::WHOLE));
    let mut numbers = HashSet::new();
    Store::create_from(path, |store| {
        backup::decode(source, |revision, change| {
            let is_create = matches!(change.action, Action::Create(_));
            if !(1..i64::MAX as u64).contains(&revision) || is_create && !numbers.insert(revision) {
                return Err(StoreError::Backup(format!("revision {revision} cannot be right")));
            }
            catalog
                .apply(revision, &change)
                .map_err(|error| StoreError::Backup(error.to_string()))?;
            store.append(revision, &change)
        })
    })?;
    Ok((catalog.entries.len(), catalog.entries.values().map(|entry| entry.editor.len()).sum()))
}

/// Passes a backup of all that is intact in a store to `write`. Returns a line of report for each
/// collection and each doubt, and whether nothing at all was lost.
pub fn salvage<E: From<StoreError>>(
    path: &Path,
    write: impl FnOnce(&mut dyn Iterator<Item = Piece>) -> Result<(), E>,
) -> Result<(Vec<String>, bool), E> {
    let salvage = Salvage::scan(path)?;
    let mut report = salvage.doubts();
    match salvage.shard() {
        Ok(None) => {}
        Ok(Some(shard)) => {
            report.push(format!("this directory has only the range {shard} of its group's points"))
        }
        Err(error) => report.push(error.to_string()),
    }
    let mut names = HashSet::new();
    let mut is_whole = report.is_empty();
    let changes = salvage.collections().flat_map(|found| {
        let name = found.name.as_ref().map_or("a collection whose name is lost".into(), quoted);
        let is_kept = !found.changes.is_empty() && names.insert(name.clone());
        is_whole &= is_kept && found.lost_pages == 0 && found.lost_event_pages == 0;
        report.push(match found.lost_pages {
            _ if found.changes.is_empty() => format!("{name}: nothing is left"),
            _ if !is_kept => format!("{name}: left out an earlier collection of this name"),
            0 if found.lost_event_pages > 0 => format!("{name}: some or all of its older events are lost, but the pages of its points and zones are intact"),
            0 => format!("{name}: every page is intact"),
            lost => format!("{name}: {lost} of {} pages are lost; points, zones or events may be missing, outdated or back from deletion", found.pages),
        });
        found.changes.into_iter().filter(move |_| is_kept)
    });
    write(&mut backup::encode(changes.map(Ok), salvage.revision(), salvage.features()))?;
    Ok((report, is_whole))
}
