//! Applying changes to the collections and to the store, in step.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufReader;

use super::catalog::Catalog;
use super::command::Scope;
use super::{Action, Applied, Change, Command, Error, Outcome, Role, StoreError};
use crate::collection::events::{self, Stopped, Write};
use crate::store::{Room, Store, backup};
use crate::support::priority::{self, Work};
use crate::support::timing::{Observer, Task};

/// A commit of more than this is long work.
pub const SHORT_BYTES: usize = 100_000;

/// The collections together with their store. The writer's thread owns it.
///
/// Readers see a change only once it is durable. After an error it must not be used again.
pub struct Committer {
    pub catalog: Catalog,
    pub store: Store,
    /// One sequence for all collections, so that a recreated one never repeats a revision.
    revision: u64,
    scope: Scope,
    observer: Observer,
    /// The bytes of the changes and events in the next commit, and in all before it.
    uncommitted: usize,
    pub written: usize,
}

impl Committer {
    /// `catalog` must hold all that `store` does.
    pub fn new(catalog: Catalog, mut store: Store, role: Role, observer: Observer) -> Self {
        store.set_observer(observer.clone());
        let revision = store.revision();
        let scope = Scope { shard: role.shard(), is_limited: role == Role::Standalone };
        Self { catalog, store, revision, scope, observer, uncommitted: 0, written: 0 }
    }

    /// Adds a command's effect and its events to the next commit, if `admit` lets the effect through
    /// and the events fit in `room` bytes with the rest of the commit. A command that is
    /// refused takes no revision.
    pub fn apply(
        &mut self,
        command: &Command,
        room: Room,
        admit: impl FnOnce(&Change, &Catalog) -> Result<(), Error>,
    ) -> Result<Outcome, StoreError> {
        let editor = self.catalog.entries.get(command.collection()).map(|entry| &entry.editor);
        let (mut effect, skipped) = match command.effect(editor, self.scope) {
            Ok(resolved) => resolved,
            Err(refusal) => return Ok(Err(refusal)),
        };
        // It removes nothing, and must not make a store without zones unreadable to older releases.
        if matches!(effect.action, Action::DeleteZones(_))
            && editor.is_some_and(|editor| editor.zones().is_empty())
        {
            effect = Cow::Owned(effect.with(Action::Expire));
        }
        let change = &*effect;
        if let Err(refusal) = admit(change, &self.catalog) {
            return Ok(Err(refusal));
        }
        if let Err(refusal) = self.append_events(command, change, room)? {
            return Ok(Err(refusal));
        }
        let outcome = self.catalog.apply(self.revision + 1, change);
        if outcome.is_ok() {
            self.revision += 1;
            count(&mut self.uncommitted, change);
            self.store.append(self.revision, change)?;
        }
        Ok(outcome.map(|applied| Applied { skipped, ..applied }))
    }

    /// Appends all the events of a command's effect, or none. After that the effect cannot be refused.
    fn append_events(
        &mut self,
        command: &Command,
        change: &Change,
        room: Room,
    ) -> Result<Result<(), Error>, StoreError> {
        let Some(write) = command.as_write(change) else { return Ok(Ok(())) };
        let editor = match self.catalog.editor_for(change) {
            Ok(editor) if !editor.zones().is_empty() || matches!(write, Write::UpsertZones(_)) => {
                editor
            }
            other => return Ok(other.map(drop)),
        };
        let Change { collection, time, .. } = change;
        let most = if command.may_add() { room.to_add } else { room.to_remove };
        let before = self.uncommitted;
        let mut checkpoint = None;
        self.store.start_events(collection)?;
        let derived = events::derive(editor, *time, write, self.scope.is_limited, &mut |block| {
            if checkpoint.is_none() {
                checkpoint = self.store.events_checkpoint(collection);
            }
            let record = change.with(Action::Events(block));
            count(&mut self.uncommitted, &record);
            if self.uncommitted as u64 > most {
                return Err(None);
            }
            self.store.append(self.revision + 1, &record).map_err(Some)
        });
        let refusal = match derived {
            Ok(()) => return Ok(Ok(())),
            Err(Stopped::Failed(Some(failure))) => return Err(failure),
            Err(Stopped::Failed(None)) => {
                Error::DiskFull { free: room.free, reserve: room.reserve }
            }
            Err(Stopped::TooMany) => Error::TooManyEvents,
        };
        self.uncommitted = before;
        if let Some(checkpoint) = checkpoint {
            self.store.withdraw_events(collection, checkpoint)?;
        }
        Ok(Err(refusal))
    }

    /// Commits what was applied, and returns the collections that it touched.
    pub fn sync_and_publish(&mut self) -> Result<BTreeSet<String>, StoreError> {
        self.store.commit()?;
        self.written += std::mem::take(&mut self.uncommitted);
        Ok(self.publish())
    }

    /// Shows readers what the store already holds, and returns the collections that changed.
    pub fn publish(&mut self) -> BTreeSet<String> {
        let events = self.store.take_event_logs();
        let position = self.store.position();
        self.observer.time(Task::Rebuild, || self.catalog.publish(self.revision, position, events))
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

/// Adds a change to the bytes of a commit. A small command can turn out to have a large effect.
fn count(uncommitted: &mut usize, change: &Change) {
    *uncommitted += change.encoded_bytes();
    if *uncommitted > SHORT_BYTES {
        priority::set(Work::Background);
    }
}
