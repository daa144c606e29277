//! The answers of searches.

use std::fmt;

use super::Point;
use crate::collection::{self, Answers, NeighborRun, Row};
use crate::kdtree;

/// A point that a search found, borrowed from the index or snapshot that was searched.
///
/// ```
/// # use nigh::{Index, Metric, Point};
/// let mut index = Index::new(2, Metric::Euclidean)?;
/// index.upsert([Point::new("a", [3.0, 4.0]).with_attribute("color", "red")])?;
/// let found = index.nearest(&[0.0, 0.0])?.unwrap();
/// assert_eq!((found.id(), found.distance()), ("a", 5.0));
/// assert_eq!(found.to_point().attributes["color"], "red");
/// # Ok::<(), nigh::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Neighbor<'a> {
    row: Row<'a>,
    distance: f64,
}

impl<'a> Neighbor<'a> {
    #[inline]
    pub(super) fn of(snapshot: &'a collection::Snapshot, found: &kdtree::Neighbor) -> Self {
        Self { row: snapshot.row(found.address), distance: found.distance }
    }

    /// The point's id.
    #[inline]
    pub fn id(&self) -> &'a str {
        // Every id was a `String`.
        str::from_utf8(self.row.id()).unwrap_or_default()
    }

    /// Its distance from the query, in the index's metric. It is not squared.
    #[inline]
    pub fn distance(&self) -> f64 {
        self.distance
    }

    /// A copy of the whole point.
    pub fn to_point(&self) -> Point {
        Point::of_row(self.row)
    }
}

impl fmt::Debug for Neighbor<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Neighbor")
            .field("id", &self.id())
            .field("distance", &self.distance)
            .finish()
    }
}

/// The neighbors of each query of [`Snapshot::k_nearest_batch`](super::Snapshot::k_nearest_batch).
///
/// ```
/// # use nigh::{Index, Metric, Point};
/// let mut index = Index::new(1, Metric::Euclidean)?;
/// index.upsert([Point::new("low", [0.0]), Point::new("high", [10.0])])?;
/// let batch = index.k_nearest_batch(&[1.0, 9.0, 4.0], 1)?;
/// let ids: Vec<_> = batch.iter().flatten().map(|found| found.id()).collect();
/// assert_eq!(ids, ["low", "high", "low"]);
/// # Ok::<(), nigh::Error>(())
/// ```
pub struct Batch<'a> {
    pub(super) snapshot: &'a collection::Snapshot,
    pub(super) answers: Answers<NeighborRun>,
}

impl<'a> Batch<'a> {
    /// The neighbors of the query with this index, nearest first.
    #[inline]
    pub fn get(&self, query: usize) -> Option<impl ExactSizeIterator<Item = Neighbor<'a>>> {
        Some(self.answers.neighbors(query)?.iter().map(|found| Neighbor::of(self.snapshot, found)))
    }

    /// The neighbors of each query, in the order of the queries.
    pub fn iter(&self) -> impl Iterator<Item = impl ExactSizeIterator<Item = Neighbor<'a>>> {
        (0..).map_while(|query| self.get(query))
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_list().entries(self.iter().map(Vec::from_iter)).finish()
    }
}
