//! Filtered queries against unfiltered ones: 1M points in 3-D with three attributes, k = 10.

use fastrand::Rng;
use nigh::serde_json::json;
use nigh::{Filter, Index, Metric};

use crate::common::{alternate, seconds, table, uniform, whole};
use crate::contenders::numbered;
use crate::queries::MILLION;

const QUERIES: usize = 20_000;

/// A point's two-valued, 100-valued and 10,000-valued attributes. The last is always even.
type Attributes = [u32; 3];
type Kind = (&'static str, fn(u32) -> String);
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

/// Each of these passes the same 0.01% of the points as the first.
const KINDS: [Kind; 6] = [
    ("`owner = 42`", |n| format!("owner = {n}")),
    ("`'t42' = ANY(tags)`", |n| format!("'t{n}' = ANY(tags)")),
    ("`car.owner = 42`", |n| format!("car.owner = {n}")),
    ("`name LIKE 'n0042%'`", |n| format!("name LIKE 'n{n:04}%'")),
    ("`name ILIKE 'N0042%'`", |n| format!("name ILIKE 'N{n:04}%'")),
    ("`seen BETWEEN` two times", |n| {
        format!("seen BETWEEN TIMESTAMP '{}' AND TIMESTAMP '{}'", time(n, 0), time(n, 999))
    }),
];

fn time(seconds: u32, millis: u32) -> String {
    let [hours, minutes] = [seconds / 3600, seconds / 60 % 60];
    format!("2026-01-01T{hours:02}:{minutes:02}:{:02}.{millis:03}Z", seconds % 60)
}

/// Tags, nested values, prefixes and times against an equality that is as rare.
pub fn kinds() {
    let rng = &mut Rng::with_seed(7);
    let mut index = Index::new(3, Metric::Euclidean).unwrap();
    let coordinates = uniform::<3>(MILLION, 1);
    let points = coordinates.iter().enumerate().map(numbered).map(|point| {
        let owner = rng.u32(..10_000);
        point
            .with_attribute("owner", owner)
            .with_attribute("tags", json!(["common", format!("t{owner}")]))
            .with_attribute("car", json!({"owner": owner}))
            .with_attribute("name", format!("n{owner:04}{}", rng.u32(..1000)))
            .with_attribute("seen", time(owner, rng.u32(..1000)))
    });
    index.upsert(points).unwrap();
    let queries = uniform::<3>(QUERIES, 2);
    let numbers: Vec<_> = (0..QUERIES).map(|_| rng.u32(..10_000)).collect();
    let filters = KINDS.map(|(_, expression)| -> Vec<_> {
        numbers.iter().map(|&number| Filter::sql(&expression(number)).unwrap()).collect()
    });
    let total = |filters: &[Filter]| -> f64 {
        let answers = filters.iter().zip(&queries).map(|(filter, query)| {
            let passing = index.filtered(filter).unwrap();
            passing.k_nearest(query, 10).unwrap().iter().map(|found| found.distance()).sum::<f64>()
        });
        answers.sum()
    };
    let nanoseconds = |filters| seconds(|| total(filters)) * 1e9 / QUERIES as f64;

    table("Kinds of filter", "Filter | Equality, ns | This, ns | Cost");
    for ((name, _), these) in KINDS.iter().zip(&filters).skip(1) {
        assert_eq!(total(these), total(&filters[0]));
        let [equality, this] =
            alternate([&mut || nanoseconds(&filters[0]), &mut || nanoseconds(these)]);
        println!("| {name} | {} | {} | {:.2}× |", whole(equality), whole(this), this / equality);
    }
}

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
