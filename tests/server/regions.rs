//! Balls, bounds and polygons.

use fastrand::Rng;
use serde_json::json;

use crate::oracle::{assert_reads_agree, side};
use crate::support::proto::*;
use crate::support::*;

/// Whole coordinates, so that many points lie exactly on an edge.
fn spot(rng: &mut Rng) -> [f64; 2] {
    [rng.i8(-40..=40).into(), rng.i8(-40..=40).into()]
}

/// A ring that does not cross itself, wound either way, and perhaps closed.
fn ring(rng: &mut Rng, size: i8) -> Vec<f64> {
    let [x, y] = spot(rng).map(|value| (value / 2.0).round());
    let rays = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)];
    let mut vertices = Vec::from(rays.map(|(dx, dy)| {
        let length = rng.i8(1..size);
        [x + f64::from(dx * length), y + f64::from(dy * length)]
    }));
    if rng.bool() {
        vertices.reverse();
    }
    vertices.extend_from_within(..usize::from(rng.bool()));
    vertices.concat()
}

#[tokio::test]
async fn random_regions_agree_with_a_plain_evaluator() {
    let server = Server::start();
    let rng = &mut Rng::with_seed(0);
    for metric in [Metric::Euclidean, Metric::Manhattan, Metric::Chebyshev, Metric::Haversine] {
        let set = server.create(metric.as_str_name(), 2, metric).await;
        for count in [5000, 300, 9] {
            let ids: Vec<_> = (0..count).map(|_| rng.u32(..9000)).collect();
            set.load(
                ids.into_iter().map(|id| with(point(id, &spot(rng)), json!({"odd": id % 2 == 1}))),
            )
            .await;
        }
        let at = spot(rng);
        let ranking = set.k_nearest(&at, i32::MAX).await;
        for round in 0..30 {
            let only_odd = round % 2 == 1;
            let check = async |region: Filter, inside: &dyn Fn(&Point) -> bool| {
                let filter =
                    Filter { expression: if only_odd { "odd" } else { "" }.into(), ..region };
                let passes =
                    |p: &Point| inside(p) && (!only_odd || p.id.parse::<u32>().unwrap() % 2 == 1);
                assert_reads_agree(&set, filter, &at, &ranking, passes).await
            };

            let center = spot(rng);
            let around = set.k_nearest(&center, i32::MAX).await;
            let radius = rng.choice(&around).unwrap().distance;
            let near = around.iter().filter(|found| found.distance <= radius);
            let near: std::collections::HashSet<_> = near.map(id).collect();
            check(ball(&center, radius), &|p| near.contains(&p.id[..])).await;

            let a = spot(rng);
            let b = spot(rng);
            let min = [0, 1].map(|i| a[i].min(b[i]));
            let max = [0, 1].map(|i| a[i].max(b[i]));
            check(bounds(&min, &max), &|p| {
                (0..2).all(|i| (min[i]..=max[i]).contains(&p.coordinates[i]))
            })
            .await;

            let outline = ring(rng, 40);
            let holes = [ring(rng, 15), ring(rng, 15)];
            let inside = |p: &Point| {
                side(&outline, &p.coordinates).is_le()
                    && holes.iter().all(|hole| side(hole, &p.coordinates).is_ge())
            };
            check(polygon(&[&outline, &holes[0]]), &|p| {
                side(&outline, &p.coordinates).is_le() && side(&holes[0], &p.coordinates).is_ge()
            })
            .await;
            // Where holes overlap, the edge of one that lies inside the other is not an edge.
            check(polygon(&[&outline, &holes[0], &holes[1]]), &inside).await;
        }
    }
}

#[tokio::test]
async fn bounds_on_the_sphere_know_that_a_place_can_have_several_spellings() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Haversine).await;
    let places = [
        ("east", [180.0, 0.0]),
        ("west", [-180.0, 0.0]),
        ("north", [77.0, 90.0]),
        ("south", [0.0, -90.0]),
    ];
    let crowd = (0..3000).map(|at| point(at, &[f64::from(at % 60) - 100.0, f64::from(at / 60)]));
    set.load(places.map(|(id, at)| point(id, &at)).into_iter().chain(crowd)).await;
    for (min, max, expected) in [
        ([170.0, -1.0], [180.0, 1.0], &["east", "west"][..]),
        ([-180.0, -1.0], [-170.0, 1.0], &["east", "west"]),
        ([-10.0, 80.0], [10.0, 90.0], &["north"]),
        ([-10.0, 80.0], [10.0, 89.9], &[]),
        ([179.0, -90.0], [-179.0, 90.0], &["east", "north", "south", "west"]),
    ] {
        assert_eq!(set.passing(bounds(&min, &max)).await.unwrap(), expected);
        assert_eq!(set.count(bounds(&min, &max)).await.unwrap(), expected.len());
    }
}

#[tokio::test]
async fn a_polygon_is_exact_one_float_from_its_edge() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    let near = [("above", 0.1f64.next_up()), ("below", 0.1f64.next_down()), ("on", 0.1)];
    set.load(
        near.map(|(id, y)| point(id, &[0.1, y])).into_iter().chain([point("zero", &[0.0, -0.0])]),
    )
    .await;
    let triangle = polygon(&[&[-12.0, -12.0, 24.0, -12.0, 24.0, 24.0]]);
    assert_eq!(set.passing(triangle).await.unwrap(), ["below", "on", "zero"]);
}

#[tokio::test]
async fn a_bad_region_is_named() {
    let server = Server::start();
    let plane = server.create("plane", 2, Metric::Euclidean).await;
    let triangle: &[f64] = &[0.0, 0.0, 1.0, 0.0, 0.0, 100.0];
    for (filter, problem) in [
        (ball(&[0.0], 1.0), "filter.ball.center: got 1 coordinates"),
        (ball(&[0.0, 0.0], -1.0), "filter.ball.radius: got -1.0"),
        (bounds(&[0.0, 0.0], &[1.0, f64::NAN]), "filter.bounds.max[1]: got NaN"),
        (bounds(&[2.0, 0.0], &[1.0, 1.0]), "filter.bounds.min[0]: got 2.0"),
        (polygon(&[]), "filter.polygon.rings: got none"),
        (
            polygon(&[triangle, &[0.0, 0.0, 1.0, 1.0, 0.0, 0.0]]),
            "rings[1].coordinates: got 6 numbers",
        ),
        (polygon(&[&[0.0; 9]]), "rings[0].coordinates: got 9 numbers"),
        (polygon(&[&vec![0.0; 2_000_002]]), "at most 1000000"),
    ] {
        assert_invalid(plane.count(filter).await, &[problem]);
    }
    let space = server.create("space", 3, Metric::Euclidean).await;
    assert_invalid(space.count(polygon(&[triangle])).await, &["3 dimensions, expected 2"]);
    let sphere = server.create("sphere", 2, Metric::Haversine).await;
    assert_invalid(
        sphere.count(polygon(&[triangle])).await,
        &["coordinates[5]", "longitude, latitude"],
    );
    assert_invalid(sphere.count(bounds(&[0.0, 5.0], &[1.0, 4.0])).await, &["min[1]"]);
}
