//! Applying changes to the collections and to the store, in step.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufReader;

use super::catalog::Catalog;
use super::{Action, Applied, Change, Command, Error, Outcome, StoreError};
use crate::collection::Skipped;
use crate::store::{Store, backup};
use crate::support::timing::{Observer, Task};

/// The collections together with their store. The writer's thread owns it.
///
/// Readers see a change only once it is durable. After an error it must not be used again.
pub struct Committer {
    pub catalog: Catalog,
    pub store: Store,
    /// One sequence for all collections, so that a recreated one never repeats a revision.
    revision: u64,
    observer: Observer,
}

impl Committer {
    /// `catalog` must hold all that `store` does.
    pub fn new(catalog: Catalog, mut store: Store, observer: Observer) -> Self {
        store.set_observer(observer.clone());
        Self { catalog, revision: store.revision(), store, observer }
    }

    /// Adds a command's effect to the next commit, if `admit` lets it through. A command that is
    /// refused takes no revision.
    pub fn apply(
        &mut self,
        command: &Command,
        admit: impl FnOnce(&Change, &Catalog) -> Result<(), Error>,
    ) -> Result<Outcome, StoreError> {
        let effect;
        let (change, skipped) = match command {
            Command::Plain(change) => (change, Skipped::default()),
            Command::Conditional(conditional) => {
                let name = &conditional.collection;
                let entry =
                    self.catalog.entries.get(name).ok_or_else(|| Error::NotFound(name.clone()));
                match entry.and_then(|entry| conditional.resolve(&entry.editor)) {
                    Ok((change, skipped)) => {
                        effect = change;
                        (&effect, skipped)
                    }
                    Err(refusal) => return Ok(Err(refusal)),
                }
            }
        };
        let outcome = admit(change, &self.catalog)
            .and_then(|()| self.catalog.apply(self.revision + 1, change));
        if outcome.is_ok() {
            self.revision += 1;
            self.store.append(self.revision, change)?;
        }
        Ok(outcome.map(|applied| Applied { skipped, ..applied }))
    }

    /// Commits what was applied, and returns the collections that it touched.
    pub fn sync_and_publish(&mut self) -> Result<BTreeSet<String>, StoreError> {
        self.store.commit()?;
        Ok(self.publish())
    }

    /// Shows readers what the store already holds, and returns the collections that changed.
    pub fn publish(&mut self) -> BTreeSet<String> {
        self.observer
            .time(Task::Rebuild, || self.catalog.publish(self.revision, self.store.position()))
    }

    /// Replaces all the data with a backup's, as part of the next commit.
    ///
    /// A collection that already has the backup's revision is kept as it is. A backup numbers each
    /// collection by that revision, so writing it again could reuse the keys of its present pages.
    pub fn replace_all(&mut self, backup: File) -> Result<(), StoreError> {
        let mut absent: BTreeSet<_> = self.catalog.entries.keys().cloned().collect();
        let mut is_current = false;
        self.revision = backup::decode(BufReader::new(backup), |revision, change| {
            let name = &change.collection;
            if let Action::Create(schema) = change.action {
                let here = absent.take(name).and_then(|name| {
                    Some(self.catalog.entries.get(&name)?.collection.logged.load_full())
                });
                is_current = here.as_ref().is_some_and(|here| here.revision == revision);
                match here {
                    _ if is_current => {}
                    Some(here) if here.schema == schema => {
                        self.catalog.clear(name, revision, change.time);
                        self.store.append(revision, &Change::new(name, Action::Drop))?;
                        return self.store.append(revision, &change);
                    }
                    Some(_) => self.replay(revision, &Change::new(name, Action::Drop))?,
                    None => {}
                }
            }
            if is_current { Ok(()) } else { self.replay(revision, &change) }
        })?;
        self.store.skip_to(self.revision);
        absent
            .into_iter()
            .try_for_each(|name| self.replay(self.revision, &Change::new(name, Action::Drop)))
    }

    fn replay(&mut self, revision: u64, change: &Change) -> Result<(), StoreError> {
        self.catalog
            .apply(revision, change)
            .map_err(|error| StoreError::Backup(error.to_string()))?;
        self.store.append(revision, change)
    }
}
