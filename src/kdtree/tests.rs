//! The paper's theorems about trees and search, as seeded property tests.

use fastrand::Rng;

use super::bounds::Extent;
use super::tree::COINCIDENT;
use super::*;
use crate::testing::{METRICS, Scatter, distance, for_all_seeds};

/// Trees whose ids are numbers, with the multiples of `hide` left out.
struct Woods {
    metric: Metric,
    points: Vec<Vec<f64>>,
    trees: Vec<(Tree, Vec<String>)>,
    hide: Option<usize>,
}

impl Woods {
    fn new(metric: Metric, points: Vec<Vec<f64>>, per_tree: usize, leaf_rows: usize) -> Self {
        let trees = points.chunks(per_tree).enumerate().map(|(index, chunk)| {
            let coordinates = chunk.concat();
            let dimensions = metric.tree_dimensions(chunk[0].len());
            let (tree, order) =
                Tree::build(dimensions, &metric.positions(&coordinates), leaf_rows, &|a, b| {
                    a.cmp(&b)
                });
            (tree, order.iter().map(|&at| (index * per_tree + at as usize).to_string()).collect())
        });
        Self { metric, trees: trees.collect(), points, hide: None }
    }

    fn random(rng: &mut Rng) -> (Self, Scatter) {
        let metric = *rng.choice(&METRICS).unwrap();
        let scatter = Scatter::random(rng, metric);
        let len: usize = *rng.choice(&[1, 5, 32, 33, 200, 1500, 4000]).unwrap();
        let points = (0..len).map(|_| scatter.point(rng)).collect();
        (
            Self::new(
                metric,
                points,
                len.div_ceil(rng.usize(1..4)),
                *rng.choice(&[2, 5, LEAF, LEAF]).unwrap(),
            ),
            scatter,
        )
    }

    fn number(&self, place: Place) -> usize {
        self.trees[place.tree as usize].1[place.row as usize].parse().unwrap()
    }

    fn is_shown(&self, number: usize) -> bool {
        self.hide.is_none_or(|step| !number.is_multiple_of(step))
    }

    fn search(&self, instructions: InstructionSet, query: Query) -> Vec<(f64, usize)> {
        let mut searcher = Searcher::new(instructions);
        let found = searcher.knn_search(self, query, usize::MAX).unwrap();
        found.iter().map(|found| (found.distance, self.number(found.place))).collect()
    }

    fn ranking(&self, from: &[f64]) -> Vec<(f64, usize)> {
        let shown = (0..self.points.len()).filter(|&number| self.is_shown(number));
        let mut all: Vec<_> =
            shown.map(|at| (distance(self.metric, &self.points[at], from), at)).collect();
        all.sort_by(|a, b| a.partial_cmp(b).unwrap());
        all
    }
}

impl Forest for Woods {
    fn metric(&self) -> Metric {
        self.metric
    }

    fn tree(&self, index: usize) -> Option<(&Tree, Restriction)> {
        let restriction = if self.hide.is_some() { Restriction::Rows } else { Restriction::None };
        self.trees.get(index).map(|(tree, _)| (tree, restriction))
    }

    fn id(&self, place: Place) -> &[u8] {
        self.trees[place.tree as usize].1[place.row as usize].as_bytes()
    }

    fn may_admit(&self, _: usize, _: Node, _: usize) -> bool {
        true
    }

    fn admit(&self, tree: usize, leaf: usize, lanes: Lanes) -> Lanes {
        let first = self.trees[tree].0.first_row(leaf);
        let place = |lane| Place { tree: tree as u32, row: (first + lane) as u32 };
        let shown = each_lane(lanes).filter(|&lane| self.is_shown(self.number(place(lane))));
        shown.map(|lane| 1 << lane).sum()
    }
}

fn knn(coordinates: &[f64], k: usize) -> Query<'_> {
    Query { coordinates, k, max_distance: None, after: None }
}

fn position(tree: &Tree, row: usize) -> Vec<f64> {
    let (values, stride) = tree.position(row);
    values.iter().step_by(stride).take(tree.dimensions).copied().collect()
}

#[test]
fn build_kdtree_contents_perm() {
    for_all_seeds(200, |rng| {
        let (woods, _) = Woods::random(rng);
        let mut seen = Vec::new();
        for (tree, ids) in &woods.trees {
            assert_eq!(tree.rows(Node::ROOT), 0..ids.len());
            for (row, id) in ids.iter().enumerate() {
                let number: usize = id.parse().unwrap();
                assert_eq!(position(tree, row), *woods.metric.positions(&woods.points[number]));
                seen.push(number);
            }
        }
        seen.sort();
        assert!(seen.into_iter().eq(0..woods.points.len()));
    });
}

/// Checks that a subtree is balanced, and lies in its own box and in the cell that its ancestors'
/// splits leave it.
fn assert_bounded(tree: &Tree, node: Node, cell: &[Extent]) {
    for row in tree.rows(node) {
        for (axis, value) in position(tree, row).into_iter().enumerate() {
            for [low, high] in [cell[axis], tree.bounds(node)[axis]] {
                assert!((low..=high).contains(&value));
            }
        }
    }
    if tree.as_leaf(node).is_some() {
        return assert!((1..=LEAF).contains(&tree.rows(node).len()));
    }
    let [left, right] = node.children();
    assert!(tree.rows(left).len().abs_diff(tree.rows(right).len()) <= 1);
    let (mut below, mut above) = (cell.to_vec(), cell.to_vec());
    match tree.axes[node.0] {
        COINCIDENT => assert!(tree.bounds(node).iter().all(|[low, high]| low == high)),
        axis => {
            below[usize::from(axis)][1] = tree.splits[node.0];
            above[usize::from(axis)][0] = tree.splits[node.0];
        }
    }
    assert_bounded(tree, left, &below);
    assert_bounded(tree, right, &above);
}

#[test]
fn build_kdtree_bounded() {
    for_all_seeds(100, |rng| {
        for (tree, _) in &Woods::random(rng).0.trees {
            let everywhere = vec![[f64::NEG_INFINITY, f64::INFINITY]; tree.dimensions];
            assert_bounded(tree, Node::ROOT, &everywhere);
        }
    });
}

#[test]
fn a_tree_built_in_parallel_is_bounded() {
    let mut rng = Rng::with_seed(0);
    let positions: Vec<f64> = (0..100_000).map(|_| rng.f64()).collect();
    let (tree, _) = Tree::build(2, &positions, LEAF, &|a, b| a.cmp(&b));
    assert_bounded(&tree, Node::ROOT, &[[0.0, 1.0]; 2]);
}

#[test]
fn knn_search_build_kdtree_correct() {
    for_all_seeds(300, |rng| {
        let (woods, scatter) = Woods::random(rng);
        let (from, k) = (scatter.point(rng), rng.usize(1..50));
        let result = woods.search(InstructionSet::best(), knn(&from, k));
        assert_eq!(result.len(), k.min(woods.points.len()));

        let mut leftover: std::collections::HashSet<usize> = (0..woods.points.len()).collect();
        assert!(result.iter().all(|(_, number)| leftover.remove(number)));
        let measure = |number: usize| distance(woods.metric, &woods.points[number], &from);
        let farthest = result.iter().map(|&(_, number)| measure(number)).fold(0.0, f64::max);
        assert!(leftover.into_iter().all(|number| farthest <= measure(number)));
    });
}

#[test]
fn every_instruction_set_gives_the_bits_of_a_plain_scan() {
    for_all_seeds(500, |rng| {
        let (mut woods, scatter) = Woods::random(rng);
        woods.hide = rng.bool().then(|| rng.usize(2..5));
        for k in [1, 2, 7, 8, 15, 16, 100, 255, 256, 1100] {
            let from = scatter.point(rng);
            let mut expected = woods.ranking(&from);
            let mut any = || rng.choice(&expected).copied().filter(|_| rng.u8(..3) == 0);
            let (after, edge) = (any(), any());
            expected.retain(|found| after.is_none_or(|after| *found > after));
            expected.retain(|found| edge.is_none_or(|edge| found.0 <= edge.0));
            expected.truncate(k);

            let id = after.unwrap_or_default().1.to_string();
            let after = after.map(|(distance, _)| After { distance, id: id.as_bytes() });
            let query = Query { max_distance: edge.map(|edge| edge.0), after, ..knn(&from, k) };
            for instructions in InstructionSet::available() {
                assert_eq!(woods.search(instructions, query), expected, "{instructions:?}");
            }
        }
    });
}

#[test]
fn a_search_reads_few_leaves_even_among_duplicates() {
    let mut rng = Rng::with_seed(0);
    let spread: Vec<_> = (0..100_000).map(|_| vec![rng.f64(), rng.f64()]).collect();
    let one_heap = [&spread[..], &vec![vec![0.3, 0.6]; 20_000]].concat();
    let many_heaps = spread[..500].iter().cycle().take(100_000).cloned().collect();
    for (points, most, has_sites) in
        [(spread, 10, false), (one_heap, 100, false), (many_heaps, 4, true)]
    {
        let mut woods = Woods::new(Metric::Euclidean, points, usize::MAX, LEAF);
        let mut searcher = Searcher::new(InstructionSet::best());
        assert_eq!(woods.trees[0].0.sites.is_some(), has_sites);
        assert!(searcher.knn_search(&woods, knn(&[0.3, 0.6], 10), 2 * most).is_some());
        assert!(searcher.knn_search(&woods, knn(&[0.3, 0.6], 50_000), 2 * most).is_none());
        woods.hide = Some(1);
        assert!(searcher.knn_search(&woods, knn(&[0.3, 0.6], 10), 200).is_none());
    }
}
