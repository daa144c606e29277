//! The search: one tree after another, with one queue for all.
//!
//! A tree is searched in one of three ways. If the forest lists the rows that can count, only those
//! are measured. If the tree has codes, a [`Sweep`] makes such a list. Otherwise it is a [`Walk`].

use std::marker::PhantomData;

use super::forest::{Forest, Restriction};
use super::listed::{List, ListWalk};
use super::metric::PositionBuffer;
use super::norm::{BEYOND_ALL, Maximum, Norm, NormKind, Sum, SumOfSquares, widen};
use super::progress::{Progress, Resume, Visit};
use super::query::Query;
use super::queue::{BoundedQueue, Neighbor};
use super::simd::InstructionSet;
use super::sweep::{Contender, Sweep};
use super::tiny;
use super::tree::{Node, Tree};
use super::walk::{Pending, Walk};

/// The most queries that share a sweep.
pub const SWEEP_QUERIES: usize = 128;
/// A longer answer is much of any tree, and codes would rule out little.
const MAX_SWEPT_K: usize = 1024;

/// By tree, the contenders of one query. A tree that has none here was not swept.
type Swept = Vec<Option<Vec<Contender>>>;

/// What has been found out about a query before its search.
#[derive(Clone, Copy, Default)]
struct Known<'a> {
    swept: &'a [Option<Vec<Contender>>],
    /// Its home leaf in the first tree.
    home: Option<usize>,
}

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
        budget: usize,
    ) -> Option<&[Neighbor]> {
        let mut buffer = PositionBuffer::default();
        let coordinates = forest.metric().position(query.coordinates, &mut buffer);
        self.search_or_sweep(forest, Query { coordinates, ..query }, budget)?;
        Some(&self.answer)
    }

    #[inline]
    fn search_or_sweep(
        &mut self,
        forest: &dyn Forest,
        query: Query,
        mut budget: usize,
    ) -> Option<()> {
        if !can_sweep(forest, query, query.coordinates.len()) {
            self.search(forest, &query, Known::default(), budget)?;
        } else if !self.ends_at_once(forest, query, budget) {
            let swept = self.sweep(forest, query, 1, &mut budget)?;
            self.search(forest, &query, Known { swept: &swept[0], home: None }, budget)?;
        }
        Some(())
    }

    /// Shows `each` the answer of each query in turn, and ends early only if the forest says so. Their
    /// positions follow one another in `queries.coordinates`. `homes` has the
    /// [home leaf](super::Tree::home_leaves) of each in the first tree, if there is a tree.
    pub fn knn_search_many(
        &mut self,
        forest: &dyn Forest,
        queries: Query,
        homes: &[u32],
        mut each: impl FnMut(&[Neighbor]),
    ) -> Option<()> {
        let dimensions = queries.coordinates.len().checked_div(homes.len())?;
        let one = |coordinates| Query { coordinates, ..queries };
        let largest = forest.tree(0).map(|(tree, _)| tree);
        let has_sweeps = can_sweep(forest, queries, dimensions);
        if !has_sweeps || !largest.is_some_and(Tree::is_read_widely) {
            for (at, position) in queries.coordinates.chunks(dimensions).enumerate() {
                forest.should_continue().then_some(())?;
                if let (Some(tree), Some(&later)) = (largest, homes.get(at + 2)) {
                    tree.prefetch_leaf(later as usize);
                }
                if has_sweeps {
                    self.search_or_sweep(forest, one(position), usize::MAX)?;
                } else {
                    let known = Known { swept: &[], home: Some(homes[at] as usize) };
                    self.search(forest, &one(position), known, usize::MAX)?;
                }
                each(&self.answer);
            }
            return Some(());
        }
        for block in queries.coordinates.chunks(SWEEP_QUERIES * dimensions) {
            forest.should_continue().then_some(())?;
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
                    None => {
                        let known = Known { swept: &swept.next()?, home: None };
                        self.search(forest, &one(position), known, usize::MAX)?;
                    }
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
        let budget = budget.min(leaves * query.coordinates.len());
        let is_worth_trying = query.k == 1 || query.max_distance.is_some();
        is_worth_trying && self.search(forest, &query, Known::default(), budget).is_some()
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
            let Some(codes) = tree.codes_for(queries.k) else { continue };
            let Query { coordinates: positions, k, .. } = queries;
            let limit = raw_limit(forest, &queries);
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
        query: &Query,
        known: Known,
        budget: usize,
    ) -> Option<()> {
        let metric = forest.metric();
        let position = query.coordinates;
        self.queue.reset(metric, query.k, raw_limit(forest, query));
        let resume = query.after.map(|after| Resume::new(metric, after));

        let Self { instructions, queue, pending, .. } = self;
        let progress =
            &mut Progress { queue, forest, position, k: query.k, resume, budget, rejected: 0 };
        match metric.norm() {
            NormKind::SumOfSquares => {
                visit::<SumOfSquares>(*instructions, progress, pending, known)?
            }
            NormKind::Sum => visit::<Sum>(*instructions, progress, pending, known)?,
            NormKind::Maximum => visit::<Maximum>(*instructions, progress, pending, known)?,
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
            self.answer = tiny::knn_search(forest, *query, budget)?;
        }
        Some(())
    }
}

#[inline]
fn raw_limit(forest: &dyn Forest, query: &Query) -> f64 {
    query.max_distance.map_or(BEYOND_ALL, |most| widen(forest.metric().raw(most)))
}

/// A sweep knows nothing of pages, and asks about each row by itself, which is too slow for a filter.
#[inline]
fn can_sweep(forest: &dyn Forest, query: Query, dimensions: usize) -> bool {
    let mut trees = (0..).map_while(|index| forest.tree(index));
    dimensions > 3
        && query.after.is_none()
        && query.k <= MAX_SWEPT_K
        && trees
            .any(|(tree, its)| tree.codes_for(query.k).is_some() && its != Restriction::Subtrees)
}

/// Offers the queue all that can be in the answer, from each tree.
#[inline(always)]
fn visit<N: Norm>(
    instructions: InstructionSet,
    progress: &mut Progress,
    pending: &mut Pending,
    known: Known,
) -> Option<()> {
    let forest = progress.forest;
    let norm = PhantomData::<N>;
    for index in 0.. {
        let Some((tree, restriction)) = forest.tree(index) else { break };
        progress.rejected = 0;
        let (list, restriction) = match known.swept.get(index) {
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
        let visit = &Visit { index, tree, restriction, guarded, distinct };
        let home = known.home.filter(|_| index == 0);
        match (list, progress.position.len()) {
            (Some(list), _) => instructions.run(ListWalk { progress, visit, list, norm })?,
            (None, 2) => {
                instructions.run(&mut Walk::<N, 2> { progress, pending, visit, home, norm })?
            }
            (None, 3) => {
                instructions.run(&mut Walk::<N, 3> { progress, pending, visit, home, norm })?
            }
            (None, _) => {
                instructions.run(&mut Walk::<N, 0> { progress, pending, visit, home, norm })?
            }
        }
    }
    Some(())
}
