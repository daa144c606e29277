//! What the store does with the events of all its collections.

use super::directory::Features;
use super::event_log::EventLog;
use super::event_stream::EventStream;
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
            self.directory.raise_format(Features::Extended)?;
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

    /// Gives up all of a collection's events, and the `count` of a write that there is no room for.
    /// `last` has the last of those.
    pub fn skip_events(&mut self, revision: u64, last: &Change, count: u64) -> Result<()> {
        if let Some(stream) = self.events.get_mut(&last.collection) {
            stream.skip(revision, last, count, &self.pages)?;
            self.touch_events(&last.collection);
        }
        Ok(())
    }

    /// Trims the events from before `cutoff`, and those beyond `most_bytes` in each collection, as part
    /// of the next commit. It stops after about `budget` bytes, and returns how many it trimmed.
    pub fn trim_events(&mut self, cutoff: Time, most_bytes: u64, budget: u64) -> Result<u64> {
        let mut trimmed = 0;
        for (name, stream) in &mut self.events {
            if trimmed >= budget {
                break;
            }
            if stream.needs_trimming(cutoff, most_bytes) && !self.held.contains(name) {
                trimmed += stream.trim(cutoff, most_bytes, budget - trimmed, &self.pages)?;
                self.touched_events.insert(name.clone());
            }
        }
        Ok(trimmed)
    }

    /// Of all the collections' events that are kept.
    pub fn event_bytes(&self) -> u64 {
        self.events.values().map(|stream| stream.summary.bytes()).sum()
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
