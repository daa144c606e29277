//! Searching one state of an index.

use std::fmt;
use std::sync::Arc;

use super::{Batch, Error, Filter, Neighbor, Point};
use crate::collection::{self, NeighborRun, View};
use crate::kdtree::{self, Forest, Metric, Query};
use crate::support::invalid::Invalid;

/// A batch gets a thread for each of this many coordinates, up to one a core.
const COORDINATES_PER_THREAD: usize = 384;

/// The points of an [`Index`](super::Index) at one moment. Later writes do not change it.
///
/// Every search is exact: it gives what measuring every point would, ordered by distance and then
/// by id. A shorter id comes first, so ids that are integers sort as numbers.
///
/// Cloning one copies a pointer. Any number of threads may search it at once, and none ever waits.
///
/// ```
/// # use nigh::{Index, Metric, Point};
/// let mut index = Index::new(1, Metric::Euclidean)?;
/// index.upsert([Point::new("a", [1.0])])?;
/// let before = index.snapshot();
/// let reader = std::thread::spawn(move || before.len());
/// index.delete(["a"]);
/// assert_eq!((reader.join().unwrap(), index.len()), (1, 0));
/// # Ok::<(), nigh::Error>(())
/// ```
#[derive(Clone)]
pub struct Snapshot(Arc<View>);

/// The public form of one of the engine's snapshots.
pub fn snapshot_of(snapshot: Arc<collection::Snapshot>) -> Snapshot {
    Snapshot(Arc::new(View::new(snapshot)))
}

impl Snapshot {
    #[inline]
    pub(super) fn revision(&self) -> &collection::Snapshot {
        self.0.snapshot()
    }

    /// The number of coordinates of each point.
    pub fn dimensions(&self) -> usize {
        self.revision().schema.dimensions()
    }

    /// How distances are measured.
    pub fn metric(&self) -> Metric {
        self.revision().schema.metric()
    }

    /// The number of points. With a filter, it has to count them.
    pub fn len(&self) -> usize {
        self.0.count()
    }

    /// Whether there is no point.
    pub fn is_empty(&self) -> bool {
        self.0.peek(&mut collection::ScanCursor::default()).is_none()
    }

    /// A copy of the point with this id.
    pub fn get(&self, id: &str) -> Option<Point> {
        let snapshot = self.0.snapshot();
        let address = snapshot.find(id.as_bytes()).filter(|&address| self.0.admits(address))?;
        Some(Point::of_row(snapshot.row(address)))
    }

    /// The nearest point, unless there is none.
    #[inline]
    pub fn nearest(&self, query: &[f64]) -> Result<Option<Neighbor<'_>>, Error> {
        self.search(query, 1, |found| found.first().map(|found| self.neighbor(found)))
    }

    /// The `k` nearest points, nearest first, or all of them if there are fewer.
    ///
    /// ```
    /// # use nigh::{Index, Metric, Point};
    /// let mut index = Index::new(1, Metric::Manhattan)?;
    /// index.upsert((0..100).map(|number| Point::new(number.to_string(), [number.into()])))?;
    /// let ids: Vec<_> = index.k_nearest(&[10.0], 3)?.iter().map(|found| found.id()).collect();
    /// assert_eq!(ids, ["10", "9", "11"]);
    /// # Ok::<(), nigh::Error>(())
    /// ```
    #[inline]
    pub fn k_nearest(&self, query: &[f64], k: usize) -> Result<Vec<Neighbor<'_>>, Error> {
        self.search(query, k, |found| {
            found.iter().take(k).map(|found| self.neighbor(found)).collect()
        })
    }

    /// [`Self::k_nearest`] for many queries, whose coordinates follow one another.
    ///
    /// It is faster than a loop: it orders the queries to suit the cache, and uses every core.
    pub fn k_nearest_batch(&self, queries: &[f64], k: usize) -> Result<Batch<'_>, Error> {
        let schema = self.0.snapshot().schema;
        schema.check_points(queries).map_err(Error::within("queries"))?;
        let count = queries.len() / schema.dimensions();
        if u32::try_from(count).is_err() {
            let problem = format!("got {count}, expected at most {}", u32::MAX);
            return Err(Error(Invalid::new("queries", problem)));
        }
        let threads =
            (queries.len() / COORDINATES_PER_THREAD).clamp(1, rayon::current_num_threads());
        let answers =
            self.0.knn_batch(engine_query(queries, k), threads, |run: &mut NeighborRun, found| {
                run.push(&found[..found.len().min(k)]);
            });
        Ok(Batch { snapshot: self.revision(), answers })
    }

    /// Only the points that pass a filter. Searches of the result are still exact.
    ///
    /// It fails if the region does not suit the index, or if this snapshot already has a filter.
    pub fn filtered(&self, filter: &Filter) -> Result<Self, Error> {
        if self.0.has_filter() {
            let problem = "the snapshot already has one; put the whole condition and the region in one Filter";
            return Err(Error(Invalid::new("filter", problem)));
        }
        let snapshot = self.0.snapshot();
        let filter = filter.prepare(snapshot.schema)?;
        Ok(Self(Arc::new(View::filtered(Arc::clone(snapshot), filter))))
    }

    #[inline]
    fn search<T: Default>(
        &self,
        query: &[f64],
        k: usize,
        read: impl FnOnce(&[kdtree::Neighbor]) -> T,
    ) -> Result<T, Error> {
        self.0.snapshot().schema.check_point(query).map_err(Error::within("query"))?;
        // With no limit on its budget, a search never gives up.
        Ok(self.0.knn(engine_query(query, k), usize::MAX, read).unwrap_or_default())
    }

    #[inline]
    fn neighbor(&self, found: &kdtree::Neighbor) -> Neighbor<'_> {
        Neighbor::of(self.revision(), found)
    }
}

/// The engine looks for at least one point, so callers take only `k` of its answer.
#[inline]
fn engine_query(coordinates: &[f64], k: usize) -> Query<'_> {
    Query { coordinates, k: k.max(1), max_distance: None, after: None }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Snapshot")
            .field("dimensions", &self.dimensions())
            .field("metric", &self.metric())
            .finish_non_exhaustive()
    }
}
