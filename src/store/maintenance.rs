//! Compacting collections and removing dead pages, a step at a time between commits.

use std::time::Instant;

use super::compaction::Compaction;
use super::pages::{Appender, PAGE, StreamId};
use super::{Change, Result, Store};
use crate::support::timing::Task;

impl Store {
    /// The bytes of a collection's base and log.
    pub fn stored_len(&self, collection: &str) -> u64 {
        self.heads.get(collection).map_or(0, |head| head.stored_len())
    }

    pub fn is_compacting(&self) -> bool {
        self.compaction.is_some()
    }

    /// Starts a new base from `changes`, which must recreate the collection as last committed.
    pub fn compact(
        &mut self,
        collection: &str,
        changes: impl Iterator<Item = Change> + Send + 'static,
    ) {
        debug_assert!(!self.is_compacting());
        tracing::debug!(collection, "started a compaction");
        self.compaction = self.heads.get(collection).map(|head| Compaction {
            collection: collection.to_owned(),
            revision: head.revision,
            log_end: head.log.len(),
            changes: Box::new(changes),
            started: Instant::now(),
            base: Appender::new(StreamId { generation: head.generation + 1, ..head.log.stream }),
        });
    }

    /// Gives up the compaction under way, and with it the space that it has taken.
    pub fn stop_compacting(&mut self) {
        if let Some(collection) = self.compaction.as_ref().map(|running| running.collection.clone())
        {
            self.abandon_compaction(&collection);
        }
    }

    pub fn needs_maintenance(&self) -> bool {
        self.can_compact() || !self.garbage.is_empty()
    }

    /// A compaction ends by committing its collection's head, so it pauses while that is held.
    fn can_compact(&self) -> bool {
        self.compaction.as_ref().is_some_and(|running| !self.held.contains(&running.collection))
    }

    /// Removes, and then writes, about `budget` bytes in all. Call it only between commits.
    pub fn run_maintenance(&mut self, budget: usize) -> Result<()> {
        let mut pages = budget.div_ceil(PAGE);
        while pages > 0
            && let Some(span) = self.garbage.front_mut()
        {
            pages -= self.pages.remove(span, pages)?;
            if span.pages.is_empty() {
                self.garbage.pop_front();
            }
        }
        // Garbage goes first, since an abandoned compaction may have used the same page keys.
        if !self.garbage.is_empty() || !self.can_compact() {
            return Ok(());
        }
        let Some(compaction) = &mut self.compaction else { return Ok(()) };
        let goal = compaction.base.len() + (pages * PAGE) as u64;
        while compaction.base.len() < goal {
            let Some(change) = compaction.changes.next() else { return self.switch_base() };
            change.encode_record(compaction.revision, &mut compaction.base.tail);
            self.pages.write_full(&mut compaction.base)?;
        }
        Ok(())
    }

    fn switch_base(&mut self) -> Result<()> {
        let Some(Compaction { collection, log_end, base, started, .. }) = self.compaction.take()
        else {
            return Ok(());
        };
        let Some(head) = self.heads.get_mut(&collection) else { return Ok(()) };
        let mut old_log = head.log_span();
        let old_base = Some(head.base_span().with_lead());
        head.generation = base.stream.generation;
        head.log_start = log_end;
        head.base_len = self.pages.write_all(base)?;
        old_log.pages.end = head.log_span().pages.start;
        self.touched.insert(collection.clone());
        self.commit()?;
        tracing::debug!(collection, "finished a compaction");
        self.observer.record(Task::Compaction, started.elapsed());
        // Before the first compaction there is no base, and its generation is the log's.
        self.garbage.extend(
            [old_log].into_iter().chain(old_base.filter(|base| base.stream.generation > 0)),
        );
        Ok(())
    }
}
