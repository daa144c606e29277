//! What the last writes did on this node, for the shard that took one and has to answer for all.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::Applied;

/// Outcomes are asked for as soon as their write is applied, so these are generous.
const KEPT_FOR: Duration = Duration::from_secs(60);
const MAX_BYTES: usize = 16 << 20;

/// A replica's writer adds to it, and any thread may read it.
#[derive(Default)]
pub struct Outcomes(watch::Sender<Recent>);

#[derive(Default)]
struct Recent {
    /// The revisions after the first of these, up to the second, are known unless they are waiting.
    after: u64,
    through: u64,
    waiting: BTreeSet<u64>,
    /// The outcomes that deleted or skipped something or had to wait, by revision and by age.
    notable: BTreeMap<u64, Applied>,
    ages: VecDeque<(Instant, u64)>,
    bytes: usize,
}

fn memory(applied: &Applied) -> usize {
    2 * size_of::<(Instant, Applied)>() + size_of_val(&applied.skipped.indexes[..])
}

impl Outcomes {
    /// Notes that the node has passed a revision without learning what the writes up to it did.
    pub fn forget_through(&self, revision: u64) {
        self.0.send_modify(|recent| {
            recent.after = recent.after.max(revision);
            recent.through = recent.through.max(revision);
        });
    }

    /// Notes that a write has to wait, so that later ones can be applied before it.
    pub fn expect(&self, revision: u64) {
        self.0.send_if_modified(|recent| {
            recent.waiting.insert(revision);
            false
        });
    }

    /// Notes that a write that was expected will never be applied.
    pub fn give_up(&self, revision: u64) {
        self.forget_through(revision);
        self.0.send_modify(|recent| _ = recent.waiting.remove(&revision));
    }

    /// Adds the outcomes of one commit. Every write up to `through` has been applied or is expected.
    pub fn add<'a>(&self, through: u64, outcomes: impl Iterator<Item = &'a Applied>) {
        let now = Instant::now();
        self.0.send_modify(|recent| {
            recent.through = through;
            for applied in outcomes {
                let has_waited = recent.waiting.remove(&applied.revision);
                if has_waited || applied.deleted > 0 || !applied.skipped.indexes.is_empty() {
                    recent.bytes += memory(applied);
                    recent.notable.insert(applied.revision, applied.clone());
                    recent.ages.push_back((now, applied.revision));
                }
            }
            while let Some(&(since, oldest)) = recent.ages.front()
                && (recent.bytes > MAX_BYTES || now - since > KEPT_FOR)
            {
                recent.after = recent.after.max(oldest);
                recent.bytes -= recent.notable.remove(&oldest).as_ref().map_or(0, memory);
                recent.ages.pop_front();
            }
        });
    }

    /// Waits, without a bound, until the write with a revision is applied. `None` if this node does
    /// not know what it did.
    pub async fn of(&self, revision: u64) -> Option<Applied> {
        let mut changes = self.0.subscribe();
        let is_applied =
            |recent: &Recent| recent.through >= revision && !recent.waiting.contains(&revision);
        let recent = changes.wait_for(is_applied).await.ok()?;
        match recent.notable.get(&revision) {
            Some(applied) => Some(applied.clone()),
            None if revision > recent.after => Some(Applied::plain(revision)),
            None => None,
        }
    }
}
