//! Applying changes to the collections and to the store, in step.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufReader;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::catalog::{Catalog, Entry, Spent};
use super::job::Done;
use super::plan::Claim;
use super::published::{Published, Reached};
use super::turn::{Turn, Unstored};
use super::{Action, Applied, Change, Command, Error, Outcome, StoreError, Tuning};
use crate::store::{Room, Store, backup};
use crate::support::quota::Reservation;
use crate::support::stop::{self, Limit};
use crate::support::timing::{Observer, Task};

/// The writer's own thread plans one collection's writes for at most this long in one round.
const QUICK_TIME: Duration = Duration::from_millis(1);
/// A write is not quick if it has to rebuild a tree that takes this much memory to build, or this many zones.
const QUICK_REBUILD_BYTES: usize = 1 << 20;
const QUICK_ZONES: usize = 1000;

/// The collections together with their store. The writer's thread owns it.
///
/// Readers see a change only once it is durable. After an error it must not be used again.
pub struct Committer {
    pub catalog: Catalog,
    pub store: Store,
    pub published: Arc<Published>,
    /// The highest revision in the store, with the next commit.
    pub revision: u64,
    /// As it was measured at the start of this round.
    pub room: Room,
    /// The bytes of the quick writes since this was last reset.
    pub written: usize,
    round: u64,
    quick_bytes: usize,
    observer: Observer,
    /// What is set aside for the next commit, until it is published.
    claims: Vec<Claim>,
    reservations: Vec<Reservation>,
}

impl Committer {
    /// `catalog` must hold all that `store` does.
    pub fn new(catalog: Catalog, mut store: Store, tuning: Tuning, observer: Observer) -> Self {
        store.set_observer(observer.clone());
        catalog.published.space.count(&store);
        Self {
            published: Arc::clone(&catalog.published),
            revision: store.revision(),
            catalog,
            store,
            room: Room::default(),
            written: 0,
            round: 0,
            quick_bytes: tuning.quick_bytes,
            observer,
            claims: Vec::new(),
            reservations: Vec::new(),
        }
    }

    pub fn begin_round(&mut self) -> Result<(), StoreError> {
        self.round += 1;
        let unmeasured = |cause| StoreError::Io { action: "measure the disk".into(), cause };
        self.room = self.published.space.measure(0).map_err(unmeasured)?;
        Ok(())
    }

    /// Adds a write to the next commit or refuses it, if that takes no more than a moment. Otherwise it
    /// gives `None`, and the write has had no effect.
    pub fn apply_if_quick(&mut self, turn: &Turn) -> Result<Option<Outcome>, StoreError> {
        if turn.preparation.is_some() {
            return Ok(None);
        }
        self.apply(turn, true)
    }

    /// Adds a write to the next commit or refuses it, however long that takes.
    pub fn apply_at_any_cost(&mut self, turn: &Turn) -> Result<Option<Outcome>, StoreError> {
        match turn.prepared() {
            Ok(turn) => self.apply(&turn, false),
            Err(error) => Ok(Some(Err(error))),
        }
    }

    fn apply(&mut self, turn: &Turn, must_be_quick: bool) -> Result<Option<Outcome>, StoreError> {
        let command = &*turn.command;
        if let Some(change) = command.as_create_or_drop() {
            return self.create_or_drop(turn, change).map(Some);
        }
        let name = command.collection();
        let Some(entry) = self.catalog.entries.get_mut(name) else {
            return Ok(Some(Err(Error::NotFound(name.into()))));
        };
        if entry.spent.round != self.round {
            entry.spent = Spent { round: self.round, ..Spent::default() };
        }
        let started = Instant::now();
        let bytes_left = self.quick_bytes.saturating_sub(entry.spent.bytes);
        let mut limit = Limit::default();
        if must_be_quick {
            let Some(time_left) = QUICK_TIME.checked_sub(entry.spent.time) else { return Ok(None) };
            if command.encoded_bytes() > bytes_left || !is_quick_to_apply(command, entry) {
                return Ok(None);
            }
            limit = Limit::until(started + time_left);
        }
        let planner = turn.planner(&self.published, self.room);
        let planned = stop::within(limit, || planner.plan(command, &mut entry.editor));
        entry.spent.time += started.elapsed();
        let plan = match planned {
            Ok(Ok(plan)) => plan,
            Ok(Err(refusal)) => return Ok(Some(Err(refusal))),
            Err(stop::Stopped) => return Ok(None),
        };
        let bytes = plan.claim.disk.amount();
        // An agreed write that the disk has no room for has to wait.
        let has_room = (self.written + bytes) as u64 <= self.room.to_free;
        if must_be_quick && (bytes > bytes_left || !has_room) {
            return Ok(None);
        }
        let (applied, mut unstored) = match turn.apply(plan, &mut entry.editor, &self.published) {
            Ok(applied) => applied,
            Err(refusal) => return Ok(Some(Err(refusal))),
        };
        entry.spent.bytes += bytes;
        self.written += unstored.store(&mut self.store, name, usize::MAX)?;
        self.catalog.touch(name);
        self.include(unstored);
        Ok(Some(Ok(applied)))
    }

    fn create_or_drop(&mut self, turn: &Turn, change: &Change) -> Result<Outcome, StoreError> {
        let mut admit = || {
            let schema = self.catalog.editor(&change.collection).map(|editor| editor.schema());
            turn.command.check_suits(schema, |_| true)?;
            let planner = turn.planner(&self.published, self.room);
            self.claims.push(planner.admit(&turn.command, self.catalog.entries.len())?);
            let revision = turn.make_final(&self.published)?;
            self.catalog.apply(revision, change)?;
            Ok(revision)
        };
        let revision = match admit() {
            Ok(revision) => revision,
            Err(refusal) => return Ok(Err(refusal)),
        };
        self.revision = self.revision.max(revision);
        self.written += change.encoded_bytes();
        self.store.append(revision, change)?;
        Ok(Ok(Applied::plain(revision)))
    }

    fn include(&mut self, unstored: Unstored) {
        self.revision = self.revision.max(unstored.revision());
        self.claims.push(unstored.claim);
    }

    /// Makes a job's work part of the next commit, once all its records are appended. Returns its outcomes.
    pub fn adopt(&mut self, name: &str, done: Done) -> Vec<Outcome> {
        let Done { editor, outcomes, unstored, reservations } = done;
        self.store.release(name);
        if let Some(entry) = self.catalog.entries.get_mut(name) {
            entry.editor = editor;
        }
        if unstored.is_empty() {
            self.catalog.publish_one(name);
        } else {
            self.catalog.touch(name);
        }
        unstored.into_iter().for_each(|unstored| self.include(unstored));
        self.reservations.extend(reservations);
        outcomes
    }

    /// Shows readers what the store has committed, and returns the collections that changed. `position`
    /// is a replica's.
    pub fn publish(&mut self, reached: Reached, position: &[u8]) -> BTreeSet<String> {
        let events = self.store.take_event_logs();
        let touched =
            self.observer.time(Task::Rebuild, || self.catalog.publish(reached, position, events));
        self.claims.clear();
        self.reservations.clear();
        touched
    }

    /// Replaces the collections that `is_wanted` accepts with a backup's, as part of the next commit.
    ///
    /// A collection that already has the backup's revision is kept as it is. A backup numbers each
    /// collection by that revision, so writing it again could reuse the keys of its present pages.
    pub fn restore(
        &mut self,
        backup: &File,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<(), StoreError> {
        let mut absent: BTreeSet<_> =
            self.catalog.entries.keys().filter(|name| is_wanted(name)).cloned().collect();
        let mut is_kept = false;
        let last = backup::decode(BufReader::new(backup), |revision, change| {
            let name = &change.collection;
            if let Action::Create(schema) = change.action {
                let here = absent.take(name).and_then(|name| {
                    Some(self.catalog.entries.get(&name)?.collection.logged.load_full())
                });
                is_kept =
                    !is_wanted(name) || here.as_ref().is_some_and(|here| here.revision == revision);
                match here {
                    _ if is_kept => {}
                    Some(here) if here.schema == schema => {
                        self.catalog.clear(name, revision, change.time);
                        self.store.append(revision, &Change::new(name, Action::Drop))?;
                        return self.store.append(revision, &change);
                    }
                    Some(_) => self.replay(revision, &Change::new(name, Action::Drop))?,
                    None => {}
                }
            }
            if is_kept { Ok(()) } else { self.replay(revision, &change) }
        })?;
        self.revision = self.revision.max(last);
        self.store.skip_to(last);
        absent.into_iter().try_for_each(|name| self.replay(last, &Change::new(name, Action::Drop)))
    }

    fn replay(&mut self, revision: u64, change: &Change) -> Result<(), StoreError> {
        self.catalog
            .replay(revision, change)
            .map_err(|error| StoreError::Backup(error.to_string()))?;
        self.store.append(revision, change)
    }
}

/// Whether the steps that follow a small command's plan are short. Those cannot be stopped.
fn is_quick_to_apply(command: &Command, entry: &Entry) -> bool {
    let zones = entry.editor.zones();
    let rebuilt_zones = match command.action() {
        Some(Action::UpsertZones(batch)) => {
            zones.rebuilt_by(batch.zones().iter().map(|zone| &zone.id[..]), batch.zones().len())
        }
        Some(Action::DeleteZones(ids)) => zones.rebuilt_by(ids.iter(), 0),
        _ => 0,
    };
    rebuilt_zones <= QUICK_ZONES
        && entry.footprint.next_write <= QUICK_REBUILD_BYTES
        && entry.editor.few_expire_by(command.time())
}
