//! Filtered queries against unfiltered ones: 1M points in 3-D with three attributes, k = 10.

use std::sync::Arc;

use fastrand::Rng;
use nigh::internals::{Condition, Filter, Metric, Points, Schema, Time, View};
use prost::Message;
use prost_types::Struct;

use crate::common::{alternate, seconds, table, uniform, whole};
use crate::contenders::{query, view_of};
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

fn compile(expression: &str) -> Option<Arc<Filter>> {
    Some(Arc::new(Filter { condition: Condition::compile(expression, &[]).unwrap(), region: None }))
}

pub fn run() {
    let coordinates = uniform::<3>(MILLION, 1);
    let rng = &mut Rng::with_seed(7);
    let attributes: Vec<Attributes> =
        (0..MILLION).map(|_| [rng.u32(..2), rng.u32(..100), 2 * rng.u32(..10_000)]).collect();
    let mut points = Points::new(Schema::new(3, Metric::Euclidean).unwrap());
    for (id, (at, [side, fleet, owner])) in coordinates.iter().zip(&attributes).enumerate() {
        let fields = [
            ("side", (*side).into()),
            ("fleet", format!("f{fleet}").into()),
            ("owner", (*owner).into()),
        ];
        let blob = Struct { fields: fields.map(|(key, value)| (key.to_owned(), value)).into() }
            .encode_to_vec();
        points.push(format!("{id:08}").as_bytes(), *at, &blob, Time::NEVER);
    }
    let snapshot = Arc::clone(view_of(&points).snapshot());
    let queries = uniform::<3>(QUERIES, 2);
    let ask = |filter, at: usize| {
        let view = View::filtered(Arc::clone(&snapshot), filter);
        view.knn(query(&queries[at], 10), usize::MAX, |found| {
            found.last().map(|last| last.distance)
        })
        .unwrap()
    };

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
        let time = |filter: &dyn Fn(usize) -> Option<Arc<Filter>>| {
            seconds(|| (0..QUERIES).filter_map(|at| ask(filter(at), at)).sum::<f64>()) * 1e9
                / QUERIES as f64
        };
        let [plain, filtered, parsed] = alternate([
            &mut || time(&|_| None),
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
