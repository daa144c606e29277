//! Giving a group's commands their revisions, which come from the stream's order alone.
//!
//! So a replica can apply one collection's writes while an earlier write to another is still waiting.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Error;
use super::bookmark::{self, Ahead, Bookmark, MAX_LIST_BYTES, Place, REFUSAL_BYTES};

/// A place between two messages of the stream.
pub struct Checkpoint {
    /// As the follower encodes it.
    pub position: Vec<u8>,
    /// Of the message before it, or 0 if that is not known.
    pub sequence: u64,
    pub revision: u64,
}

/// What is to be done with a command.
pub enum Verdict {
    Apply(u64),
    Refuse(Error),
    /// It was applied or refused before a restart.
    Skip,
}

/// How far a replica has taken its group's commands. The writer owns it.
pub struct Order {
    /// The latest one that all the commands before it have been taken by.
    pub checkpoint: Arc<Checkpoint>,
    /// The last command that was taken, and the last revision that was given.
    last: Place,
    revision: u64,
    /// As in [`Ahead`].
    refused: Vec<[Place; 2]>,
    /// What was done before a restart, until all of that has come by again.
    replay: Option<Ahead>,
}

impl Order {
    /// `revision` is the highest in the store.
    pub fn new(Bookmark { position, ahead }: Bookmark, revision: u64) -> Self {
        let revision = ahead.as_ref().map_or(revision, |ahead| ahead.first_revision);
        Self {
            checkpoint: Arc::new(Checkpoint { position: position.into(), sequence: 0, revision }),
            last: Place::default(),
            revision,
            refused: ahead.as_ref().map(|ahead| ahead.refused.clone()).unwrap_or_default(),
            replay: ahead,
        }
    }

    /// The last revision that was ever given.
    pub fn revision(&self) -> u64 {
        self.replay.as_ref().map_or(self.revision, |replay| replay.last_revision)
    }

    pub fn is_replaying(&self) -> bool {
        self.replay.is_some()
    }

    /// Takes the next command. `check` tells whether it suits its collection at its place in the order.
    pub fn take(
        &mut self,
        place: Place,
        collection: &str,
        check: impl FnOnce() -> Result<(), Error>,
    ) -> Verdict {
        let before = std::mem::replace(&mut self.last, place);
        if self.replay.is_some() {
            let verdict = self.take_again(place, collection);
            self.replay.take_if(|replay| replay.last <= place);
            return verdict;
        }
        let Err(refusal) = check() else {
            self.revision += 1;
            return Verdict::Apply(self.revision);
        };
        match self.refused.last_mut() {
            Some([_, end]) if *end == before => *end = place,
            _ => self.refused.push([place; 2]),
        }
        Verdict::Refuse(refusal)
    }

    /// The collections have moved on since, so only the bookmark can tell what became of a command.
    fn take_again(&mut self, place: Place, collection: &str) -> Verdict {
        if self.refused.iter().any(|&[first, last]| (first..=last).contains(&place)) {
            return Verdict::Skip;
        }
        self.revision += 1;
        if self.lacks(collection, self.revision) {
            Verdict::Apply(self.revision)
        } else {
            Verdict::Skip
        }
    }

    /// Whether the store, as it was found at the start, may lack a write to a collection up to a revision.
    pub fn lacks(&self, collection: &str, revision: u64) -> bool {
        let Some(replay) = self.replay.as_ref().filter(|it| revision <= it.last_revision) else {
            return true;
        };
        replay.waiting.get(collection).is_some_and(|&first| first <= revision)
    }

    /// Notes that all the commands up to a message have been taken.
    pub fn reach(&mut self, position: Vec<u8>, sequence: u64) {
        self.replay.take_if(|replay| replay.last.sequence <= sequence);
        self.checkpoint = Arc::new(Checkpoint { position, sequence, revision: self.revision });
    }

    /// Notes that a snapshot with a revision has taken the place of the commands before it.
    pub fn jump_to(&mut self, revision: u64) {
        self.revision = revision;
    }

    /// Adds the collections whose writes have yet to come by again, each with its first such revision.
    pub fn add_replayed(&self, waiting: &mut BTreeMap<String, u64>) {
        for (name, &first) in self.replay.iter().flat_map(|replay| &replay.waiting) {
            waiting.entry(name.clone()).or_insert(first.max(self.revision + 1));
        }
    }

    /// Whether a bookmark would have room for one more command, beside these waiting collections.
    pub fn has_room<'a>(&self, waiting: impl Iterator<Item = &'a str>) -> bool {
        /// A name of the greatest length.
        const ONE_MORE: usize = 140;
        let names: usize = waiting.map(bookmark::waiting_bytes).sum();
        // A replay only comes to what a bookmark has held before.
        self.is_replaying()
            || names + REFUSAL_BYTES * self.refused.len() + ONE_MORE <= MAX_LIST_BYTES
    }

    /// What to store with the next commit. `from` is before every command that is waiting, and `applied` is
    /// the highest revision in the store.
    pub fn bookmark<'a>(
        &mut self,
        from: &'a Checkpoint,
        waiting: &BTreeMap<String, u64>,
        applied: u64,
    ) -> Bookmark<'a> {
        self.refused.retain(|[_, last]| last.sequence > from.sequence);
        if applied <= from.revision {
            return Bookmark { position: &from.position, ahead: None };
        }
        let ahead = Ahead {
            first_revision: from.revision,
            last: self.replay.as_ref().map_or(self.last, |replay| replay.last),
            last_revision: self.revision(),
            refused: self.refused.clone(),
            waiting: waiting.clone(),
        };
        Bookmark { position: &from.position, ahead: Some(ahead) }
    }
}
