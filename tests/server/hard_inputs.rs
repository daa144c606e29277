//! Inputs of the kinds that have broken other spatial indexes.

use fastrand::Rng;
use futures_util::future::join_all;
use serde_json::json;

use crate::support::proto::*;
use crate::support::*;

const ORIGIN: &[f64] = &[0.0, 0.0];

fn numbered(coordinates: &[[f64; 2]]) -> Vec<Point> {
    coordinates.iter().zip(1..).map(|(at, id)| point(id, at)).collect()
}

/// Checks the points alone, and again among far-off ones so that the search has to prune.
async fn alone_and_crowded(metric: Metric, points: Vec<Point>, check: impl AsyncFn(&Handle)) {
    let server = Server::start();
    let rng = &mut Rng::with_seed(0);
    let mut far_off = || match metric {
        Metric::Haversine => [-120.0 + 60.0 * rng.f64(), -70.0 + 40.0 * rng.f64()],
        _ => [(); 2].map(|()| (1e4 + 1e5 * rng.f64()) * f64::from(rng.i8(0..2) * 2 - 1)),
    };
    for crowd in [0, 3000] {
        let set = server.create(&format!("crowd{crowd}"), 2, metric).await;
        let others = (0..crowd).map(|at| point(format!("far{at}"), &far_off()));
        set.upsert(others.chain(points.clone())).await.unwrap();
        check(&set).await;
    }
}

#[track_caller]
fn assert_near(found: &[Neighbor], expected: &[(&str, f64)], tolerance: f64) {
    assert!(ids(found).iter().eq(expected.iter().map(|pair| &pair.0)), "{found:?}");
    for (found, (_, distance)) in found.iter().zip(expected) {
        assert!((found.distance - distance).abs() <= tolerance, "{found:?}");
    }
}

#[tokio::test]
async fn constant_axis() {
    let points = (0..100).map(|i| point(i, &[7.0, i.into()])).collect();
    alone_and_crowded(Metric::Euclidean, points, async |set| {
        assert_eq!(ids(&set.k_nearest(&[7.0, 41.25], 2).await), ["41", "42"]);
    })
    .await;
}

#[tokio::test]
async fn all_duplicates() {
    let server = Server::start();
    let set = server.create("same", 2, Metric::Euclidean).await;
    set.load((0..200_000).rev().map(|i| point(i, &[2.0, 2.0]))).await;
    assert_eq!(ids(&set.k_nearest(&[2.0, 2.0], 3).await), ["0", "1", "2"]);
    let all = set.within(&[2.0, 2.0], 0.0).await;
    assert!(all.iter().map(|found| id(found).parse::<i32>().unwrap()).eq(0..200_000));
}

#[tokio::test]
async fn adjacent_floats() {
    let above = 1.0000000000000002;
    let points = (0..100).map(|i| point(i, &[if i < 50 { 1.0 } else { above }, 0.0])).collect();
    alone_and_crowded(Metric::Euclidean, points, async |set| {
        let expected: Vec<_> = (50..100).map(|i| i.to_string()).collect();
        assert_eq!(ids(&set.within(&[above, 0.0], 0.0).await), expected);
    })
    .await;
}

/// The comparisons that these orders cost are counted in quickselect's own tests.
#[tokio::test]
async fn sorted_input() {
    let server = Server::start();
    let organ_pipe = |i| if i < 500_000 { 2 * i } else { 2 * (999_999 - i) + 1 };
    for order in [|i| i, |i| 999_999 - i, organ_pipe] as [fn(i32) -> i32; 3] {
        let set = server.create("grid", 2, Metric::Euclidean).await;
        let cells = (0..1_000_000).map(order);
        set.load(cells.map(|i| point(i, &[(i / 1000).into(), (i % 1000).into()]))).await;
        let expected = ["500500", "499500", "500499", "500501", "501500"];
        assert_eq!(ids(&set.k_nearest(&[500.0, 500.0], 5).await), expected);
        set.remove().await.unwrap();
    }
}

#[tokio::test]
async fn not_finite() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e200] {
        let points = numbered(&[[1.0, 1.0], [2.0, 2.0], [3.0, bad]]);
        assert_invalid(
            set.upsert(points).await,
            &["points[2].coordinates[1]", &format!("{bad:?}")],
        );
        assert_invalid(set.knn(set.query(&[bad, 0.0], 1)).await, &["query[0]"]);
    }
    assert_eq!(set.all().await, []);
}

#[tokio::test]
async fn huge_values() {
    alone_and_crowded(Metric::Euclidean, numbered(&[[3e149, 4e149], [1e149, 0.0]]), async |set| {
        let all = set.k_nearest(ORIGIN, i32::MAX).await;
        assert_near(&all[all.len() - 2..], &[("2", 1e149), ("1", 5e149)], 1e135);
    })
    .await;
}

#[tokio::test]
async fn outlier() {
    let points = (0..100).map(|i| point(i, &[i.into(), 0.0])).chain([point("out", &[1e12, 1e12])]);
    alone_and_crowded(Metric::Euclidean, points.collect(), async |set| {
        assert_eq!(ids(&set.within(&[50.0, 0.0], 1.5).await), ["50", "49", "51"]);
    })
    .await;
}

#[tokio::test]
async fn k_above_n_no_k_and_an_empty_collection() {
    let server = Server::start();
    let mut set = server.create("c", 2, Metric::Euclidean).await;
    let request = set.query(ORIGIN, 3);
    let answer = messages(set.client.knn(request).await).await.unwrap();
    assert_eq!(answer, [KnnResponse { neighbors: vec![], revision: 1 }]);

    set.load(numbered(&[[1.0, 0.0], [2.0, 0.0]])).await;
    assert_eq!(ids(&set.k_nearest(ORIGIN, i32::MAX).await), ["1", "2"]);
    assert_invalid(set.knn(set.query(ORIGIN, 0)).await, &["k: got 0"]);
    assert_invalid(set.knn(set.query(ORIGIN, -1)).await, &["k: got -1"]);
}

#[tokio::test]
async fn squared_radius() {
    alone_and_crowded(Metric::Euclidean, numbered(&[[3.0, 4.0], [0.3, 0.4]]), async |set| {
        assert_near(&set.within(ORIGIN, 6.0).await, &[("2", 0.5), ("1", 5.0)], 0.0);
        assert_eq!(set.within(ORIGIN, 0.4).await, []);
    })
    .await;
}

#[tokio::test]
async fn on_the_boundary_and_a_distance_reused() {
    for (metric, at, distance) in [
        (Metric::Euclidean, [3.0, 4.0], 5.0f64),
        (Metric::Manhattan, [3.0, 4.0], 7.0),
        (Metric::Chebyshev, [3.0, 4.0], 4.0),
        (Metric::Euclidean, [2.0, 3.0], 3.605551275463989),
    ] {
        alone_and_crowded(metric, numbered(&[at]), async |set| {
            assert_near(&set.within(ORIGIN, distance).await, &[("1", distance)], 0.0);
            assert_eq!(set.within(ORIGIN, distance.next_down()).await, []);
        })
        .await;
    }
}

#[tokio::test]
async fn metrics_differ() {
    for (metric, nearest) in
        [(Metric::Chebyshev, "1"), (Metric::Manhattan, "2"), (Metric::Euclidean, "3")]
    {
        alone_and_crowded(metric, numbered(&[[4.0, 4.0], [0.0, 5.5], [4.5, 2.0]]), async |set| {
            assert_eq!(ids(&set.k_nearest(ORIGIN, 1).await), [nearest]);
        })
        .await;
    }
}

#[tokio::test]
async fn ties_across_pages() {
    let points = [(10, [1.0, 0.0]), (2, [0.0, 1.0]), (9, [-1.0, 0.0]), (1, [0.0, -1.0])];
    alone_and_crowded(
        Metric::Euclidean,
        points.map(|(id, at)| point(id, &at)).into(),
        async |set| {
            let first = set.k_nearest(ORIGIN, 2).await;
            let second =
                set.knn(KnnRequest { after: first.last().cloned(), ..set.query(ORIGIN, 2) }).await;
            assert_eq!([ids(&first), ids(&second.unwrap())], [["1", "2"], ["9", "10"]]);
        },
    )
    .await;
}

#[tokio::test]
async fn a_deleted_point_does_not_return() {
    let mut server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.load([point(1, &[1.0, 1.0])]).await;
    set.delete([1]).await.unwrap();
    set.load([point(2, &[2.0, 2.0])]).await;
    for _ in 0..3 {
        assert_eq!(ids(&server.collection("c").k_nearest(ORIGIN, 2).await), ["2"]);
        server.restart();
    }
}

#[tokio::test]
async fn a_moved_point_does_not_double() {
    let mut server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    for wave in 0..500 {
        let moves = (0..200).map(|step| set.upsert([point(1, &[wave.into(), step.into()])]));
        assert!(join_all(moves).await.iter().all(Result::is_ok));
    }
    set.load([point(1, &[-1.0, -1.0])]).await;
    server.restart();
    assert_eq!(server.collection("c").all().await, [point(1, &[-1.0, -1.0])]);
    let used = disk_usage(&server.data_dir());
    assert!(used < 12 << 20, "{used} bytes");
}

#[tokio::test]
async fn same_place_two_ids() {
    alone_and_crowded(Metric::Euclidean, numbered(&[[6.0, 6.0], [6.0, 6.0]]), async |set| {
        assert_eq!(set.delete([2, 99, 2]).await.unwrap().deleted_count, 1);
        assert_eq!(ids(&set.within(ORIGIN, 100.0).await), ["1"]);
    })
    .await;
}

#[tokio::test]
async fn large_answer() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    let heavy = |i: i32| with(point(i, &[i.into(), 0.0]), json!({"text": "x".repeat(1024)}));
    set.load((0..6000).map(heavy)).await;
    let found = set.k_nearest(ORIGIN, 6000).await;
    assert!(found.into_iter().map(|found| found.point.unwrap()).eq((0..6000).map(heavy)));
    assert_eq!(set.all().await.len(), 6000);
}

#[tokio::test]
async fn antimeridian() {
    alone_and_crowded(
        Metric::Haversine,
        numbered(&[[-179.95, 0.0], [179.7, 0.0], [-180.0, 5.0]]),
        async |set| {
            assert_near(&set.within(&[179.95, 0.0], 15e3).await, &[("1", 11_119.51)], 0.01);
            assert_near(&set.within(&[180.0, 5.0], 0.0).await, &[("3", 0.0)], 0.0);
        },
    )
    .await;
}

#[tokio::test]
async fn pole() {
    alone_and_crowded(
        Metric::Haversine,
        numbered(&[[77.0, 90.0], [180.0, 89.9], [0.0, 89.6]]),
        async |set| {
            assert_near(
                &set.within(&[0.0, 89.9], 25e3).await,
                &[("1", 11_119.51), ("2", 22_239.02)],
                0.01,
            );
            assert_near(&set.within(&[-13.0, 90.0], 0.0).await, &[("1", 0.0)], 0.0);
        },
    )
    .await;
}

#[tokio::test]
async fn degrees_are_not_meters() {
    alone_and_crowded(Metric::Haversine, numbered(&[[0.0, 61.0], [1.5, 60.0]]), async |set| {
        assert_near(
            &set.k_nearest(&[0.0, 60.0], 2).await,
            &[("2", 83_394.52), ("1", 111_195.08)],
            0.01,
        );
    })
    .await;
}

#[tokio::test]
async fn radius_beyond_the_globe() {
    alone_and_crowded(Metric::Haversine, numbered(&[[170.0, 0.0], [0.0, -80.0]]), async |set| {
        let mut all = set.within(ORIGIN, 45e6).await;
        assert_eq!(all.len() as i64, set.describe().await.unwrap().point_count);
        all.retain(|found| !id(found).starts_with("far"));
        assert_eq!(ids(&all), ["2", "1"]);
    })
    .await;
}

#[tokio::test]
async fn antipodes_and_very_near() {
    alone_and_crowded(
        Metric::Haversine,
        numbered(&[[180.0, -8.0], [2.35, 48.850001]]),
        async |set| {
            let all = set.k_nearest(&[0.0, 8.0], i32::MAX).await;
            assert_near(&all[all.len() - 1..], &[("1", 20_015_114.44)], 0.5);
            assert_near(&set.k_nearest(&[2.35, 48.85], 1).await, &[("2", 0.111195)], 1e-6);
        },
    )
    .await;
}

#[tokio::test]
async fn axes_swapped() {
    let server = Server::start();
    let set = server.create("c", 0, Metric::Haversine).await;
    let order = "the order is longitude, latitude";
    assert_invalid(set.upsert([point(1, &[48.85, 120.0])]).await, &["points[0]", "120", order]);
    assert_invalid(set.knn(set.query(&[48.85, 120.0], 1)).await, &["query[1]", order]);
    assert_invalid(
        set.knn_batch(set.batch_query(vec![0.0, 0.0, 181.0, 0.0], 1)).await,
        &["queries[2]"],
    );
}

#[tokio::test]
async fn filter_before_limit() {
    let color = |i| json!({"color": if i == 90 || i == 100 { "red" } else { "blue" }});
    let points = (1..=100).map(|i| with(point(i, &[i.into(), 0.0]), color(i))).collect();
    alone_and_crowded(Metric::Euclidean, points, async |set| {
        let request =
            KnnRequest { filter: Some(expression("color = 'red'")), ..set.query(ORIGIN, 2) };
        assert_eq!(ids(&set.knn(request).await.unwrap()), ["90", "100"]);
    })
    .await;
}

#[tokio::test]
async fn wrapping_box() {
    alone_and_crowded(
        Metric::Haversine,
        numbered(&[[178.0, 0.0], [-178.0, 0.0], [0.0, 0.0]]),
        async |set| {
            assert_eq!(
                set.passing(bounds(&[175.0, -10.0], &[-175.0, 10.0])).await.unwrap(),
                ["1", "2"]
            );
        },
    )
    .await;
}
