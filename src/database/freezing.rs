//! Taking every collection as of one revision, for a backup or a snapshot.
//!
//! On a replica, some collections may still lack writes that are older than those of the others. Each of
//! them is taken once it has caught up to that revision, and no write waits for this.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::sync::watch;

use super::published::{Collection, Published};
use crate::collection::Snapshot;
use crate::store::EventLog;

/// Every collection as of one revision. It keeps their trees and events for as long as it exists.
#[derive(Clone)]
pub struct Frozen {
    /// A replica's, at that revision. It is empty if no position in the stream has just this data.
    pub position: Vec<u8>,
    pub(super) revision: u64,
    pub(super) collections: BTreeMap<String, (Arc<Snapshot>, Option<EventLog>)>,
    pub(super) pin: Arc<()>,
}

fn freeze_one(collection: &Collection) -> (Arc<Snapshot>, Option<EventLog>) {
    (collection.logged.load_full(), collection.events.borrow().clone())
}

impl Frozen {
    /// What is visible now. No commit may be published meanwhile.
    pub(super) fn of(published: &Published, position: Vec<u8>) -> Self {
        let all = published.collections.load();
        Self {
            position,
            revision: published.reached.borrow().revision,
            collections: all.iter().map(|(name, it)| (name.clone(), freeze_one(it))).collect(),
            pin: Arc::clone(&published.backups),
        }
    }
}

/// A [`Frozen`] that may still be waiting for slow writes. Its clones wait for the same.
#[derive(Clone)]
pub struct Freezing(pub(super) watch::Receiver<Option<Frozen>>);

impl Freezing {
    /// `None` if one of those writes will never be applied here.
    pub async fn wait(mut self) -> Option<Frozen> {
        self.0.wait_for(Option::is_some).await.ok()?.clone()
    }
}

/// The writer's side of the freezes that are not complete.
#[derive(Default)]
pub struct Freezes(Vec<Incomplete>);

struct Incomplete {
    frozen: Frozen,
    /// The collections that still lack a write up to its revision.
    behind: BTreeSet<String>,
    sender: watch::Sender<Option<Frozen>>,
}

impl Freezes {
    /// `behind` names the collections that `frozen` has too old a revision of.
    pub fn add(
        &mut self,
        frozen: Frozen,
        behind: BTreeSet<String>,
        sender: watch::Sender<Option<Frozen>>,
    ) {
        self.0.push(Incomplete { frozen, behind, sender });
    }

    /// The last revision that a collection may be given before its next commit is published.
    pub fn last_revision_for(&self, name: &str) -> u64 {
        let waiting = self.0.iter().filter(|freeze| freeze.behind.contains(name));
        waiting.map(|freeze| freeze.frozen.revision).min().unwrap_or(u64::MAX)
    }

    /// Fails the freezes that need a collection as it was before a revision.
    pub fn fail_before(&mut self, name: &str, revision: u64) {
        self.0.retain(|freeze| freeze.frozen.revision >= revision || !freeze.behind.contains(name));
    }

    /// Takes the collections that have caught up, and hands over the freezes that are then complete.
    pub fn catch_up(&mut self, published: &Published) {
        self.0.retain(|freeze| !freeze.sender.is_closed());
        for Incomplete { frozen, behind, .. } in &mut self.0 {
            let reached = published.reached.borrow();
            let caught_up: BTreeSet<_>;
            (caught_up, *behind) = std::mem::take(behind)
                .into_iter()
                .partition(|name| reached.has(name, frozen.revision));
            for name in caught_up {
                match published.collections.load().get(&name) {
                    Some(collection) => frozen.collections.insert(name, freeze_one(collection)),
                    None => frozen.collections.remove(&name),
                };
            }
        }
        for freeze in self.0.extract_if(.., |freeze| freeze.behind.is_empty()) {
            freeze.sender.send_replace(Some(freeze.frozen));
        }
    }
}
