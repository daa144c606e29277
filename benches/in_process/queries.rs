//! Single queries and batches on the twelve cells, and on realistic and awkward data.

use fastrand::Rng;

use crate::common::{cities, geometric_mean, table, uniform, whole};
use crate::contenders::{Data, ask_nigh, batch_nigh, race};

pub const MILLION: usize = 1_000_000;

pub fn uniform_data<const D: usize>() -> Data<D, D> {
    Data {
        name: format!("1M uniform {D}-D"),
        points: uniform(MILLION, 1),
        queries: uniform(MILLION, 2),
    }
}

/// Each query is within 0.1° of a random city.
pub fn city_data() -> Data<2, 3> {
    let (points, mut rng): (Vec<_>, _) =
        (cities().iter().map(|city| city.at).collect(), Rng::with_seed(3));
    let mut near = || {
        let [lon, lat] =
            points[rng.usize(..points.len())].map(|value| value + 0.2 * rng.f64() - 0.1);
        [lon.clamp(-180.0, 180.0), lat]
    };
    let queries = (0..MILLION).map(|_| near()).collect();
    Data { name: format!("{} cities", whole(points.len() as f64)), points, queries }
}

/// Calls a function that is generic over the data on each of the four sets, and joins its results.
macro_rules! on_each_set {
    ($function:ident) => {
        [
            $function($crate::queries::uniform_data::<2>()),
            $function($crate::queries::uniform_data::<3>()),
            $function($crate::queries::uniform_data::<8>()),
            $function($crate::queries::city_data()),
        ]
        .concat()
    };
}
pub(crate) use on_each_set;

pub fn summarize(ratios: &[f64]) {
    let least = ratios.iter().copied().fold(f64::INFINITY, f64::min);
    println!("\nGeometric mean {:.2}×, lowest {least:.2}×.", geometric_mean(ratios));
}

pub fn singles() {
    fn cells<const C: usize, const D: usize>(data: Data<C, D>) -> [f64; 3] {
        let nigh = data.nigh();
        let kiddo = data.kiddo();
        let rstar = data.rstar();
        [(1, 100_000), (10, 50_000), (100, 10_000)].map(|(k, count)| {
            let queries = &data.queries[..if D > 3 { count / 20 } else { count }];
            let [ours, theirs, other] = race([
                &|sink| ask_nigh(&nigh, queries, k, |distance| sink.take(distance)),
                &|sink| Data::<C, D>::ask_kiddo(&kiddo, queries, k, |distance| sink.take(distance)),
                &|sink| Data::<C, D>::ask_rstar(&rstar, queries, k, |distance| sink.take(distance)),
            ]);
            let times = [ours, theirs, other].map(|time| whole(time * 1e9 / queries.len() as f64));
            println!("| {} | {k} | {} | {:.2}× |", data.name, times.join(" | "), theirs / ours);
            theirs / ours
        })
    }
    table(
        "Single queries, one thread",
        "Data | k | nigh, ns | kiddo, ns | rstar, ns | Against kiddo",
    );
    summarize(&on_each_set!(cells));
}

pub fn batches() {
    fn cells<const C: usize, const D: usize>(data: Data<C, D>) -> [f64; 3] {
        let nigh = data.nigh();
        let kiddo = data.kiddo();
        [(1, 200_000), (10, 100_000), (100, 10_000)].map(|(k, count)| {
            let queries = &data.queries[..if D > 3 { count / 5 } else { count }];
            let [ours, theirs] = race([
                &|sink| batch_nigh(&nigh, queries, k, |distance| sink.take(distance)),
                &|sink| {
                    Data::<C, D>::batch_kiddo(&kiddo, queries, k, |distance| sink.take(distance))
                },
            ]);
            let times = [ours, theirs].map(|time| whole(time * 1e9 / queries.len() as f64));
            let count = whole(queries.len() as f64);
            println!(
                "| {} | {k} | {count} | {} | {:.2}× |",
                data.name,
                times.join(" | "),
                theirs / ours
            );
            theirs / ours
        })
    }
    table("Batches, all threads", "Data | k | Queries | nigh, ns | kiddo, ns | Against kiddo");
    summarize(&on_each_set!(cells));
}

/// 1M points in 3-D each. Queries are drawn like the points, then moved a little.
pub fn shapes() {
    type Draw = fn(&mut Rng, &[[f64; 3]]) -> [f64; 3];
    let shapes: [(&str, Draw); 7] = [
        ("Terrain: hills at three scales", |rng, _| {
            let [x, y] = [rng.f64(), rng.f64()];
            let hill = |waves: f64| (waves * x).sin() * (waves * y + waves).cos() / waves;
            [x, y, hill(7.0) + hill(31.0) + hill(140.0)]
        }),
        ("Roads: 5,000 straight ones", |rng, sites| {
            let road = 2 * rng.usize(..5000);
            let along = 0.05 * rng.f64();
            let at = |axis: usize| sites[road][axis] + along * (2.0 * sites[road + 1][axis] - 1.0);
            [at(0), at(1), 1e-5 * rng.f64()]
        }),
        ("Lidar: 64 rings from 8 places", |rng, sites| {
            let [x, y, _] = sites[rng.usize(..8)];
            let downward = (2.0 + 0.4 * f64::from(rng.u8(..64))).to_radians();
            let range = 0.018 / downward.tan() + 2e-4 * rng.f64();
            let (sin, cos) = (std::f64::consts::TAU * rng.f64()).sin_cos();
            [x + range * cos, y + range * sin, 2e-4 * rng.f64()]
        }),
        ("Clustered: 100 tight groups", |rng, sites| {
            sites[rng.usize(..100)].map(|value| value + 0.01 * (rng.f64() + rng.f64() + rng.f64()))
        }),
        ("Gridded: 100 values an axis", |rng, _| {
            [(); 3].map(|()| f64::from(rng.u8(..100)) / 100.0)
        }),
        ("Collinear: on the diagonal", |rng, _| [rng.f64(); 3]),
        ("Duplicates: 10,000 places", |rng, sites| sites[rng.usize(..sites.len())]),
    ];
    table(
        "Realistic and awkward data, one thread",
        "Data | k | nigh, ns | kiddo, ns | Against kiddo",
    );
    let sites = uniform(10_000, 4);
    let rng = &mut Rng::with_seed(5);
    for (name, draw) in shapes {
        let points = (0..MILLION).map(|_| draw(rng, &sites)).collect();
        let queries =
            (0..20_000).map(|_| draw(rng, &sites).map(|value| value + 1e-4 * rng.f64())).collect();
        let data = Data::<3, 3> { name: name.into(), points, queries };
        let nigh = data.nigh();
        let kiddo = data.kiddo();
        for k in [1, 10, 100] {
            let [ours, theirs] = race([
                &|sink| ask_nigh(&nigh, &data.queries, k, |distance| sink.take(distance)),
                &|sink| {
                    Data::<3, 3>::ask_kiddo(&kiddo, &data.queries, k, |distance| {
                        sink.take(distance)
                    })
                },
            ]);
            let times = [ours, theirs].map(|time| whole(time * 1e9 / data.queries.len() as f64));
            println!("| {name} | {k} | {} | {:.2}× |", times.join(" | "), theirs / ours);
        }
    }
}
