//! Filtered queries against unfiltered ones: 1M points in 3-D with three attributes, k = 10.

use fastrand::Rng;
use nigh::{Filter, Index, Metric};

use crate::common::{alternate, seconds, table, uniform, whole};
use crate::contenders::numbered;
use crate::queries::MILLION;

const QUERIES: usize = 20_000;

/// A point's two-valued, 100-valued and 10,000-valued attributes. The last is always even.
type Attributes = [u32; 3];
type Case = (&'static str, fn(u32) -> String, fn(Attributes, u32) -> bool);

/// Each query draws its own number below 10,000, which the expression uses.
const CASES: [Case; 6] = [
    ("Half: `side = 1`", |n| format!("side = {}", n % 2), |[side, ..], n| side == n % 2),
    (
        "1%: `fleet = 'f7'`",
        |n| format!("fleet = 'f{}'", n % 100),
        |[_, fleet, _], n| fleet == n % 100,
    ),
    ("0.01%: `owner = 42`", |n| format!("owner = {}", 2 * n), |[.., owner], n| owner == 2 * n),
    ("None: `owner = 43`", |n| format!("owner = {}", 2 * n + 1), |_, _| false),
    (
        "0.1%: `owner BETWEEN 42 AND 61`",
        |n| format!("owner BETWEEN {} AND {}", 2 * n, 2 * n + 19),
        |[.., owner], n| (2 * n..2 * n + 20).contains(&owner),
    ),
    (
        "0.5%: `side = 1 AND fleet = 'f7'`",
        |n| format!("side = 1 AND fleet = 'f{}'", n % 100),
        |[side, fleet, _], n| side == 1 && fleet == n % 100,
    ),
];

pub fn run() {
    let coordinates = uniform::<3>(MILLION, 1);
    let rng = &mut Rng::with_seed(7);
    let attributes: Vec<Attributes> =
        (0..MILLION).map(|_| [rng.u32(..2), rng.u32(..100), 2 * rng.u32(..10_000)]).collect();
    let mut index = Index::new(3, Metric::Euclidean).unwrap();
    let points = coordinates.iter().enumerate().map(numbered).zip(&attributes);
    let points = points.map(|(point, &[side, fleet, owner])| {
        point
            .with_attribute("side", side)
            .with_attribute("fleet", format!("f{fleet}"))
            .with_attribute("owner", owner)
    });
    index.upsert(points).unwrap();
    let queries = uniform::<3>(QUERIES, 2);
    let ask = |filter: Filter, at: usize| {
        let passing = index.filtered(&filter).unwrap();
        passing.k_nearest(&queries[at], 10).unwrap().last().map(|last| last.distance())
    };
    let compile = |expression: &str| Filter::sql(expression).unwrap();

    table("Filters", "Matching | Unfiltered, ns | Filtered, ns | Cost | Cost with parsing");
    for (name, expression, passes) in CASES {
        let numbers: Vec<u32> = (0..QUERIES).map(|_| rng.u32(..10_000)).collect();
        let expressions: Vec<_> = numbers.iter().map(|&number| expression(number)).collect();
        let filters: Vec<_> = expressions.iter().map(|expression| compile(expression)).collect();
        for at in 0..10 {
            let passing =
                coordinates.iter().zip(&attributes).filter(|pair| passes(*pair.1, numbers[at]));
            let squares = passing
                .map(|(point, _)| (0..3).map(|axis| (point[axis] - queries[at][axis]).powi(2)));
            let mut distances: Vec<_> =
                squares.map(|squares| squares.sum::<f64>().sqrt()).collect();
            distances.sort_by(f64::total_cmp);
            assert_eq!(ask(filters[at].clone(), at), distances.get(9).copied());
        }
        let time = |filter: &dyn Fn(usize) -> Filter| {
            seconds(|| (0..QUERIES).filter_map(|at| ask(filter(at), at)).sum::<f64>()) * 1e9
                / QUERIES as f64
        };
        let [plain, filtered, parsed] = alternate([
            &mut || time(&|_| Filter::default()),
            &mut || time(&|at| filters[at].clone()),
            &mut || time(&|at| compile(&expressions[at])),
        ]);
        println!(
            "| {name} | {} | {} | {:.1}× | {:.1}× |",
            whole(plain),
            whole(filtered),
            filtered / plain,
            parsed / plain
        );
    }
}
