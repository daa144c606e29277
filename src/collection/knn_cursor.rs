//! A k-nearest answer of any length, found a page at a time.

use std::borrow::Borrow;

use super::segment::Row;
use super::view::View;
use crate::kdtree::{After, Neighbor, Query};
use crate::support::quota::Reservation;

/// Short enough to come at once. Later pages grow, because each starts its search over.
const FIRST_PAGE: usize = 255;
/// Bounds the memory of one answer.
const LAST_PAGE: usize = 65_536;
/// Pages are this long however short memory is, since each takes a search.
const SHORTEST_LATER_PAGE: usize = 1024;
/// What finding a page takes for each neighbor, with the page itself.
const SEARCH_BYTES: usize = 96;

/// A [`Query`] that owns its parts.
pub struct Knn {
    pub coordinates: Vec<f64>,
    pub k: usize,
    pub max_distance: Option<f64>,
    pub after: Option<LastSeen>,
}

/// An [`After`] that owns its id.
pub struct LastSeen {
    pub distance: f64,
    pub id: Vec<u8>,
}

/// A long answer that is being read. Each page is a search for what comes after the page before, in the same snapshot.
pub struct KnnCursor<V = View> {
    view: V,
    /// The query for all that follows `page`.
    rest: Knn,
    page_size: usize,
    page: Vec<Neighbor>,
    taken: usize,
    /// Counts the page, if it was found within a reservation.
    memory: Option<Reservation>,
}

impl<V: Borrow<View>> KnnCursor<V> {
    pub fn new(view: V, knn: Knn) -> Self {
        Self { view, rest: knn, page_size: FIRST_PAGE, page: Vec::new(), taken: 0, memory: None }
    }

    pub fn view(&self) -> &View {
        self.view.borrow()
    }

    pub fn is_finished(&self) -> bool {
        self.taken == self.page.len() && self.rest.k == 0
    }

    /// As [`Self::fill`], with no bound on the work. `reserve` is told the most memory that the search could
    /// use, and the page is as long as what it gives allows.
    pub fn fill_within(&mut self, reserve: impl FnOnce(usize) -> Reservation) -> Option<()> {
        if self.taken < self.page.len() || self.rest.k == 0 {
            return Some(());
        }
        self.page = Vec::new();
        self.memory = None;
        let mut memory = reserve(SEARCH_BYTES * self.page_size);
        let affordable = (memory.amount() / SEARCH_BYTES).max(SHORTEST_LATER_PAGE);
        self.page_size = self.page_size.min(affordable);
        self.fill(usize::MAX)?;
        memory.force_resize(size_of_val(&self.page[..]));
        self.memory = Some(memory);
        Some(())
    }

    /// Finds the next page if the last one is used up. Gives up if that takes more than `budget`.
    pub fn fill(&mut self, budget: usize) -> Option<()> {
        let Self { view, rest, page, .. } = self;
        let view: &View = (*view).borrow();
        if self.taken < page.len() || rest.k == 0 {
            return Some(());
        }
        let k = rest.k.min(self.page_size);
        let after = rest.after.as_ref().map(|last| After { distance: last.distance, id: &last.id });
        let query =
            Query { coordinates: &rest.coordinates, k, max_distance: rest.max_distance, after };
        view.knn(query, budget, |found| found.clone_into(page))?;

        rest.k = if page.len() < k { 0 } else { rest.k - k };
        if let Some(last) = page.last().filter(|_| rest.k > 0) {
            let id = view.snapshot().row(last.address).id().to_vec();
            rest.after = Some(LastSeen { distance: last.distance, id });
        }
        self.taken = 0;
        self.page_size = LAST_PAGE.min(self.page_size * 4);
        Some(())
    }

    /// Hands over what is left of the page, until `accept` declines a neighbor.
    #[inline]
    pub fn take_while(&mut self, mut accept: impl FnMut(Row, f64) -> bool) {
        let snapshot = self.view.borrow().snapshot();
        let left = self.page[self.taken..].iter();
        self.taken +=
            left.take_while(|found| accept(snapshot.row(found.address), found.distance)).count();
    }
}
