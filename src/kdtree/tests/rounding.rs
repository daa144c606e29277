//! What the proof over integers leaves out: that rounding never lets a bound overshoot.

use fastrand::Rng;
use fearless_simd::Simd;

use crate::kdtree::bounds::{closest_enclosed_point, closest_raw, farthest_raw};
use crate::kdtree::norm::{Maximum, Norm, Sum, SumOfSquares, narrow, ordinal, widen};
use crate::kdtree::simd::{Distances, Kernel};
use crate::kdtree::*;
use crate::testing::{METRICS, Scatter, distance, for_all_seeds, made_valid};

/// Points a few representable values away from `center`, at any scale.
fn around(rng: &mut Rng, center: &[f64], metric: Metric) -> Vec<f64> {
    let nudge = |(axis, value): (usize, &f64)| {
        let moved = f64::from_bits(
            value.to_bits().saturating_add_signed(rng.i64(-3..4) << rng.u8(..3).pow(4)),
        );
        let most = if metric == Metric::Haversine { [180.0, 90.0][axis] } else { 1e150 };
        if moved.abs() <= most { moved } else { *value }
    };
    made_valid(metric, center.iter().enumerate().map(nudge).collect())
}

/// A leaf's worth of points, and a query that is far from them, among them or opposite them.
fn hard_case(rng: &mut Rng, metric: Metric) -> (Vec<Vec<f64>>, Vec<f64>) {
    let scatter = Scatter::random(rng, metric);
    let center = scatter.point(rng);
    let is_tight = rng.bool();
    let points = (0..rng.usize(1..=LEAF))
        .map(|_| if is_tight { around(rng, &center, metric) } else { scatter.point(rng) });
    let points = points.collect();
    let query = match (rng.u8(..3), metric) {
        (0, _) => scatter.point(rng),
        (1, Metric::Haversine) => vec![center[0] - 180f64.copysign(center[0]), -center[1]],
        (1, Metric::Cosine) => center.iter().map(|value| -value).collect(),
        _ => around(rng, &center, metric),
    };
    (points, query)
}

fn leaf_of(metric: Metric, points: &[Vec<f64>]) -> Tree {
    let dimensions = metric.tree_dimensions(points[0].len());
    Tree::build(dimensions, &metric.positions(points[0].len(), &points.concat()), LEAF, &|a, b| {
        a.cmp(&b)
    })
    .0
}

struct CheckBounds<'a>(Metric, &'a Tree, &'a [f64]);

impl CheckBounds<'_> {
    #[inline(always)]
    fn check<N: Norm>(self, simd: impl Simd) {
        let Self(_, tree, query) = self;
        let bounds = tree.bounds(Node::ROOT);
        let raws = Distances::measure::<N, 4>(simd, &tree.columns, tree.len, query).to_array();
        for (row, &raw) in raws[..tree.len].iter().enumerate() {
            assert!(
                closest_raw::<N>(bounds, query) <= raw && raw <= farthest_raw::<N>(bounds, query)
            );
            let offsets = || tree.values(row).zip(query).map(|(value, from)| value - from);
            assert_eq!(offsets().fold(0.0, N::add).to_bits(), raw.to_bits());
            assert!(offsets().all(|offset| N::add(0.0, offset) <= raw), "a split is too far");
        }
    }
}

impl Kernel for CheckBounds<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        match self.0 {
            Metric::Euclidean | Metric::Haversine | Metric::Cosine => {
                self.check::<SumOfSquares>(simd)
            }
            Metric::Manhattan => self.check::<Sum>(simd),
            Metric::Chebyshev => self.check::<Maximum>(simd),
        }
    }
}

#[test]
fn cep_min_dist() {
    for_all_seeds(1000, |rng| {
        for metric in METRICS {
            let (points, query) = hard_case(rng, metric);
            let tree = leaf_of(metric, &points);
            let query = metric.positions(query.len(), &query);
            let mut closest = closest_enclosed_point(tree.bounds(Node::ROOT), &query)
                .zip(tree.bounds(Node::ROOT));
            assert_eq!(
                closest_enclosed_point(tree.bounds(Node::ROOT), &query).count(),
                query.len()
            );
            assert!(closest.all(|(value, &[low, high])| (low..=high).contains(&value)));
            InstructionSet::available().for_each(|set| set.run(CheckBounds(metric, &tree, &query)));
        }
    });
}

#[test]
fn a_ball_holds_just_what_is_reported_within_its_radius() {
    for_all_seeds(500, |rng| {
        for metric in METRICS {
            let (points, center) = hard_case(rng, metric);
            let edge = distance(metric, &points[0], &center);
            let radius = *rng
                .choice(&[edge, edge, edge.next_down().max(0.0), edge / 2.0, 2.0 * edge])
                .unwrap();
            let ball = Ball::new(metric, &center, radius);
            let tree = leaf_of(metric, &points);
            let lanes = ball.lanes_inside(&tree, 0, tree.lanes(0));
            let (deep, order) = Tree::build(
                tree.dimensions,
                &metric.positions(points[0].len(), &points.concat()),
                2,
                &|a, b| a.cmp(&b),
            );
            let enclosed = &order[deep.rows(ball.enclosing_node(&deep))];
            let overlap = ball.overlap(tree.bounds(Node::ROOT));
            for (row, point) in points.iter().enumerate() {
                let is_inside = distance(metric, point, &center) <= radius;
                assert_eq!([ball.contains(point), ball.contains_row(&tree, row)], [is_inside; 2]);
                assert_eq!(lanes >> row & 1 == 1, is_inside);
                assert!(!is_inside || enclosed.contains(&(row as u32)));
                assert_ne!(overlap, if is_inside { Overlap::None } else { Overlap::Whole });
                let envelope = ball.envelope();
                assert_eq!(envelope.len(), point.len());
                assert!(
                    !is_inside
                        || point
                            .iter()
                            .zip(envelope)
                            .all(|(value, [low, high])| (low..=high).contains(value))
                );
            }
        }
    });
}

#[test]
fn a_balls_envelope_allows_for_an_offset_that_rounds_down_to_the_radius() {
    let ball = Ball::new(Metric::Euclidean, &[-1e20], 1e20);
    assert!(ball.contains(&[8000.0]) && ball.envelope()[0][1] >= 8000.0);
}

#[test]
fn tiny_distances_agree_with_hypot_down_to_the_smallest_double() {
    for_all_seeds(5000, |rng| {
        let scale = 10f64.powi(rng.i32(-160..-130)) * 10f64.powi(rng.i32(-165..=0));
        let [x, y] = [(); 2].map(|()| rng.f64() * scale);
        let distance = Metric::Euclidean.distance([x, y].into_iter());
        assert!(distance.to_bits().abs_diff(libm::hypot(x, y).to_bits()) <= 2, "{x:e} {y:e}");
    });
}

#[test]
fn a_balls_envelope_on_the_sphere_is_tight_away_from_the_poles_and_the_antimeridian() {
    let degree = 111_195.08;
    let envelope = |center: [f64; 2]| {
        let extents = Ball::new(Metric::Haversine, &center, degree).envelope();
        extents.concat().into_iter().map(|edge| (edge * 100.0).round() / 100.0).collect::<Vec<_>>()
    };
    assert_eq!(envelope([10.0, 60.0]), [8.0, 12.0, 59.0, 61.0]);
    assert_eq!(envelope([-179.5, 0.0]), [-180.0, 180.0, -1.0, 1.0]);
    assert_eq!(envelope([10.0, 89.5]), [-180.0, 180.0, 88.5, 90.5]);
}

#[test]
fn a_box_is_wholly_inside_a_ball_or_outside_it_unless_the_edge_is_near() {
    let ball = Ball::new(Metric::Euclidean, &[0.0], 2.0);
    let overlaps = [[-1.0, 1.0], [1.0, 3.0], [3.0, 4.0]].map(|extent| ball.overlap(&[extent]));
    assert_eq!(overlaps, [Overlap::Whole, Overlap::Partial, Overlap::None]);
}

#[test]
fn raw_distances_beyond_the_slack_are_reported_in_order() {
    for_all_seeds(20_000, |rng| {
        let raw = match rng.u8(..3) {
            0 => f64::from_bits(rng.u64(..4f64.to_bits())),
            1 => f64::from_bits(4f64.to_bits() + 32 - rng.u64(..100_000)),
            _ => 4.0 * rng.f64(),
        };
        for metric in METRICS {
            let reported = metric.reported(raw);
            assert!(narrow(raw) == 0.0 || metric.reported(narrow(raw).next_down()) < reported);
            assert!((narrow(metric.raw(reported))..=widen(metric.raw(reported))).contains(&raw));
        }
    });
}

#[test]
fn ordinals_order_as_their_values_do() {
    let values = [-1e150, -1.5, -1.0, -5e-324, -0.0, 0.0, 5e-324, 1.0, 1.5, 1e150];
    assert!(values.map(ordinal).is_sorted_by(|a, b| a < b));
}

#[test]
fn great_circles_agree_with_the_haversine_formula() {
    for_all_seeds(2000, |rng| {
        let [a, b] = [(); 2].map(|()| [360.0 * rng.f64() - 180.0, 180.0 * rng.f64() - 90.0]);
        let half = |axis: usize| ((a[axis] - b[axis]).to_radians() / 2.0).sin().powi(2);
        let sine = (half(1) + a[1].to_radians().cos() * b[1].to_radians().cos() * half(0)).sqrt();
        assert!((distance(Metric::Haversine, &a, &b) - 12_742_017.6 * sine.asin()).abs() < 1e-3);
    });
    for [a, b] in [
        [[180.0, 10.0], [-180.0, 10.0]],
        [[0.0, 90.0], [77.0, 90.0]],
        [[-9.0, -90.0], [135.0, -90.0]],
    ] {
        assert_eq!(distance(Metric::Haversine, &a, &b), 0.0);
    }
}
