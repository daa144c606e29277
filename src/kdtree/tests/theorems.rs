//! The paper's theorems about trees and search, as seeded property tests.

use fastrand::Rng;

use super::forest::TestForest;
use crate::kdtree::tree::COINCIDENT;
use crate::kdtree::*;
use crate::testing::{distance, for_all_seeds, knn};

#[test]
fn build_kdtree_contents_perm() {
    for_all_seeds(200, |rng| {
        let (forest, _) = TestForest::random(rng);
        let mut seen = Vec::new();
        for (tree, numbers) in &forest.trees {
            assert_eq!(tree.rows(Node::ROOT), 0..numbers.len());
            for (row, &number) in numbers.iter().enumerate() {
                let position =
                    forest.metric.positions(forest.points[0].len(), &forest.points[number]);
                assert_eq!(tree.values(row).collect::<Vec<_>>(), *position);
                seen.push(number);
            }
        }
        seen.sort();
        assert!(seen.into_iter().eq(0..forest.points.len()));
    });
}

/// Checks that a subtree is balanced, and lies in its own box and in the cell that its ancestors'
/// splits leave it.
fn assert_bounded(tree: &Tree, node: Node, cell: &[Extent]) {
    for row in tree.rows(node) {
        for (axis, value) in tree.values(row).enumerate() {
            for [low, high] in [cell[axis], tree.bounds(node)[axis]] {
                assert!((low..=high).contains(&value));
            }
        }
    }
    if let Some(leaf) = tree.as_leaf(node) {
        assert_eq!(tree.leaf_node(leaf), node);
        return assert!((1..=LEAF).contains(&tree.rows(node).len()));
    }
    let [left, right] = node.children();
    assert!(tree.rows(left).len().abs_diff(tree.rows(right).len()) <= 1);
    let mut below = cell.to_vec();
    let mut above = cell.to_vec();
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
        for (tree, _) in &TestForest::random(rng).0.trees {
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
        let (forest, scatter) = TestForest::random(rng);
        let from = scatter.point(rng);
        let k = rng.usize(1..50);
        let result = forest.search(InstructionSet::best(), knn(&from, k));
        assert_eq!(result.len(), k.min(forest.points.len()));

        let mut leftover: std::collections::HashSet<usize> = (0..forest.points.len()).collect();
        assert!(result.iter().all(|(_, number)| leftover.remove(number)));
        let measure = |number: usize| distance(forest.metric, &forest.points[number], &from);
        let farthest = result.iter().map(|&(_, number)| measure(number)).fold(0.0, f64::max);
        assert!(leftover.into_iter().all(|number| farthest <= measure(number)));
    });
}

#[test]
fn every_instruction_set_gives_the_bits_of_a_plain_scan() {
    assert_eq!(InstructionSet::available().last().map(InstructionSet::name), Some("portable"));
    for_all_seeds(500, |rng| {
        let (mut forest, scatter) = TestForest::random(rng);
        forest.maybe_hide(rng);
        for k in [1, 2, 7, 8, 15, 16, 100, 255, 256, 1100] {
            let from = scatter.point(rng);
            forest.assert_agrees_with_a_scan(rng, &from, k);
        }
    });
}
