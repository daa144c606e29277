//! What the store does with the events of all its collections.

use super::event_log::EventLog;
use super::event_stream::{Checkpoint, EventStream};
use super::{Change, Result, Store};
use crate::collection::Time;

impl Store {
    /// Gives a collection a stream of events, unless it has one, so that it can have zones.
    pub fn start_events(&mut self, collection: &str) -> Result<()> {
        match self.heads.get(collection).filter(|_| !self.events.contains_key(collection)) {
            Some(head) => {
                self.append_events(head.log.stream.collection, &EventStream::origin(collection))
            }
            None => Ok(()),
        }
    }

    /// The first record that a collection is given starts its stream.
    pub(super) fn append_events(&mut self, revision: u64, change: &Change) -> Result<()> {
        let name = &change.collection;
        if let Some(stream) = self.events.get_mut(name) {
            stream.append(revision, change, &self.pages)?;
        } else if let Some(head) = self.heads.get(name) {
            self.directory.extend_format()?;
            let stream =
                EventStream::new(head.log.stream.collection, revision, change, &self.pages)?;
            self.events.insert(name.clone(), stream);
        }
        self.touch_events(name);
        Ok(())
    }

    pub(super) fn touch_events(&mut self, collection: &str) {
        if !self.touched_events.contains(collection) {
            self.touched_events.insert(collection.into());
        }
    }

    pub fn events_checkpoint(&self, collection: &str) -> Option<Checkpoint> {
        self.events.get(collection).map(EventStream::checkpoint)
    }

    /// Takes back the events of a write that is refused after all.
    pub fn withdraw_events(&mut self, collection: &str, checkpoint: Checkpoint) -> Result<()> {
        self.events.get_mut(collection).map_or(Ok(()), |it| it.withdraw(checkpoint, &self.pages))
    }

    /// Makes the trimming of each collection's events part of the next commit, and tells whether any
    /// were trimmed. Call it only between commits.
    pub fn trim_events(&mut self, cutoff: Time, most_bytes: u64) -> Result<bool> {
        for (name, stream) in &mut self.events {
            if let Some(freed) = stream.trim(cutoff, most_bytes, &self.pages)? {
                self.event_garbage.push(freed);
                self.touched_events.insert(name.clone());
            }
        }
        Ok(!self.touched_events.is_empty())
    }

    /// Whether time alone can make work for [`Self::trim_events`] or [`Self::free_event_pages`].
    pub fn has_events(&self) -> bool {
        !self.event_garbage.is_empty() || self.events.values().any(|it| it.summary.count > 0)
    }

    /// Lets maintenance remove the pages of trimmed and deleted events. No backup may be reading them.
    pub fn free_event_pages(&mut self) {
        self.garbage.extend(self.event_garbage.drain(..));
    }

    /// The events of each collection for which they differ from the last call's. All must be committed.
    pub fn take_event_logs(&mut self) -> Vec<(String, EventLog)> {
        let names = std::mem::take(&mut self.unpublished_events).into_iter();
        let logs = names.filter_map(|name| {
            let log = match self.events.get(&name) {
                Some(stream) => stream.log(&self.pages),
                None => EventStream::absent(self.heads.get(&name)?),
            };
            Some((name, log))
        });
        logs.collect()
    }
}
