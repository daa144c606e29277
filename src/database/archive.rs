//! Backups: making one from snapshots or from a damaged store, and making a store from one.

use std::collections::HashSet;
use std::io::Read;
use std::path::Path;

use super::catalog::Catalog;
use super::recreate::recreate;
use super::{Action, Database, StoreError};
use crate::collection::Tuning;
use crate::store::{Salvage, Store, backup};
use crate::support::invalid::quoted;
use crate::support::mutex::lock;

impl Database {
    /// The bytes of a backup of every collection, all as of one commit. It may wait for a rebuild.
    pub fn backup(&self) -> impl Iterator<Item = Vec<u8>> + Send + use<> {
        self.backup_with_position().1
    }

    pub fn backup_with_position(&self) -> (Vec<u8>, impl Iterator<Item = Vec<u8>> + Send + use<>) {
        let between_commits = lock(&self.published.publishing);
        let position = between_commits.clone();
        let all = self.published.collections.load();
        let revision = *self.published.revision.borrow();
        let collections: Vec<_> =
            all.iter().map(|(name, its)| (name.clone(), its.logged.load_full())).collect();
        drop(between_commits);
        let changes = collections.into_iter().flat_map(|(name, snapshot)| {
            std::iter::repeat(snapshot.revision).zip(recreate(&name, snapshot))
        });
        (position, backup::encode(changes, revision))
    }
}

/// Checks every checksum and record of a backup.
pub fn verify(source: impl Read) -> Result<(), StoreError> {
    backup::decode(source, |_, _| Ok(())).map(drop)
}

/// Makes a new store from a backup, and returns how many collections and points it has. Until all
/// of it is written and synced, the directory counts as empty.
pub fn restore(source: impl Read, path: &Path) -> Result<(usize, usize), StoreError> {
    let mut catalog = Catalog::new(Tuning::default(), usize::MAX);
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
    write: impl FnOnce(&mut dyn Iterator<Item = Vec<u8>>) -> Result<(), E>,
) -> Result<(Vec<String>, bool), E> {
    let salvage = Salvage::scan(path)?;
    let mut report = salvage.doubts();
    let mut names = HashSet::new();
    let mut is_whole = report.is_empty();
    let changes = salvage.collections().flat_map(|found| {
        let name = found.name.as_ref().map_or("a collection whose name is lost".into(), quoted);
        let is_kept = !found.changes.is_empty() && names.insert(name.clone());
        is_whole &= is_kept && found.lost_pages == 0;
        report.push(match found.lost_pages {
            _ if found.changes.is_empty() => format!("{name}: nothing is left"),
            _ if !is_kept => format!("{name}: left out an earlier collection of this name"),
            0 => format!("{name}: every page is intact"),
            lost => format!("{name}: {lost} of {} pages are lost; points may be missing, outdated or back from deletion", found.pages),
        });
        found.changes.into_iter().filter(move |_| is_kept)
    });
    write(&mut backup::encode(changes, salvage.revision()))?;
    Ok((report, is_whole))
}
