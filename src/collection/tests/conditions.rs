//! Random attributes and filters, each filter with what it means.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fastrand::Rng;
use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};

use crate::geometry::Region;
use crate::kdtree::{Metric, Schema};
use crate::testing::distance;

const KEYS: [&str; 5] = ["a", "b", "order", "b.a", "b.b"];

/// Texts that are times, each with its rank as an instant.
const TIMES: [(&str, u8); 4] = [
    ("2026-01-01T10:00:00+02:00", 0),
    ("2026-01-01T08:00:00.000Z", 0),
    ("2026-01-01T08:00:00.000000001Z", 1),
    ("2025-12-31T23:30:00-09:00", 2),
];

/// A value, and how SQL writes it.
fn literal(rng: &mut Rng, key: &str) -> (Value, String) {
    match rng.u8(..if key == "a" { 2 } else { 9 }) {
        0 | 1 => {
            let number = if key == "a" {
                f64::from(rng.i8(-20..20))
            } else {
                *rng.choice(&[-1.5, -0.0, 0.0, 2.0]).unwrap()
            };
            (number.into(), number.to_string())
        }
        2 | 3 => {
            let flag = rng.bool();
            (flag.into(), flag.to_string())
        }
        4 => (Kind::NullValue(0).into(), "NULL".into()),
        5 => {
            let (text, _) = rng.choice(TIMES).unwrap();
            (text.into(), format!("'{text}'"))
        }
        _ => {
            let text = *rng.choice(&["", "x", "X", "y", "long prefix 1", "long prefix 2"]).unwrap();
            (text.into(), format!("'{text}'"))
        }
    }
}

pub fn attributes(rng: &mut Rng) -> Option<Struct> {
    (rng.u8(..8) > 0).then(|| object(rng, 2))
}

fn object(rng: &mut Rng, depth: u8) -> Struct {
    let mut fields = BTreeMap::new();
    for key in KEYS.into_iter().filter(|key| !key.contains('.')) {
        let value = match rng.u8(..18) {
            0..4 => {
                let values = (0..rng.usize(..4)).map(|_| literal(rng, key).0).collect();
                Kind::ListValue(ListValue { values }).into()
            }
            4..8 if depth > 0 && key == "b" => Kind::StructValue(object(rng, depth - 1)).into(),
            4..15 => literal(rng, key).0,
            _ => continue,
        };
        fields.insert(key.into(), value);
    }
    Struct { fields }
}

fn get<'a>(row: &'a Struct, path: &str) -> Option<&'a Value> {
    let Some((outer, inner)) = path.split_once('.') else { return row.fields.get(path) };
    let Kind::StructValue(object) = row.fields.get(outer)?.kind.as_ref()? else { return None };
    get(object, inner)
}

fn text(value: Option<&Value>) -> Option<&str> {
    let Kind::StringValue(text) = value?.kind.as_ref()? else { return None };
    Some(text)
}

fn is_like(text: &[u8], pattern: &[u8]) -> bool {
    match (pattern.split_first(), text.split_first()) {
        (None, _) => text.is_empty(),
        (Some((b'%', rest)), _) => (0..=text.len()).any(|at| is_like(&text[at..], rest)),
        (Some((wanted, rest)), Some((got, more))) => {
            [*got, b'_'].contains(wanted) && is_like(more, rest)
        }
        (Some(_), None) => false,
    }
}

type ValueTest = Box<dyn Fn(Option<&Value>) -> Truth>;

/// What follows a key, an `ANY(key)` or an `ALL(key)`, and what it means for one value.
fn value_test(rng: &mut Rng, key: &str, (operator, holds): Operator) -> (String, ValueTest) {
    let is_negated = rng.bool();
    let word = if is_negated { "NOT" } else { "" };
    let [(x, x_text), (y, y_text)] = [(); 2].map(|()| literal(rng, key));
    match rng.u8(..5) {
        0 | 1 => (format!("{operator} {x_text}"), Box::new(move |it| compare(it, &x).map(holds))),
        2 => (
            format!("{word} IN ({x_text}, {y_text})"),
            Box::new(move |it| {
                let [a, b] = [&x, &y].map(|item| compare(it, item).map(Ordering::is_eq));
                either(a, b).map(|truth| truth ^ is_negated)
            }),
        ),
        3 => {
            let (time, rank) = rng.choice(TIMES).unwrap();
            (
                format!("{operator} TIMESTAMP '{time}'"),
                Box::new(move |it| {
                    let (_, its_rank) = TIMES.iter().find(|(time, _)| Some(*time) == text(it))?;
                    Some(holds(its_rank.cmp(&rank)))
                }),
            )
        }
        _ => {
            let pieces = ["%", "%", "_", "x", "X", "long ", "LONG", "prefix", "2"];
            let pattern: String = (0..rng.u8(..4)).map(|_| rng.choice(pieces).unwrap()).collect();
            let (like, fold): (_, fn(&str) -> String) =
                if rng.bool() { ("LIKE", str::to_owned) } else { ("ILIKE", str::to_lowercase) };
            (
                format!("{word} {like} '{pattern}'"),
                Box::new(move |it| {
                    Some(
                        is_like(fold(text(it)?).as_bytes(), fold(&pattern).as_bytes()) ^ is_negated,
                    )
                }),
            )
        }
    }
}

fn compare(a: Option<&Value>, b: &Value) -> Option<Ordering> {
    match (a?.kind.as_ref()?, b.kind.as_ref()?) {
        (Kind::NumberValue(a), Kind::NumberValue(b)) => a.partial_cmp(b),
        (Kind::StringValue(a), Kind::StringValue(b)) => Some(a.cmp(b)),
        (Kind::BoolValue(a), Kind::BoolValue(b)) => Some(a.cmp(b)),
        _ => None,
    }
}

/// `None` is SQL's NULL.
type Truth = Option<bool>;
type Operator = (&'static str, fn(Ordering) -> bool);
pub type Meaning = Box<dyn Fn(&Struct) -> Truth>;

fn either(a: Truth, b: Truth) -> Truth {
    if a == Some(true) || b == Some(true) { Some(true) } else { a.and(b) }
}

fn not(truth: Truth) -> Truth {
    truth.map(|truth| !truth)
}

pub fn condition(rng: &mut Rng, depth: u8) -> (String, Meaning) {
    let key = *rng.choice(&KEYS).unwrap();
    let is_negated = rng.bool();
    let [(x, x_text), (y, y_text)] = [(); 2].map(|()| literal(rng, key));
    let word = if is_negated { "NOT" } else { "" };
    let signed = move |truth: Truth| if is_negated { not(truth) } else { truth };
    let operators: [Operator; 6] = [
        ("=", Ordering::is_eq),
        ("<>", Ordering::is_ne),
        ("<", Ordering::is_lt),
        ("<=", Ordering::is_le),
        (">", Ordering::is_gt),
        (">=", Ordering::is_ge),
    ];
    let (operator, holds) = operators[rng.usize(..8) % 6];
    match if depth == 0 { rng.u8(..20) } else { rng.u8(20..22) } {
        0..3 => (
            format!("{key} {operator} {x_text}"),
            Box::new(move |row| compare(get(row, key), &x).map(holds)),
        ),
        3 => (
            format!("({x_text}) {operator} {key}"),
            Box::new(move |row| compare(get(row, key), &x).map(Ordering::reverse).map(holds)),
        ),
        4 => (
            format!("{word} {x_text} {operator} {y_text}"),
            Box::new(move |_| signed(compare(Some(&x), &y).map(holds))),
        ),
        5 | 6 => (
            format!("{key} {word} IN ({x_text}, {y_text})"),
            Box::new(move |row| {
                let [first, second] =
                    [&x, &y].map(|item| compare(get(row, key), item).map(Ordering::is_eq));
                signed(either(first, second))
            }),
        ),
        7 => (
            format!("{key} {word} BETWEEN {x_text} AND {y_text}"),
            Box::new(move |row| {
                let value = get(row, key);
                signed(not(either(
                    compare(value, &x).map(Ordering::is_lt),
                    compare(value, &y).map(Ordering::is_gt),
                )))
            }),
        ),
        8 => (
            format!("{key} IS {word} NULL"),
            Box::new(move |row| {
                signed(Some(
                    get(row, key).is_none_or(|value| value.kind == Some(Kind::NullValue(0))),
                ))
            }),
        ),
        9 => (
            format!("{x_text} IS {word} NULL"),
            Box::new(move |_| signed(Some(x.kind == Some(Kind::NullValue(0))))),
        ),
        10 => (
            format!("{word} {key}"),
            Box::new(move |row| signed(compare(get(row, key), &true.into()).map(Ordering::is_eq))),
        ),
        11 => {
            let (text, truth) = *rng
                .choice(&[("TRUE", Some(true)), ("FALSE", Some(false)), ("NULL", None)])
                .unwrap();
            (format!("{word} {text}"), Box::new(move |_| signed(truth)))
        }
        12..15 => {
            let (text, test) = value_test(rng, key, (operator, holds));
            (format!("{word} ({key} {text})"), Box::new(move |row| signed(test(get(row, key)))))
        }
        15..20 => {
            let (text, test) = value_test(rng, key, (operator, holds));
            let is_all = rng.u8(..3) == 0;
            let flip = move |truth| if is_all { not(truth) } else { truth };
            (
                format!("{word} ({}({key}) {text})", if is_all { "ALL" } else { "ANY" }),
                Box::new(move |row| {
                    let Kind::ListValue(list) = get(row, key)?.kind.as_ref()? else { return None };
                    let each = list.values.iter().map(|item| flip(test(Some(item))));
                    signed(flip(each.fold(Some(false), either)))
                }),
            )
        }
        joint => {
            let (texts, parts): (Vec<_>, Vec<_>) =
                (0..rng.usize(2..4)).map(|_| condition(rng, depth - 1)).unzip();
            let is_and = joint == 20;
            let joint = if joint == 20 { " AND " } else { " OR " };
            let flip = move |truth| if is_and { not(truth) } else { truth };
            (
                format!("{word} ({})", texts.join(joint)),
                Box::new(move |row| {
                    signed(flip(parts.iter().map(|part| flip(part(row))).fold(Some(false), either)))
                }),
            )
        }
    }
}

/// On a grid, so that many are on edges. On the sphere it has the poles and the antimeridian.
pub fn place(rng: &mut Rng, schema: Schema) -> Vec<f64> {
    let values = (0..schema.dimensions())
        .map(|axis| f64::from(rng.i8(-6..=6)) * if axis == 0 { 30.0 } else { 15.0 });
    crate::testing::made_valid(schema.metric(), values.collect())
}

pub type Inside = Box<dyn Fn(&[f64]) -> bool>;

pub fn region(rng: &mut Rng, schema: Schema) -> (Region, Inside) {
    let [a, b] = [(); 2].map(|()| place(rng, schema));
    let metric = schema.metric();
    let mut min: Vec<_> = a.iter().zip(&b).map(|(a, b)| a.min(*b)).collect();
    let mut max: Vec<_> = a.iter().zip(&b).map(|(a, b)| a.max(*b)).collect();
    match rng.u8(..if schema.dimensions() == 2 { 3 } else { 2 }) {
        0 => {
            let radius = distance(metric, &a, &b);
            (
                Region::ball(schema, &a, radius),
                Box::new(move |at| distance(metric, at, &a) <= radius),
            )
        }
        1 if metric == Metric::Haversine => {
            min[0] = a[0];
            max[0] = b[0];
            let region = Region::bounds(schema, &min, &max).unwrap();
            let is_between = move |value: f64| {
                if a[0] <= b[0] {
                    a[0] <= value && value <= b[0]
                } else {
                    a[0] <= value || value <= b[0]
                }
            };
            (
                region,
                Box::new(move |at| {
                    (min[1]..=max[1]).contains(&at[1])
                        && (is_between(at[0])
                            || at[1].abs() == 90.0
                            || at[0].abs() == 180.0 && is_between(-at[0]))
                }),
            )
        }
        1 => (
            Region::bounds(schema, &min, &max).unwrap(),
            Box::new(move |at| {
                (0..at.len()).all(|axis| (min[axis]..=max[axis]).contains(&at[axis]))
            }),
        ),
        // A diamond, with two rectangular holes that overlap.
        _ => {
            let holes =
                [[-60.0, -30.0, 30.0, 15.0], [0.0, -15.0, 60.0, 30.0]][..rng.usize(..3)].to_vec();
            let mut rings = vec![vec![-150.0, -0.0, 0.0, 75.0, 150.0, 0.0, 0.0, -75.0]];
            rings.extend(holes.iter().map(|&[w, s, e, n]| vec![w, s, e, s, e, n, w, n, w, s]));
            let in_hole =
                move |x, y| holes.iter().any(|&[w, s, e, n]| w < x && x < e && s < y && y < n);
            (
                Region::polygon(schema, &rings).unwrap(),
                Box::new(move |at| {
                    at[0].abs() + 2.0 * at[1].abs() <= 150.0 && !in_hole(at[0], at[1])
                }),
            )
        }
    }
}
