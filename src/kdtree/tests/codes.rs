//! That codes never overshoot, that a sweep changes no answer, and that it rules out enough.

use fastrand::Rng;
use fearless_simd::Simd;

use super::forest::TestForest;
use crate::kdtree::codes::{Uses, padded};
use crate::kdtree::dots::TILE;
use crate::kdtree::norm::{BEYOND_ALL, Norm, SumOfSquares};
use crate::kdtree::simd::Kernel;
use crate::kdtree::sweep::{Sweep, closest_raw_quickly};
use crate::kdtree::*;
use crate::testing::{Scatter, for_all_seeds, knn};

fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// Draws points that strain codes: in their range, their sums or their rounding.
fn awkward(rng: &mut Rng) -> impl FnMut(&mut Rng) -> Vec<f64> + use<> {
    let scatter = Scatter::random(rng, Metric::Euclidean);
    let dimensions = *rng.choice(&[4, 4, 5, 7, 16, 17, 64, 127, 128]).unwrap();
    let style = rng.u8(..8);
    let scale = if rng.bool() { 1.0 } else { 10f64.powi(rng.i32(-160..110)) };
    let shift = scale * *rng.choice(&[0.0, 0.0, 1e6, 1e15]).unwrap();
    move |rng| {
        let size = match style {
            0 => return scatter.point(rng),
            1 => 10f64.powi(rng.i32(-25..25)),
            2 if rng.u8(..30) == 0 => 10f64.powi(rng.i32(1..30)),
            _ => normal(rng),
        };
        let value = |axis: usize| match style {
            // All in line, which gives the largest sums, in both halves or in one.
            3 => 1.0,
            4 => f64::from(axis % 4 < 2),
            5 => normal(rng) / (1.0 - rng.f64()).powi(2).max(1e-20),
            6 => f64::from(rng.u8(..9) == 0),
            _ => normal(rng),
        };
        (0..dimensions).map(value).map(|value| shift + scale * size * value).collect()
    }
}

/// Returns how many bounds it checked.
struct CheckCodes<'a>(&'a Tree, InstructionSet, &'a [f64]);

impl Kernel for CheckCodes<'_> {
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> usize {
        let Self(tree, instructions, query) = self;
        let codes = tree.build_codes(
            instructions,
            tree.leaf_count(),
            Uses { min_k: 1, is_read_widely: false },
        );
        let cell = codes.cell(0);
        let position = padded(query.iter().copied());
        let Some(probe) = cell.probe(simd, &position) else { return 0 };
        let to_box = closest_raw_quickly(simd, tree.bounds(Node::ROOT), &position);
        for row in 0..tree.len {
            let offsets = tree.values(row).zip(query).map(|(value, from)| value - from);
            let raw = offsets.fold(0.0, SumOfSquares::add);
            let tiles = &mut (row / TILE..codes.tiles);
            let found = cell.find(simd, &probe, f32::MAX, tiles, codes.steps_per_tile).unwrap();
            let term = found.terms.as_flattened()[row - found.first];
            let [lower, upper] = cell.raw_bounds(&probe, row, term);
            assert!(lower <= raw && raw <= upper, "{raw:e} is not in {lower:e} to {upper:e}");
            assert!(term <= cell.cutoff(&probe, raw) && to_box <= raw);
        }
        tree.len
    }
}

#[test]
fn codes_bound_every_raw_distance_on_every_instruction_set() {
    let checked = std::cell::Cell::new(0);
    for_all_seeds(1500, |rng| {
        let mut draw = awkward(rng);
        let points: Vec<_> = (0..rng.usize(1..100)).map(|_| draw(rng)).collect();
        let mut query = if rng.bool() { draw(rng) } else { rng.choice(&points).unwrap().clone() };
        if rng.u8(..4) == 0 {
            let factor = -(10f64.powi(rng.i32(0..20)));
            query.iter_mut().for_each(|value| *value = (*value * factor).clamp(-1e150, 1e150));
        }
        let forest = TestForest::of(points);
        for set in InstructionSet::available() {
            checked.update(|count| count + set.run(CheckCodes(&forest.trees[0].0, set, &query)));
        }
    });
    assert!(checked.get() > 60_000 * InstructionSet::available().count());
}

#[test]
fn a_sweep_for_many_queries_gives_each_the_answer_of_a_scan() {
    for_all_seeds(150, |rng| {
        let mut draw = awkward(rng);
        let points: Vec<_> = (0..rng.usize(1..600)).map(|_| draw(rng)).collect();
        let mut queries: Vec<_> = (0..rng.usize(..140)).map(|_| draw(rng)).collect();
        queries.extend(points.iter().take(5).cloned());
        let per_tree = points.len().div_ceil(rng.usize(1..3));
        let mut forest = TestForest::new(Metric::Euclidean, points, per_tree, rng.usize(2..=LEAF));
        forest.encode_some(rng);
        forest.maybe_hide(rng);
        let k = *rng.choice(&[1, 2, 10, 300]).unwrap();
        let edge = rng.choice(forest.ranking(&queries[0])).map(|edge| edge.0);
        let max_distance = edge.filter(|_| rng.bool());
        let expected = queries.iter().map(|query| {
            let ranking = forest.ranking(query).into_iter().take(k);
            ranking.filter(|found| max_distance.is_none_or(|most| found.0 <= most)).collect()
        });
        let expected: Vec<Vec<_>> = expected.collect();

        let all = queries.concat();
        let homes = queries.iter().flat_map(|query| forest.trees[0].0.home_leaves(query));
        let homes: Vec<_> = homes.map(|leaf| leaf as u32).collect();
        for instructions in InstructionSet::available() {
            let mut found: Vec<Vec<_>> = Vec::new();
            let keep = |answer: &[Neighbor]| {
                found.push(
                    answer.iter().map(|it| (it.distance, forest.number(it.address))).collect(),
                );
            };
            let query = Query { max_distance, ..knn(&all, k) };
            Searcher::new(instructions).knn_search_many(&forest, query, &homes, keep);
            assert_eq!(found, expected, "{instructions:?}");
        }
    });
}

fn encoded(points: Vec<Vec<f64>>) -> TestForest {
    let mut forest = TestForest::of(points);
    forest.trees[0].0.encode(Metric::Euclidean);
    forest
}

/// How many rows a sweep leaves for each query, unless it gives up.
fn contenders(forest: &TestForest, queries: &[Vec<f64>]) -> Vec<Option<usize>> {
    let tree = &forest.trees[0].0;
    let sweep = Sweep {
        forest,
        index: 0,
        tree,
        codes: tree.codes.as_ref().unwrap(),
        restriction: Restriction::None,
        positions: &queries.concat(),
        k: 10,
        limit: BEYOND_ALL,
        budget: &mut { usize::MAX },
    };
    let lists = InstructionSet::best().run(sweep).unwrap();
    lists.into_iter().map(|list| Some(list?.len())).collect()
}

#[test]
fn a_sweep_leaves_few_rows_even_with_outliers_and_far_from_the_origin() {
    let rng = &mut Rng::with_seed(0);
    for (dimensions, outlier, shift) in [(16, 1.0, 0.0), (128, 1.0, 1e9), (32, 1e6, 0.0)] {
        let mut draw = |number: usize| {
            let size = if number.is_multiple_of(100) { outlier } else { 1.0 };
            (0..dimensions).map(|_| shift + size * normal(rng)).collect::<Vec<_>>()
        };
        let forest = encoded((0..20_000).map(&mut draw).collect());
        let queries: Vec<_> = (0..20).map(draw).collect();
        let left = contenders(&forest, &queries);
        assert!(left.iter().all(|len| len.is_some_and(|len| len < 200)), "{left:?}");
        // Reading every leaf would cost 1,024 for each axis.
        let mut searcher = Searcher::new(InstructionSet::best());
        assert!(searcher.knn_search(&forest, knn(&queries[1], 10), 400 * dimensions).is_some());
        assert!(searcher.knn_search(&forest, knn(&queries[1], 10), 40 * dimensions).is_none());
    }
}

#[test]
fn a_query_that_codes_cannot_settle_walks_the_tree() {
    let rng = &mut Rng::with_seed(0);
    let corner = |_| (0..32).map(|_| f64::from(rng.u8(..2))).collect();
    let forest = encoded((0..10_000).map(corner).collect());
    // Every point is equally far from the first, and the second is too far for `f32`.
    for query in [vec![0.5; 32], vec![1e60; 32]] {
        assert_eq!(contenders(&forest, std::slice::from_ref(&query)), [None]);
        let found = forest.search(InstructionSet::best(), knn(&query, 10));
        assert_eq!(found, forest.ranking(&query)[..10]);
    }
}

#[test]
fn only_a_tree_that_prunes_little_gets_codes() {
    let rng = &mut Rng::with_seed(0);
    let mut in_64_dimensions = |free: usize| {
        let point = |_| {
            let values: Vec<_> = (0..free).map(|_| rng.f64()).collect();
            (0..64).map(|axis| values[axis % free] * (64 + axis) as f64).collect()
        };
        encoded((0..10_000).map(point).collect()).trees.remove(0).0
    };
    let [flat, full] = [2, 64].map(&mut in_64_dimensions);
    assert!(flat.codes.is_none() && full.is_read_widely());
    assert!((1.1..1.2).contains(&(full.memory() as f64 / flat.memory() as f64)));
}
