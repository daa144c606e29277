//! Answers, against a plain scan and against rstar.

use std::collections::BTreeMap;

use fastrand::Rng;
use nigh::{Filter, Index, Metric, Neighbor, Point, Snapshot};
use serde_json::from_value;

use crate::filter_cases;

/// By id: coordinates on a small grid, so that ties are common, and a tag.
type Model = BTreeMap<u32, ([f64; 3], u8)>;

fn on_grid(rng: &mut Rng) -> [f64; 3] {
    [(); 3].map(|()| rng.i8(-12..12).into())
}

fn pairs(found: &[Neighbor]) -> Vec<(f64, u32)> {
    found.iter().map(|found| (found.distance(), found.id().parse().unwrap())).collect()
}

/// Checks every kind of search against a scan of the model's points.
fn assert_agrees(snapshot: &Snapshot, model: &Model, rng: &mut Rng) {
    assert_eq!((snapshot.len(), snapshot.is_empty()), (model.len(), model.is_empty()));
    let queries = [(); 3].map(|()| on_grid(rng));
    let k = *rng.choice(&[0, 1, 7, 300, usize::MAX]).unwrap();
    let batch = snapshot.k_nearest_batch(queries.as_flattened(), k).unwrap();
    assert_eq!(batch.iter().count(), queries.len());
    assert!(batch.get(queries.len()).is_none());
    for (number, query) in queries.iter().enumerate() {
        let distance = |at: &[f64; 3]| (0..3).map(|axis| (at[axis] - query[axis]).abs()).sum();
        let mut all: Vec<(f64, u32)> =
            model.iter().map(|(&id, (at, _))| (distance(at), id)).collect();
        all.sort_by(|a, b| a.partial_cmp(b).unwrap());
        assert_eq!(pairs(snapshot.nearest(query).unwrap().as_slice()).first(), all.first());
        all.truncate(k);
        assert_eq!(pairs(&snapshot.k_nearest(query, k).unwrap()), all);
        assert_eq!(pairs(&Vec::from_iter(batch.get(number).unwrap())), all);
    }
    let id = rng.u32(..5000);
    let found = snapshot.get(&id.to_string()).map(|point| point.coordinates);
    assert_eq!(found, model.get(&id).map(|(at, _)| at.to_vec()));
}

#[test]
fn random_writes_leave_what_a_plain_map_has_and_old_snapshots_as_they_were() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let mut index = Index::new(3, Metric::Manhattan).unwrap();
        let mut model = Model::new();
        for _ in 0..60 {
            let before = (index.snapshot(), model.clone());
            let count = *rng.choice(&[0, 1, 20, 300, 2000]).unwrap();
            let ids: Vec<u32> = (0..count).map(|_| rng.u32(..5000)).collect();
            match rng.u8(..10) {
                0 => index.compact(),
                1 => {
                    let copy = index.clone();
                    index.delete(ids.iter().map(u32::to_string));
                    index = copy;
                }
                2..5 => {
                    let removed = ids.iter().filter(|id| model.remove(id).is_some()).count();
                    assert_eq!(index.delete(ids.iter().map(u32::to_string)), removed);
                }
                _ => {
                    let points = ids.iter().map(|&id| {
                        let (at, tag) =
                            *model.entry(id).insert_entry((on_grid(rng), rng.u8(..4))).get();
                        Point::new(id.to_string(), at).with_attribute("tag", tag)
                    });
                    index.upsert(points).unwrap();
                }
            }
            assert_agrees(&index, &model, rng);
            assert_agrees(&before.0, &before.1, rng);

            let filter = Filter::sql("tag = 1").unwrap().in_bounds([0.0; 3], [9.0; 3]);
            let mut passing = model.clone();
            passing.retain(|_, (at, tag)| *tag == 1 && at.iter().all(|x| (0.0..=9.0).contains(x)));
            assert_agrees(&index.filtered(&filter).unwrap(), &passing, rng);
        }
    }
}

#[test]
fn threads_that_share_a_snapshot_get_rstars_distances() {
    let mut rng = Rng::with_seed(1);
    let mut random = |count| (0..count).map(|_| [rng.f64(), rng.f64()]).collect::<Vec<_>>();
    let points = random(20_000);
    let mut index = Index::new(2, Metric::Euclidean).unwrap();
    index.upsert(points.iter().zip(0..).map(|(at, id)| Point::new(format!("{id}"), *at))).unwrap();
    let peer = &rstar::RTree::bulk_load(points);
    std::thread::scope(|scope| {
        for _ in 0..3 {
            let snapshot = index.snapshot();
            let queries = random(2000);
            scope.spawn(move || {
                let batch = snapshot.k_nearest_batch(queries.as_flattened(), 5).unwrap();
                assert_eq!(batch.iter().count(), queries.len());
                for (found, query) in batch.iter().zip(queries) {
                    let theirs = peer.nearest_neighbor_iter_with_distance_2(query).take(5);
                    let theirs = theirs.map(|(_, squared)| squared.sqrt());
                    assert!(found.map(|found| found.distance()).eq(theirs));
                }
            });
        }
        assert_eq!(index.delete((0..20_000).map(|id| id.to_string())), 20_000);
    });
}

#[test]
fn regions_hold_their_edges_and_leave_out_holes() {
    let mut index = Index::new(2, Metric::Haversine).unwrap();
    let places = [("corner", [0.0, 0.0]), ("hole", [2.0, 2.0]), ("fiji", [179.0, -17.0])];
    index.upsert(places.map(|(id, at)| Point::new(id, at))).unwrap();
    let square = |low: f64, high: f64| [[low, low], [high, low], [high, high], [low, high]];
    for (filter, id) in [
        (Filter::default().in_polygon([square(0.0, 4.0), square(1.0, 3.0)]), "corner"),
        (Filter::default().in_bounds([170.0, -20.0], [-170.0, 0.0]), "fiji"),
        (Filter::default().in_ball([2.0, 2.001], 112.0), "hole"),
    ] {
        let inside = index.filtered(&filter).unwrap();
        assert_eq!((inside.len(), inside.get(id).is_some()), (1, true), "{filter:?}");
    }
}

#[test]
fn every_listed_filter_gives_its_answer() {
    let cases = filter_cases::load();
    let mut index = Index::new(1, Metric::Euclidean).unwrap();
    for (id, attributes) in cases.points {
        let mut point = Point::new(id, [0.0]);
        point.attributes = from_value(attributes).unwrap();
        index.upsert([point]).unwrap();
    }
    for case in cases.cases {
        let ids = Filter::sql_with(&case.expression, &cases.parameters).map(|filter| {
            let passing = index.filtered(&filter).unwrap();
            passing.k_nearest(&[0.0], 99).unwrap().iter().map(|found| found.id().into()).collect()
        });
        case.check(ids.map_err(|error| error.to_string()));
    }
}

#[test]
fn vectors_of_many_dimensions_give_the_bits_of_a_plain_scan_through_writes() {
    const DIMENSIONS: usize = 24;
    let rng = &mut Rng::with_seed(0);
    let vector = |rng: &mut Rng| [(); DIMENSIONS].map(|()| (rng.f64() - 0.5) / (1.01 - rng.f64()));
    let mut index = Index::new(DIMENSIONS, Metric::Euclidean).unwrap();
    let mut model = BTreeMap::new();
    for count in [60_000, 3000, 50] {
        let written: Vec<_> = (0..count).map(|_| (rng.u32(..100_000), vector(rng))).collect();
        index.upsert(written.iter().map(|(id, at)| Point::new(id.to_string(), *at))).unwrap();
        model.extend(written);

        let mut queries: Vec<_> = (0..40).map(|_| vector(rng)).collect();
        queries.extend(model.values().take(3));
        let k = if count == 3000 { 1 } else { 10 };
        let batch = index.k_nearest_batch(queries.as_flattened(), k).unwrap();
        for (query, found) in queries.iter().zip(batch.iter()) {
            let square = |at: &[f64]| at.iter().zip(query).map(|(a, b)| (a - b) * (a - b)).sum();
            let mut all: Vec<_> =
                model.iter().map(|(&id, at)| (f64::sqrt(square(at)), id)).collect();
            all.sort_by(|a, b| a.partial_cmp(b).unwrap());
            assert_eq!(pairs(&Vec::from_iter(found)), all[..k]);
            assert_eq!(pairs(&index.k_nearest(query, k).unwrap()), all[..k]);
        }
    }
}
