//! Changing the points of an index.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use super::snapshot::snapshot_of;
use super::{Error, Point, Snapshot};
use crate::collection::{Blobs, Editor, Points, Tuning};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::Invalid;

/// Rows are numbered in 32 bits.
const MAX_POINTS: usize = u32::MAX as usize;

/// Points in memory, with the same exact search as the server's.
///
/// The searches are the methods of [`Snapshot`], which an index dereferences to. They see every
/// write that has returned. To search from other threads while one writes, hand out
/// [`snapshot`](Self::snapshot)s.
///
/// A write rebuilds only the smallest of a few k-d trees, and now and then merges some of them. All
/// of that happens within the call, on rayon's threads if it is large. So give many points to one
/// call where you can.
///
/// ```
/// use nigh::{Index, Metric, Point};
///
/// let mut index = Index::new(2, Metric::Euclidean)?;
/// index.upsert([Point::new("a", [0.0, 0.0]), Point::new("b", [5.0, 5.0])])?;
/// index.upsert([Point::new("a", [9.0, 9.0])])?;
/// assert_eq!(index.nearest(&[1.0, 1.0])?.unwrap().id(), "b");
///
/// assert_eq!(index.delete(["b", "unknown"]), 1);
/// assert_eq!(index.nearest(&[1.0, 1.0])?.unwrap().id(), "a");
/// # Ok::<(), nigh::Error>(())
/// ```
pub struct Index {
    editor: Editor,
    current: Snapshot,
}

impl Index {
    /// An empty index of 1 to 128 dimensions. [`Metric::Haversine`] has 2.
    pub fn new(dimensions: usize, metric: Metric) -> Result<Self, Error> {
        if let Some(fixed) = metric.fixed_dimensions().filter(|&fixed| fixed != dimensions) {
            let problem = format!("got {dimensions}, expected {fixed} with Metric::{metric:?}");
            return Err(Error(Invalid::new("dimensions", problem)));
        }
        let dimensions = i64::try_from(dimensions).unwrap_or(i64::MAX);
        let schema = Schema::new(dimensions, metric).map_err(Error)?;
        let mut editor = Editor::new(schema, Tuning::default());
        let current = snapshot_of(Arc::new(editor.snapshot()));
        Ok(Self { editor, current })
    }

    /// Adds points, each in place of any that has its id. If one is invalid, none is added.
    pub fn upsert(&mut self, points: impl IntoIterator<Item = Point>) -> Result<(), Error> {
        let mut checked = Points::new(self.editor.schema());
        for (at, point) in points.into_iter().enumerate() {
            let added = point.add_to(&mut checked);
            added.map_err(|invalid| Error(invalid.within(format_args!("points[{at}]"))))?;
        }
        if self.editor.len() + checked.len() > MAX_POINTS {
            let problem = format!("an index holds at most {MAX_POINTS}");
            return Err(Error(Invalid::new("points", problem)));
        }
        self.editor.upsert(&checked);
        // The editor has its own copy, and building the tree is the peak of memory.
        drop(checked);
        self.publish(Duration::ZERO);
        Ok(())
    }

    /// Removes the points with these ids, and returns how many there were.
    pub fn delete(&mut self, ids: impl IntoIterator<Item: AsRef<str>>) -> usize {
        let mut all = Blobs::default();
        for id in ids {
            all.push(id.as_ref().as_bytes());
        }
        let deleted = self.editor.delete(&all);
        self.publish(Duration::ZERO);
        deleted
    }

    /// Merges all the trees into one, which makes searches up to twice as fast after many writes.
    /// It takes about as long as adding all the points anew.
    pub fn compact(&mut self) {
        self.publish(Duration::MAX);
    }

    /// The points as they are now. It copies a pointer.
    pub fn snapshot(&self) -> Snapshot {
        self.current.clone()
    }

    /// Does the merges that the server would do after `idle` without a write, and shows the result.
    fn publish(&mut self, idle: Duration) {
        let mut snapshot = self.editor.snapshot();
        while let Some(merge) = self.editor.plan_merge(idle, usize::MAX) {
            self.editor.install(merge.run());
            snapshot = self.editor.snapshot();
        }
        self.current = snapshot_of(Arc::new(snapshot));
    }
}

/// The copy shares the trees, so this is cheap. Writes to either leave the other as it is.
impl Clone for Index {
    fn clone(&self) -> Self {
        let editor = Editor::resume(self.current.revision().clone(), Tuning::default());
        Self { editor, current: self.snapshot() }
    }
}

impl Deref for Index {
    type Target = Snapshot;

    #[inline]
    fn deref(&self) -> &Snapshot {
        &self.current
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_tuple("Index").field(&self.current).finish()
    }
}
