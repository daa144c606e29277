//! Marks: places in the stream at which every node freezes its data, so that the copies fit together.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::database::{Database, Freezing};
use crate::support::mutex::lock;
use crate::support::shard::Shard;

/// How long, and for how many backups, a node keeps its data as it was. By then they have begun.
const KEPT_FOR: Duration = Duration::from_secs(15);
const MAX_KEPT: usize = 16;

/// A message of the stream that changes nothing. `docs/storage.md` gives the format.
#[derive(Debug, PartialEq)]
pub enum Mark {
    Backup,
    Snapshot {
        /// The last message in the store of snapshots before this one.
        older: u64,
        /// The ranges that are to store a part.
        shards: Vec<Shard>,
    },
}

impl Mark {
    pub fn encode(&self) -> Bytes {
        match self {
            Self::Backup => "mark backup".into(),
            Self::Snapshot { older, shards } => {
                let shards: Vec<_> = shards.iter().map(Shard::to_string).collect();
                format!("mark snapshot {older} {}", shards.join(" ")).into()
            }
        }
    }

    pub fn read(message: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(message.strip_prefix(b"mark ")?).ok()?.split(' ');
        match words.next()? {
            "backup" => Some(Self::Backup),
            "snapshot" => Some(Self::Snapshot {
                older: words.next()?.parse().ok()?,
                shards: words.map(|word| word.parse().ok()).collect::<Option<_>>()?,
            }),
            _ => None,
        }
    }
}

/// A part of a snapshot that this node may have to store.
pub struct DuePart {
    pub frozen: Freezing,
    /// As in [`Mark::Snapshot`].
    pub older: u64,
}

struct Kept {
    sequence: u64,
    since: Instant,
    frozen: Freezing,
}

/// What this node has frozen at the marks that it has passed. Any thread may use it.
#[derive(Default)]
pub struct Marks(Mutex<State>);

#[derive(Default)]
struct State {
    for_backups: VecDeque<Kept>,
    due: Option<DuePart>,
    last_snapshot: u64,
    is_storing: bool,
}

impl Marks {
    /// `database` must have taken the stream up to the mark, and no further.
    pub fn pass(&self, sequence: u64, mark: Mark, database: &Database) {
        let frozen = database.freeze();
        let mut state = lock(&self.0);
        match mark {
            Mark::Backup => {
                if state.for_backups.len() == MAX_KEPT {
                    state.for_backups.pop_front();
                }
                state.for_backups.push_back(Kept { sequence, since: Instant::now(), frozen });
            }
            Mark::Snapshot { older, shards } => {
                state.last_snapshot = sequence;
                state.due = shards.contains(&database.shard()).then_some(DuePart { frozen, older });
            }
        }
    }

    pub fn for_backup(&self, sequence: u64) -> Option<Freezing> {
        let state = lock(&self.0);
        state.for_backups.iter().find(|it| it.sequence == sequence).map(|it| it.frozen.clone())
    }

    pub fn drop_old(&self) {
        lock(&self.0).for_backups.retain(|kept| kept.since.elapsed() < KEPT_FOR);
    }

    pub fn take_due(&self) -> Option<DuePart> {
        lock(&self.0).due.take()
    }

    /// The sequence of the last mark for a snapshot, or 0 if this process has passed none.
    pub fn last_snapshot(&self) -> u64 {
        lock(&self.0).last_snapshot
    }

    pub fn set_storing(&self, is_storing: bool) {
        lock(&self.0).is_storing = is_storing;
    }

    /// While this is true of any node, the others start no further snapshot.
    pub fn is_snapshotting(&self) -> bool {
        let state = lock(&self.0);
        state.is_storing || state.due.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_keep_their_format() {
        let shards = vec!["1/2".parse().unwrap(), "2/2".parse().unwrap()];
        let snapshot = Mark::Snapshot { older: 7, shards };
        for (text, mark) in [("mark backup", Mark::Backup), ("mark snapshot 7 1/2 2/2", snapshot)] {
            assert_eq!(mark.encode(), text);
            assert_eq!(Mark::read(text.as_bytes()), Some(mark));
        }
        for text in ["", "mark ", "mark other", "mark snapshot", "mark snapshot 7 3/2"] {
            assert_eq!(Mark::read(text.as_bytes()), None);
        }
    }
}
