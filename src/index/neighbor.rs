//! The answers of searches.

use std::fmt;

use super::Point;
use crate::collection::{Answers, Row};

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
    pub(super) row: Row<'a>,
    pub(super) distance: f64,
}

impl<'a> Neighbor<'a> {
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
/// let ids: Vec<_> = batch.iter().map(|neighbors| neighbors[0].id()).collect();
/// assert_eq!(ids, ["low", "high", "low"]);
/// # Ok::<(), nigh::Error>(())
/// ```
pub struct Batch<'a>(pub(super) Answers<Run<'a>>);

/// The answers to the queries that one thread took together.
#[derive(Default)]
pub struct Run<'a> {
    neighbors: Vec<Neighbor<'a>>,
    /// Where each query's neighbors end.
    ends: Vec<usize>,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn push(&mut self, answer: impl Iterator<Item = Neighbor<'a>>) {
        self.neighbors.extend(answer);
        self.ends.push(self.neighbors.len());
    }

    #[inline]
    fn get(&self, query: usize) -> &[Neighbor<'a>] {
        let start = query.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.neighbors[start..self.ends[query]]
    }
}

impl<'a> Batch<'a> {
    /// The neighbors of the query with this index, nearest first.
    #[inline]
    pub fn get(&self, query: usize) -> Option<&[Neighbor<'a>]> {
        self.0.get(query).map(|(run, at)| run.get(at))
    }

    /// The neighbors of each query, in the order of the queries.
    pub fn iter(&self) -> impl Iterator<Item = &[Neighbor<'a>]> {
        self.0.iter().map(|(run, at)| run.get(at))
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_list().entries(self.iter()).finish()
    }
}
