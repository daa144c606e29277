//! nigh, kiddo and rstar behind one interface.
//!
//! Each takes coordinates as a client gives them, and yields distances as a client is told them.
//! On the sphere the peers index unit vectors, as nigh does.

use std::num::NonZero;

use kiddo::batch::Executor;
use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nigh::{Index, Metric, Point, Snapshot};
use rstar::RTree;

/// Points and queries with `C` coordinates, which the peers index in `D` dimensions.
pub struct Data<const C: usize, const D: usize> {
    pub name: String,
    pub points: Vec<[f64; C]>,
    pub queries: Vec<[f64; C]>,
}

impl<const C: usize, const D: usize> Data<C, D> {
    const SPHERE: bool = C != D;

    pub fn position(coordinates: &[f64; C]) -> [f64; D] {
        if !Self::SPHERE {
            return std::array::from_fn(|axis| coordinates[axis]);
        }
        let [(sin_lon, cos_lon), (sin_lat, cos_lat)] =
            [0, 1].map(|at| coordinates[at].to_radians().sin_cos());
        std::array::from_fn(|axis| [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat][axis])
    }

    fn distance(squared: f64) -> f64 {
        if Self::SPHERE {
            2.0 * 6_371_008.8 * (squared.sqrt() / 2.0).asin()
        } else {
            squared.sqrt()
        }
    }

    pub fn positions(&self) -> Vec<[f64; D]> {
        self.points.iter().map(Self::position).collect()
    }

    pub fn nigh(&self) -> Index {
        let metric = if Self::SPHERE { Metric::Haversine } else { Metric::Euclidean };
        let mut index = Index::new(C, metric).unwrap();
        index.upsert(self.points.iter().enumerate().map(numbered)).unwrap();
        index
    }

    pub fn kiddo(&self) -> ImmutableKdTree<f64, D> {
        ImmutableKdTree::new_from_slice(&self.positions()).unwrap()
    }

    pub fn rstar(&self) -> RTree<[f64; D]> {
        RTree::bulk_load(self.positions())
    }

    pub fn ask_kiddo(
        tree: &ImmutableKdTree<f64, D>,
        queries: &[[f64; C]],
        k: usize,
        mut each: impl FnMut(f64),
    ) {
        let mut scratch = tree.create_scratch::<SquaredEuclidean<f64>>();
        for position in queries.iter().map(Self::position) {
            let query = tree.query(&position);
            if k == 1 {
                let nearest =
                    query.nearest_one::<SquaredEuclidean<f64>>().with_scratch(&mut scratch);
                each(Self::distance(nearest.execute().distance));
            } else {
                let nearest = query.nearest_n::<SquaredEuclidean<f64>>(NonZero::new(k).unwrap());
                let found = nearest.with_scratch(&mut scratch).execute();
                found.iter().for_each(|found| each(Self::distance(found.distance)));
            }
        }
    }

    pub fn batch_kiddo(
        tree: &ImmutableKdTree<f64, D>,
        queries: &[[f64; C]],
        k: usize,
        mut each: impl FnMut(f64),
    ) {
        let positions: Vec<_> = queries.iter().map(Self::position).collect();
        let batch = tree.query_batch(&positions).with_executor(&Executor::parallel());
        if k == 1 {
            let found = batch.nearest_one::<SquaredEuclidean<f64>>().execute();
            found.iter().for_each(|found| each(Self::distance(found.distance)));
        } else {
            let found =
                batch.nearest_n::<SquaredEuclidean<f64>>(NonZero::new(k).unwrap()).execute();
            found.iter().flatten().for_each(|found| each(Self::distance(found.distance)));
        }
    }

    pub fn ask_rstar(
        tree: &RTree<[f64; D]>,
        queries: &[[f64; C]],
        k: usize,
        mut each: impl FnMut(f64),
    ) {
        for position in queries.iter().map(Self::position) {
            if k == 1 {
                each(Self::distance(tree.nearest_neighbor_with_distance_2(position).unwrap().1));
            } else {
                let found = tree.nearest_neighbor_iter_with_distance_2(position).take(k);
                found.for_each(|(_, squared)| each(Self::distance(squared)));
            }
        }
    }
}

/// A point whose id is its number, as eight digits.
pub fn numbered<const C: usize>((number, at): (usize, &[f64; C])) -> Point {
    Point::new(format!("{number:08}"), *at)
}

pub fn ask_nigh<const C: usize>(
    snapshot: &Snapshot,
    queries: &[[f64; C]],
    k: usize,
    mut each: impl FnMut(f64),
) {
    for query in queries {
        if k == 1 {
            each(snapshot.nearest(query).unwrap().unwrap().distance());
        } else {
            snapshot.k_nearest(query, k).unwrap().iter().for_each(|found| each(found.distance()));
        }
    }
}

pub fn batch_nigh<const C: usize>(
    snapshot: &Snapshot,
    queries: &[[f64; C]],
    k: usize,
    mut each: impl FnMut(f64),
) {
    let batch = snapshot.k_nearest_batch(queries.as_flattened(), k).unwrap();
    batch.iter().flatten().for_each(|found| each(found.distance()));
}

/// Yields the distances of all the answers, in order.
pub type Run<'a> = &'a dyn Fn(&mut Sink);

/// Keeps the distances for checking, or only keeps the compiler from dropping them.
#[derive(Default)]
pub struct Sink {
    kept: Option<Vec<f64>>,
    sum: f64,
}

impl Sink {
    #[inline]
    pub fn take(&mut self, distance: f64) {
        self.sum += distance;
        if let Some(kept) = &mut self.kept {
            kept.push(distance);
        }
    }
}

/// Checks that all the runs give the first one's distances, and returns their median seconds.
pub fn race<const N: usize>(runs: [Run; N]) -> [f64; N] {
    let answers = runs.map(|run| {
        let mut sink = Sink { kept: Some(Vec::new()), sum: 0.0 };
        run(&mut sink);
        sink.kept.unwrap()
    });
    for answer in &answers {
        assert!(!answer.is_empty() && answer.len() == answers[0].len());
        for (theirs, ours) in answer.iter().zip(&answers[0]) {
            assert!((theirs - ours).abs() <= 1e-7 * ours + 1e-13, "{theirs} is not {ours}");
        }
    }
    let mut timers = runs.map(|run| {
        move || {
            crate::common::seconds(|| {
                let mut sink = Sink::default();
                run(&mut sink);
                sink.sum
            })
        }
    });
    crate::common::alternate(timers.each_mut().map(|timer| timer as &mut dyn FnMut() -> f64))
}
