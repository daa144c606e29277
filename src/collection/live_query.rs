//! Following the answer to a query from one snapshot to the next.

use std::sync::Arc;

use hashbrown::HashMap;

use super::blobs::Blobs;
use super::filter::{Filter, UnknownZone};
use super::snapshot::Snapshot;
use super::view::{ScanCursor, View};
use crate::geometry::Region;
use crate::kdtree::{Forest, Neighbor, Query, Schema};

/// Bounds the memory of one watcher. Unit tests reach it with fewer points.
pub const MAX_WATCHED: usize = if cfg!(test) { 10_000 } else { 1_000_000 };

/// What following a point takes besides its id: its slot in a table that may be under half full,
/// and its place among the changes.
const MEMBER_BYTES: usize = 104;

/// Why an answer cannot be followed any further.
#[derive(Debug, thiserror::Error)]
pub enum TooMany {
    #[error("a watch follows at most {MAX_WATCHED} points")]
    Points,
    /// It would take at least this much.
    #[error("the ids that the watch follows take over {0} bytes")]
    Bytes(usize),
}

/// How an answer differs from the one before. The addresses are in `snapshot`.
pub struct Changes {
    pub snapshot: Arc<Snapshot>,
    pub entered: Vec<Neighbor>,
    pub updated: Vec<Neighbor>,
    pub left: Blobs,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.entered.len() + self.updated.len() + self.left.len() == 0
    }
}

/// The k points nearest to some coordinates.
pub struct Nearest {
    pub coordinates: Vec<f64>,
    pub k: usize,
}

struct Member {
    version: u32,
    /// The last full comparison that found it in the answer.
    seen: u64,
}

/// A query whose answer is kept up to date. One thread owns it.
///
/// It keeps only the ids of the last answer, and no snapshot, so falling behind costs nothing.
pub struct LiveQuery {
    schema: Schema,
    filter: Arc<Filter>,
    /// Without this, the answer is every point that passes the filter.
    nearest: Option<Nearest>,
    members: HashMap<Box<[u8]>, Member, foldhash::fast::RandomState>,
    member_bytes: usize,
    /// An update fails before [`Self::memory`] passes this.
    pub max_bytes: usize,
    comparisons: u64,
    /// The ball through the k-th neighbor, while there is one.
    reach: Option<Region>,
}

impl LiveQuery {
    pub fn new(schema: Schema, filter: Arc<Filter>, nearest: Option<Nearest>) -> Self {
        Self {
            schema,
            filter,
            nearest,
            members: HashMap::default(),
            member_bytes: 0,
            max_bytes: usize::MAX,
            comparisons: 0,
            reach: None,
        }
    }

    pub fn schema(&self) -> Schema {
        self.schema
    }

    /// About what the ids of its answer take.
    pub fn memory(&self) -> usize {
        self.member_bytes
    }

    pub fn filter(&self) -> &Filter {
        &self.filter
    }

    /// A point that is outside this both before and after a write does not change the answer.
    pub fn area(&self) -> Option<&Region> {
        self.reach.as_ref().or(self.filter.region.as_ref())
    }

    /// How many changed ids are worth telling [`Self::update`], before a new query is cheaper.
    pub fn useful_hints(&self) -> usize {
        if self.nearest.is_some() { 0 } else { self.members.len().max(4096) }
    }

    /// Takes its filter's zone, if it has one, as that is in `snapshot`.
    pub fn follow_zone(&mut self, snapshot: &Snapshot) -> Result<(), UnknownZone> {
        self.filter = self.filter.among(&snapshot.zones)?;
        Ok(())
    }

    /// Moves on to `snapshot`. `changed`, if known, has all the ids whose place in the answer may
    /// differ there.
    pub fn update(
        &mut self,
        snapshot: &Arc<Snapshot>,
        changed: Option<&Blobs>,
    ) -> Result<Changes, TooMany> {
        let view = View::filtered(Arc::clone(snapshot), Some(Arc::clone(&self.filter)));
        let mut changes = Changes {
            snapshot: Arc::clone(snapshot),
            entered: Vec::new(),
            updated: Vec::new(),
            left: Blobs::default(),
        };
        let in_fence = |address| Neighbor { distance: 0.0, address };

        if let (Some(ids), None) = (changed, &self.nearest) {
            for id in ids.iter() {
                match snapshot.find(id).filter(|&address| view.admits(address)) {
                    Some(address) => self.note(in_fence(address), &mut changes)?,
                    None if self.members.remove(id).is_some() => changes.left.push(id),
                    None => {}
                }
            }
            self.forget(&changes.left);
            return (self.members.len() <= MAX_WATCHED).then_some(changes).ok_or(TooMany::Points);
        }

        self.comparisons += 1;
        let answer = if let Some(Nearest { coordinates, k }) = &self.nearest {
            let query = Query { coordinates, k: *k, max_distance: None, after: None };
            let found = view.knn(query, usize::MAX, <[_]>::to_vec).unwrap_or_default();
            self.reach =
                found.get(k - 1).map(|last| Region::ball(self.schema, coordinates, last.distance));
            found
        } else {
            let mut cursor = ScanCursor::default();
            let addresses = std::iter::from_fn(|| {
                let address = view.peek(&mut cursor)?;
                cursor.advance();
                Some(address)
            });
            addresses.map(in_fence).take(MAX_WATCHED + 1).collect()
        };
        if answer.len() > MAX_WATCHED {
            return Err(TooMany::Points);
        }
        if MEMBER_BYTES * answer.len() > self.max_bytes {
            return Err(TooMany::Bytes(MEMBER_BYTES * answer.len()));
        }
        answer.into_iter().try_for_each(|neighbor| self.note(neighbor, &mut changes))?;
        let gone = self.members.extract_if(|_, member| member.seen != self.comparisons);
        changes.left = gone.map(|(id, _)| id).collect();
        self.forget(&changes.left);
        Ok(changes)
    }

    /// Gives up the memory of ids that were removed from `members`.
    fn forget(&mut self, ids: &Blobs) {
        self.member_bytes -= MEMBER_BYTES * ids.len() + ids.bytes().len();
        if self.members.capacity() > 4 * self.members.len().max(64) {
            self.members.shrink_to_fit();
        }
    }

    /// Records that a point is in the answer.
    fn note(&mut self, neighbor: Neighbor, changes: &mut Changes) -> Result<(), TooMany> {
        let row = changes.snapshot.row(neighbor.address);
        let member = Member { version: row.version(), seen: self.comparisons };
        match self.members.get_mut(row.id()) {
            Some(known) => {
                if known.version != member.version {
                    changes.updated.push(neighbor);
                }
                *known = member;
            }
            None => {
                let bytes = self.member_bytes + MEMBER_BYTES + row.id().len();
                if bytes > self.max_bytes {
                    return Err(TooMany::Bytes(bytes));
                }
                self.member_bytes = bytes;
                self.members.insert(row.id().into(), member);
                changes.entered.push(neighbor);
            }
        }
        Ok(())
    }
}
