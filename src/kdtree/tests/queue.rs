//! Inputs that take the queue down the paths which random points seldom reach.

use super::forest::TestForest;
use crate::kdtree::*;
use crate::testing::{METRICS, Scatter, for_all_seeds, knn};

/// Each tree is nearer than the last, so every point is a candidate. A ladder key has room for the
/// indexes of 1,024.
#[test]
fn candidates_that_pile_up_keep_their_identities() {
    for len in (980..1100).step_by(7).chain([2000, 2500]) {
        let points = (0..len).rev().map(|at| vec![f64::from(at)]).collect();
        let forest = TestForest::new(Metric::Manhattan, points, 31, LEAF);
        for k in [1, 2, 15, 100, 255, 256] {
            let found = forest.search(InstructionSet::best(), knn(&[0.0], k));
            assert_eq!(found, forest.ranking(&[0.0])[..k], "{k} of {len}");
        }
    }
}

#[test]
fn ties_go_by_the_whole_of_a_long_id() {
    for_all_seeds(16, |rng| {
        let points = (0..300).map(|_| vec![f64::from(rng.i8(-2..=2)), f64::from(rng.i8(-2..=2))]);
        let mut forest = TestForest::new(Metric::Chebyshev, points.collect(), 100, LEAF);
        forest.ids.iter_mut().for_each(|id| id.insert_str(0, "the same first bytes "));
        for k in [1, 5, 50, 300] {
            forest.assert_agrees_with_a_scan(rng, &[0.0, 0.0], k);
        }
    });
}

#[test]
fn a_tree_of_distinct_positions_gives_the_points_of_a_plain_scan() {
    for_all_seeds(64, |rng| {
        let metric = *rng.choice(&METRICS).unwrap();
        let scatter = Scatter::random(rng, metric);
        let distinct: Vec<_> = (0..rng.usize(1..70)).map(|_| scatter.point(rng)).collect();
        let points = (0..2000).map(|_| rng.choice(&distinct).unwrap().clone()).collect();
        let mut forest = TestForest::new(metric, points, 1000, LEAF);
        assert!(forest.trees.iter().all(|(tree, _)| tree.distinct.is_some()));
        forest.maybe_hide(rng);
        for k in [1, 2, 300].into_iter().chain([(); 12].map(|()| rng.usize(3..100))) {
            let from = scatter.point(rng);
            forest.assert_agrees_with_a_scan(rng, &from, k);
        }
    });
}

/// For each k, so that the last place falls at every offset in a site.
#[test]
fn a_position_with_too_few_points_does_not_end_the_search() {
    let forest = TestForest::of((0..1000).map(|at| vec![f64::from(at / 10)]).collect());
    assert!(forest.trees[0].0.distinct.is_some());
    for k in (1..60).chain(290..310) {
        let found = forest.search(InstructionSet::best(), knn(&[0.0], k));
        assert_eq!(found, forest.ranking(&[0.0])[..k]);
    }
}
