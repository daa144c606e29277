//! A forest for tests, and the plain scan that its searches must agree with.

use std::cell::Cell;

use fastrand::Rng;

use crate::kdtree::codes::Uses;
use crate::kdtree::*;
use crate::testing::{METRICS, Scatter, distance, knn};

/// Trees whose points are numbered in the order given. Their ids sort as the numbers do.
pub struct TestForest {
    pub metric: Metric,
    pub points: Vec<Vec<f64>>,
    /// Each with the numbers of its rows.
    pub trees: Vec<(Tree, Vec<usize>)>,
    pub ids: Vec<String>,
    is_shown: Vec<bool>,
    restriction: Restriction,
    /// Empty, or for each tree some rows that include the shown ones.
    lists: Vec<Vec<u32>>,
    pub should_continue: bool,
    /// What the search last told [`Forest::may_admit`].
    pub rejected: Cell<usize>,
}

impl TestForest {
    pub fn new(metric: Metric, points: Vec<Vec<f64>>, per_tree: usize, leaf_rows: usize) -> Self {
        let trees = points.chunks(per_tree).enumerate().map(|(index, chunk)| {
            let dimensions = metric.tree_dimensions(chunk[0].len());
            let positions = metric.positions(chunk[0].len(), &chunk.concat()).into_owned();
            let (tree, order) = Tree::build(dimensions, &positions, leaf_rows, &|a, b| a.cmp(&b));
            (tree, order.iter().map(|&at| index * per_tree + at as usize).collect())
        });
        Self {
            metric,
            trees: trees.collect(),
            ids: (0..points.len()).map(|number| number.to_string()).collect(),
            is_shown: vec![true; points.len()],
            points,
            restriction: Restriction::None,
            lists: Vec::new(),
            should_continue: true,
            rejected: Cell::new(0),
        }
    }

    /// One Euclidean tree.
    pub fn of(points: Vec<Vec<f64>>) -> Self {
        Self::new(Metric::Euclidean, points, usize::MAX, LEAF)
    }

    pub fn random(rng: &mut Rng) -> (Self, Scatter) {
        let metric = *rng.choice(&METRICS).unwrap();
        let scatter = Scatter::random(rng, metric);
        let len: usize = *rng.choice(&[1, 5, 32, 33, 200, 1500, 4000]).unwrap();
        let points = (0..len).map(|_| scatter.point(rng)).collect();
        let per_tree = len.div_ceil(rng.usize(1..4));
        let mut forest =
            Self::new(metric, points, per_tree, *rng.choice(&[2, 5, LEAF, LEAF]).unwrap());
        if matches!(metric, Metric::Euclidean | Metric::Cosine) {
            forest.encode_some(rng);
        }
        (forest, scatter)
    }

    /// Gives most trees codes, whether or not those pay.
    pub fn encode_some(&mut self, rng: &mut Rng) {
        for (tree, _) in &mut self.trees {
            let uses = Uses { min_k: 1, is_read_widely: rng.bool() };
            let codes = tree.build_codes(InstructionSet::best(), 1 << rng.u8(..6), uses);
            tree.codes = Some(codes).filter(|_| rng.u8(..4) > 0);
        }
    }

    pub fn show_only(&mut self, restriction: Restriction, is_shown: impl FnMut(usize) -> bool) {
        self.restriction = restriction;
        self.lists.clear();
        self.is_shown = (0..self.points.len()).map(is_shown).collect();
    }

    /// Half of the time, hides some points in one of the ways that a forest can.
    pub fn maybe_hide(&mut self, rng: &mut Rng) {
        if rng.bool() {
            let restriction = if rng.bool() { Restriction::Rows } else { Restriction::Subtrees };
            let percent = rng.u8(5..80);
            self.show_only(restriction, |_| rng.u8(..100) < percent);
            if rng.bool() {
                let list = |(_, numbers): &(Tree, Vec<usize>)| {
                    let rows = numbers.iter().zip(0..);
                    let listed =
                        rows.filter(|(number, _)| self.is_shown[**number] || rng.u8(..9) == 0);
                    listed.map(|(_, row)| row).collect()
                };
                self.lists = self.trees.iter().map(list).collect();
            }
        }
    }

    pub fn number(&self, address: RowAddress) -> usize {
        self.trees[address.tree as usize].1[address.row as usize]
    }

    pub fn search(&self, instructions: InstructionSet, query: Query) -> Vec<(f64, usize)> {
        let mut searcher = Searcher::new(instructions);
        let found = searcher.knn_search(self, query, usize::MAX).unwrap();
        found.iter().map(|found| (found.distance, self.number(found.address))).collect()
    }

    pub fn ranking(&self, from: &[f64]) -> Vec<(f64, usize)> {
        let shown = (0..self.points.len()).filter(|&number| self.is_shown[number]);
        let mut all: Vec<_> =
            shown.map(|at| (distance(self.metric, &self.points[at], from), at)).collect();
        all.sort_by(|a, b| a.partial_cmp(b).unwrap());
        all
    }

    pub fn after(&self, (distance, number): (f64, usize)) -> After<'_> {
        After { distance, id: self.ids[number].as_bytes() }
    }

    /// Now and then with an `after` and a `max_distance` that points lie exactly on.
    pub fn assert_agrees_with_a_scan(&self, rng: &mut Rng, from: &[f64], k: usize) {
        let mut expected = self.ranking(from);
        let mut any = || rng.choice(&expected).copied().filter(|_| rng.u8(..3) == 0);
        let after = any();
        let max_distance = any().map(|edge| edge.0);
        expected.retain(|found| after.is_none_or(|after| *found > after));
        expected.retain(|found| max_distance.is_none_or(|most| found.0 <= most));
        expected.truncate(k);

        let after = after.map(|after| self.after(after));
        for instructions in InstructionSet::available() {
            let found = self.search(instructions, Query { max_distance, after, ..knn(from, k) });
            assert_eq!(found, expected, "{instructions:?}");
        }
    }
}

impl Forest for TestForest {
    fn metric(&self) -> Metric {
        self.metric
    }

    fn tree(&self, index: usize) -> Option<(&Tree, Restriction)> {
        self.trees.get(index).map(|(tree, _)| (tree, self.restriction))
    }

    fn id(&self, address: RowAddress) -> &[u8] {
        self.ids[self.number(address)].as_bytes()
    }

    fn may_admit(&self, tree: usize, node: Node, rejected: usize) -> bool {
        self.rejected.set(rejected);
        let (tree, numbers) = &self.trees[tree];
        numbers[tree.rows(node)].iter().any(|&number| self.is_shown[number])
    }

    fn should_continue(&self) -> bool {
        self.should_continue
    }

    fn admit(&self, tree: usize, leaf: usize, lanes: Lanes) -> Lanes {
        let (tree, numbers) = &self.trees[tree];
        let shown = |lane: &usize| self.is_shown[numbers[tree.first_row(leaf) + lane]];
        each_lane(lanes).filter(shown).map(|lane| 1 << lane).sum()
    }

    fn list(&self, tree: usize, k: usize, _: usize) -> Option<(&[u32], Restriction)> {
        let restriction =
            if k.is_multiple_of(2) { Restriction::Rows } else { Restriction::Subtrees };
        Some((self.lists.get(tree)?, restriction))
    }

    fn admits_listed(&self, address: RowAddress) -> bool {
        self.admits(address)
    }
}
