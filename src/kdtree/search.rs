//! The search: one tree after another, with one queue for all.
//!
//! A tree is searched in one of three ways. If the forest lists the rows that can count, only those
//! are measured. If the tree has codes, a [`Sweep`] makes such a list. Otherwise it is a [`Walk`].

use std::marker::PhantomData;

use super::forest::{Forest, Restriction};
use super::listed::{List, ListWalk};
use super::norm::{BEYOND_ALL, Maximum, Norm, NormKind, Sum, SumOfSquares, widen};
use super::progress::{Progress, Resume, Visit};
use super::query::Query;
use super::queue::{BoundedQueue, Neighbor};
use super::simd::InstructionSet;
use super::sweep::{Contender, Sweep};
use super::tiny;
use super::tree::Node;
use super::walk::{Pending, Walk};

/// The most queries that share a sweep.
pub const SWEEP_QUERIES: usize = 128;
/// A longer answer is much of any tree, and codes would rule out little.
const MAX_SWEPT_K: usize = 1024;

/// By tree, the contenders of one query. A tree that has none here was not swept.
type Swept = Vec<Option<Vec<Contender>>>;

/// The working memory of a search. One thread owns it, and keeps it from one query to the next.
pub struct Searcher {
    instructions: InstructionSet,
    queue: BoundedQueue,
    pending: Pending,
    answer: Vec<Neighbor>,
}

impl Searcher {
    pub fn new(instructions: InstructionSet) -> Self {
        let pending = [(Node::ROOT, 0.0); 32];
        Self { instructions, queue: BoundedQueue::new(), pending, answer: Vec::new() }
    }

    /// The first k points that qualify, in (distance, id) order. Gives up if that takes more than
    /// `budget`. Reading a leaf costs 1 for each axis.
    #[inline]
    pub fn knn_search(
        &mut self,
        forest: &dyn Forest,
        query: Query,
        mut budget: usize,
    ) -> Option<&[Neighbor]> {
        if !can_sweep(forest, query, query.coordinates.len()) {
            self.search(forest, query, &[], budget)?;
        } else if !self.ends_at_once(forest, query, budget) {
            let swept = self.sweep(forest, query, 1, &mut budget)?;
            self.search(forest, query, &swept[0], budget)?;
        }
        Some(&self.answer)
    }

    /// Shows `each` the answer of each query in turn. Their positions follow one another in
    /// `queries.coordinates`. It ends early only if the forest says so.
    pub fn knn_search_many(
        &mut self,
        forest: &dyn Forest,
        queries: Query,
        dimensions: usize,
        mut each: impl FnMut(&[Neighbor]),
    ) -> Option<()> {
        let one = |coordinates| Query { coordinates, ..queries };
        let is_read_widely = forest.tree(0).is_some_and(|(largest, _)| largest.is_read_widely());
        if !can_sweep(forest, queries, dimensions) || !is_read_widely {
            for position in queries.coordinates.chunks(dimensions) {
                forest.should_continue().then_some(())?;
                each(self.knn_search(forest, one(position), usize::MAX)?);
            }
            return Some(());
        }
        for block in queries.coordinates.chunks(SWEEP_QUERIES * dimensions) {
            let mut quick_answers = Vec::new();
            let mut hard = Vec::new();
            for position in block.chunks(dimensions) {
                let is_quick = self.ends_at_once(forest, one(position), usize::MAX);
                quick_answers.push(is_quick.then(|| self.answer.clone()));
                hard.extend_from_slice(if is_quick { &[] } else { position });
            }
            let count = hard.len() / dimensions;
            let hard = Query { coordinates: &hard, ..queries };
            let mut swept = self.sweep(forest, hard, count, &mut { usize::MAX })?.into_iter();
            for (position, quick_answer) in block.chunks(dimensions).zip(quick_answers) {
                match quick_answer {
                    Some(answer) => self.answer = answer,
                    None => self.search(forest, one(position), &swept.next()?, usize::MAX)?,
                }
                each(&self.answer);
            }
        }
        Some(())
    }

    /// Tries a walk of a few leaves, where that may be enough in any number of dimensions: for the
    /// nearest point to a near copy of it, or within a short distance.
    fn ends_at_once(&mut self, forest: &dyn Forest, query: Query, budget: usize) -> bool {
        let leaves = 1 + (0..).map_while(|index| forest.tree(index)).count();
        (query.k == 1 || query.max_distance.is_some())
            && self
                .search(forest, query, &[], budget.min(leaves * query.coordinates.len()))
                .is_some()
    }

    /// Sweeps each tree that has codes, for `count` queries.
    fn sweep(
        &self,
        forest: &dyn Forest,
        queries: Query,
        count: usize,
        budget: &mut usize,
    ) -> Option<Vec<Swept>> {
        let mut swept = vec![Swept::new(); count];
        for (index, (tree, restriction)) in (0..).map_while(|index| forest.tree(index)).enumerate()
        {
            let Some(codes) = &tree.codes else { continue };
            let Query { coordinates: positions, k, .. } = queries;
            let limit = raw_limit(forest, queries);
            let sweep =
                Sweep { forest, index, tree, codes, restriction, positions, k, limit, budget };
            for (swept, contenders) in swept.iter_mut().zip(self.instructions.run(sweep)?) {
                swept.resize(index, None);
                swept.push(contenders);
            }
        }
        Some(swept)
    }

    /// Leaves the answer in `self.answer`.
    fn search(
        &mut self,
        forest: &dyn Forest,
        query: Query,
        swept: &[Option<Vec<Contender>>],
        budget: usize,
    ) -> Option<()> {
        let metric = forest.metric();
        let mut buffer = [0.0; 3];
        let position = metric.position(query.coordinates, &mut buffer);
        self.queue.reset(metric, query.k, raw_limit(forest, query));
        let resume = query.after.map(|after| Resume::new(metric, after));

        let Self { instructions, queue, pending, .. } = self;
        let progress =
            Progress { queue, forest, position, k: query.k, resume, budget, rejected: 0 };
        match metric.norm() {
            NormKind::SumOfSquares => {
                visit::<SumOfSquares>(*instructions, progress, pending, swept)?
            }
            NormKind::Sum => visit::<Sum>(*instructions, progress, pending, swept)?,
            NormKind::Maximum => visit::<Maximum>(*instructions, progress, pending, swept)?,
        }
        self.queue.finish(forest, &mut self.answer);
        // The slack may have let in points just too far. They sort last, so they displaced none.
        if let Some(most) = query.max_distance {
            self.answer.truncate(self.answer.partition_point(|found| found.distance <= most));
        }
        let nearest = self.answer.first().map(|found| found.distance);
        let bounds = [nearest, query.max_distance, query.after.map(|after| after.distance)];
        if bounds.into_iter().flatten().any(|distance| distance < tiny::DISTANCE)
            && tiny::may_underflow(forest, position)
        {
            self.answer =
                tiny::knn_search(forest, Query { coordinates: position, ..query }, budget)?;
        }
        Some(())
    }
}

#[inline]
fn raw_limit(forest: &dyn Forest, query: Query) -> f64 {
    query.max_distance.map_or(BEYOND_ALL, |most| widen(forest.metric().raw(most)))
}

/// A sweep knows nothing of pages, and asks about each row by itself, which is too slow for a filter.
#[inline]
fn can_sweep(forest: &dyn Forest, query: Query, dimensions: usize) -> bool {
    let mut trees = (0..).map_while(|index| forest.tree(index));
    dimensions > 3
        && query.after.is_none()
        && query.k <= MAX_SWEPT_K
        && trees.any(|(tree, its)| tree.codes.is_some() && its != Restriction::Subtrees)
}

/// Offers the queue all that can be in the answer, from each tree.
#[inline(always)]
fn visit<N: Norm>(
    instructions: InstructionSet,
    mut progress: Progress,
    pending: &mut Pending,
    swept: &[Option<Vec<Contender>>],
) -> Option<()> {
    let forest = progress.forest;
    let norm = PhantomData::<N>;
    for (index, (tree, restriction)) in (0..).map_while(|index| forest.tree(index)).enumerate() {
        let progress = &mut progress;
        progress.rejected = 0;
        let (list, restriction) = match swept.get(index) {
            Some(Some(contenders)) => (Some(List::Contenders(contenders)), restriction),
            _ if restriction != Restriction::Subtrees => (None, restriction),
            _ => match forest.list(index, progress.k, progress.budget) {
                Some((rows, restriction)) => (Some(List::Rows(rows)), restriction),
                None => (None, restriction),
            },
        };
        let guarded = restriction == Restriction::Subtrees || progress.resume.is_some();
        let distinct = tree.distinct.as_deref().filter(|_| !guarded && list.is_none());
        let tree = distinct.map_or(tree, |distinct| &distinct.tree);
        let visit = Visit { index, tree, restriction, guarded, distinct };
        match (list, progress.position.len()) {
            (Some(list), _) => instructions.run(ListWalk { progress, visit, list, norm })?,
            (None, 2) => instructions.run(Walk::<N, 2> { progress, pending, visit, norm })?,
            (None, 3) => instructions.run(Walk::<N, 3> { progress, pending, visit, norm })?,
            (None, _) => instructions.run(Walk::<N, 0> { progress, pending, visit, norm })?,
        }
    }
    Some(())
}
