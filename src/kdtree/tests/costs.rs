//! What a search costs, counted in leaves, and what a tree takes, counted in bytes.

use fastrand::Rng;

use super::forest::TestForest;
use crate::kdtree::*;
use crate::testing::knn;

fn uniform(len: usize, dimensions: usize) -> Vec<Vec<f64>> {
    let mut rng = Rng::with_seed(0);
    (0..len).map(|_| (0..dimensions).map(|_| rng.f64()).collect()).collect()
}

/// Whether the search ends within this many leaves and refused subtrees.
fn ends_within(forest: &TestForest, query: Query, leaves: usize) -> bool {
    let budget = leaves * query.coordinates.len();
    Searcher::new(InstructionSet::best()).knn_search(forest, query, budget).is_some()
}

#[test]
fn a_search_reads_few_leaves_even_among_duplicates() {
    let spread = uniform(100_000, 2);
    let one_cluster = [&spread[..], &vec![vec![0.3, 0.6]; 20_000]].concat();
    let many_clusters = spread[..500].iter().cycle().take(100_000).cloned().collect();
    for (points, most, has_distinct) in
        [(spread, 10, false), (one_cluster, 100, false), (many_clusters, 4, true)]
    {
        let mut forest = TestForest::of(points);
        assert_eq!(forest.trees[0].0.distinct.is_some(), has_distinct);
        assert!(ends_within(&forest, knn(&[0.3, 0.6], 10), most));
        assert!(!ends_within(&forest, knn(&[0.3, 0.6], 50_000), most));
        // Refused subtrees are skipped, but the refused rows of sites are read, and paid for.
        forest.show_only(Restriction::Rows, |_| false);
        assert_eq!(ends_within(&forest, knn(&[0.3, 0.6], 10), 100), !has_distinct);
    }
}

/// From far outside, no split rules anything out.
#[test]
fn boxes_keep_a_query_from_afar_to_a_few_of_a_thousand_leaves() {
    for (dimensions, most) in [(2, 10), (3, 10), (4, 20)] {
        let forest = TestForest::of(uniform(32_000, dimensions));
        assert!(ends_within(&forest, knn(&vec![9.0; dimensions], 3), most), "{dimensions}");
    }
}

#[test]
fn a_search_skips_what_is_before_its_page_or_wholly_refused() {
    let mut forest = TestForest::of((0..32_000).map(|at| vec![f64::from(at)]).collect());
    let late = Query { after: Some(forest.after((30_000.0, 30_000))), ..knn(&[0.0], 5) };
    assert!(ends_within(&forest, late, 20));

    forest.show_only(Restriction::Subtrees, |number| number >= 30_000);
    assert!(ends_within(&forest, knn(&[0.0], 5), 20));

    // Of each leaf's 32 rows, 31 are refused.
    forest.show_only(Restriction::Subtrees, |number| number % 32 == 0);
    forest.search(InstructionSet::best(), knn(&[0.0], 10));
    assert!((250..=310).contains(&forest.rejected.get()), "{}", forest.rejected.get());
}

#[test]
fn only_a_long_search_asks_whether_to_go_on() {
    let points = (0..10_000).map(|at| vec![f64::from(at)]).collect();
    let mut forest = TestForest::new(Metric::Manhattan, points, usize::MAX, 2);
    forest.should_continue = false;
    assert!(ends_within(&forest, knn(&[0.0], 10), usize::MAX));
    assert!(!ends_within(&forest, knn(&[0.0], 10_000), usize::MAX));
}

#[test]
fn a_points_home_is_its_own_leaf() {
    let forest = TestForest::of(uniform(1000, 3));
    let (tree, numbers) = &forest.trees[0];
    // The point that a split was taken from may be sought on the other side.
    let rows = (0..tree.len).filter(|&row| !tree.values(row).any(|its| tree.splits.contains(&its)));
    for rows in rows.collect::<Vec<_>>().chunks(7) {
        let positions: Vec<_> =
            rows.iter().flat_map(|&row| forest.points[numbers[row]].clone()).collect();
        assert!(tree.home_leaves(&positions).eq(rows.iter().map(|&row| tree.locate(row).0)));
    }
}

#[test]
fn a_tree_knows_its_memory() {
    // With full leaves of three doubles a point: two boxes, a split and an axis for each leaf.
    let bytes = |leaves: usize| leaves * (LEAF * 24 + 2 * 48 + 8 + 1) + LEAF * 8;
    assert_eq!(TestForest::of(uniform(1024, 3)).trees[0].0.memory(), bytes(32));

    let duplicated = TestForest::of(uniform(64, 3).iter().cycle().take(1024).cloned().collect());
    assert_eq!(duplicated.trees[0].0.memory(), bytes(32) + bytes(2) + 1024 * 4 + 64 * 8);
}
