//! What the last writes did on this node, for the shard that took one and has to answer for all.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::collection::Skipped;
use crate::database::Applied;

/// Outcomes are asked for as soon as their write is applied, so these are generous.
const KEPT_FOR: Duration = Duration::from_secs(60);
const MAX_BYTES: usize = 16 << 20;

/// The follower adds to it, and any thread may read it.
#[derive(Default)]
pub struct Outcomes(watch::Sender<Recent>);

#[derive(Default)]
struct Recent {
    /// The outcomes of the revisions after the first of these, up to the second, are known.
    after: u64,
    through: u64,
    /// Those of them that deleted or skipped something, by revision.
    notable: VecDeque<(Instant, Applied)>,
    bytes: usize,
}

fn memory(applied: &Applied) -> usize {
    size_of::<(Instant, Applied)>() + size_of_val(&applied.skipped.indexes[..])
}

impl Outcomes {
    /// Notes that the node has reached a revision without applying the writes before it.
    pub fn start_after(&self, revision: u64) {
        self.0.send_replace(Recent { after: revision, through: revision, ..Recent::default() });
    }

    pub fn add<'a>(&self, outcomes: impl Iterator<Item = &'a Applied>) {
        let now = Instant::now();
        self.0.send_modify(|recent| {
            for applied in outcomes {
                recent.through = applied.revision;
                if applied.deleted > 0 || !applied.skipped.indexes.is_empty() {
                    recent.bytes += memory(applied);
                    recent.notable.push_back((now, applied.clone()));
                }
            }
            while let Some((since, oldest)) = recent.notable.front()
                && (recent.bytes > MAX_BYTES || now - *since > KEPT_FOR)
            {
                recent.after = oldest.revision;
                recent.bytes -= memory(oldest);
                recent.notable.pop_front();
            }
        });
    }

    /// Waits, without a bound, until the write with a revision is applied. `None` if this node does
    /// not know what it did.
    pub async fn of(&self, revision: u64) -> Option<Applied> {
        let mut changes = self.0.subscribe();
        let recent = changes.wait_for(|recent| recent.through >= revision).await.ok()?;
        let found = recent.notable.binary_search_by_key(&revision, |(_, it)| it.revision);
        let plain = Applied { revision, deleted: 0, skipped: Skipped::default() };
        (revision > recent.after).then(|| found.map_or(plain, |at| recent.notable[at].1.clone()))
    }
}
