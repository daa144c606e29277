//! Filters evaluated the plain way, sharing no code with the server: three truth values, one point
//! at a time, and polygons in integers.

use std::cmp::Ordering;

use fastrand::Rng;
use prost_types::value::Kind;
use serde_json::{Value, json};

use crate::support::proto::*;
use crate::support::*;

pub enum Sql {
    Compare(String, &'static str, Value),
    Mirrored(Value, &'static str, String),
    In(String, Vec<Value>),
    Between(String, Value, Value),
    IsNull(String),
    Key(String),
    /// The operator's own negative form, such as NOT IN.
    Negative(Box<Sql>),
    Not(Box<Sql>),
    And(Box<Sql>, Box<Sql>),
    Or(Box<Sql>, Box<Sql>),
}

/// Gives a key and a value that might be compared with it.
pub type Vocabulary<'a> = &'a dyn Fn(&mut Rng, Option<&str>) -> (String, Value);

impl Sql {
    pub fn random(rng: &mut Rng, words: Vocabulary, depth: u32) -> Self {
        let (key, value) = words(rng, None);
        let operator = *rng.choice(&["=", "=", "=", "!=", "<>", "<", "<=", ">", ">="]).unwrap();
        let inner = |rng: &mut Rng| Box::new(Self::random(rng, words, depth - 1));
        let simple = match rng.u8(..if depth == 0 { 8 } else { 16 }) {
            0..=2 => return Self::Compare(key, operator, value),
            3 => return Self::Mirrored(value, operator, key),
            4 => Self::In(
                key.clone(),
                (0..rng.usize(1..5)).map(|_| words(rng, Some(&key)).1).collect(),
            ),
            5 => Self::Between(key.clone(), value, words(rng, Some(&key)).1),
            6 => Self::IsNull(key),
            7 => return Self::Key(key),
            8 | 9 => return Self::Not(inner(rng)),
            10..=12 => return Self::And(inner(rng), inner(rng)),
            _ => return Self::Or(inner(rng), inner(rng)),
        };
        if rng.bool() { simple } else { Self::Negative(Box::new(simple)) }
    }

    pub fn filter(&self, rng: &mut Rng) -> Filter {
        let mut parameters = json!({});
        let text = self.text("", &mut |value| match value {
            _ if rng.u8(..4) == 0 => {
                let name = format!("p{}", parameters.as_object().unwrap().len());
                parameters[&name] = value.clone();
                format!(":{name}")
            }
            Value::String(text) => format!("'{}'", text.replace('\'', "''")),
            other => other.to_string(),
        });
        Filter { parameters: Some(object(parameters)), ..expression(text) }
    }

    fn text(&self, not: &str, show: &mut dyn FnMut(&Value) -> String) -> String {
        let name = |key: &str| {
            if key.chars().all(char::is_alphabetic) { key.into() } else { format!("\"{key}\"") }
        };
        match self {
            Self::Compare(key, operator, value) => {
                format!("{}{operator}{}", name(key), show(value))
            }
            Self::Mirrored(value, operator, key) => {
                format!("{} {operator} {}", show(value), name(key))
            }
            Self::In(key, list) => {
                format!(
                    "{} {not} in ({})",
                    name(key),
                    list.iter().map(show).collect::<Vec<_>>().join(", ")
                )
            }
            Self::Between(key, low, high) => {
                format!("{} {not} Between {} AND {}", name(key), show(low), show(high))
            }
            Self::IsNull(key) => format!("{} IS {not} NULL", name(key)),
            Self::Key(key) => name(key),
            Self::Negative(inner) => inner.text("NOT", show),
            Self::Not(inner) => format!("not ({})", inner.text("", show)),
            Self::And(a, b) => format!("{} and {}", a.text("", show), b.text("", show)),
            Self::Or(a, b) => format!("({} OR {})", a.text("", show), b.text("", show)),
        }
    }

    pub fn truth(&self, point: &Point) -> Option<bool> {
        let attribute = |key: &str| point.attributes.as_ref()?.fields.get(key)?.kind.as_ref();
        let order = |key: &str, value: &Value| match (attribute(key)?, value) {
            (Kind::NumberValue(a), Value::Number(b)) => a.partial_cmp(&b.as_f64()?),
            (Kind::StringValue(a), Value::String(b)) => Some(a.cmp(b)),
            (Kind::BoolValue(a), Value::Bool(b)) => Some(a.cmp(b)),
            _ => None,
        };
        let holds = |order: Ordering, operator: &str| match operator {
            "!=" | "<>" => order.is_ne(),
            _ => operator.contains(['<', '=', '>'][(order as i8 + 1) as usize]),
        };
        let or = |a: Option<bool>, b| {
            if a == Some(true) || b == Some(true) { Some(true) } else { a.and(b) }
        };
        let and = |a: Option<bool>, b| {
            if a == Some(false) || b == Some(false) { Some(false) } else { a.and(b) }
        };
        match self {
            Self::Compare(key, operator, value) => Some(holds(order(key, value)?, operator)),
            Self::Mirrored(value, operator, key) => {
                Some(holds(order(key, value)?.reverse(), operator))
            }
            Self::In(key, list) => {
                list.iter().map(|item| order(key, item).map(Ordering::is_eq)).fold(Some(false), or)
            }
            Self::Between(key, low, high) => {
                and(order(key, low).map(Ordering::is_ge), order(key, high).map(Ordering::is_le))
            }
            Self::IsNull(key) => Some(matches!(attribute(key), None | Some(Kind::NullValue(_)))),
            Self::Key(key) => order(key, &json!(true)).map(Ordering::is_eq),
            Self::Negative(inner) | Self::Not(inner) => inner.truth(point).map(|truth| !truth),
            Self::And(a, b) => and(a.truth(point), b.truth(point)),
            Self::Or(a, b) => or(a.truth(point), b.truth(point)),
        }
    }
}

/// Less inside the ring, equal on it, and greater outside. All the numbers are whole.
pub fn side(ring: &[f64], at: &[f64]) -> Ordering {
    let vertices: Vec<_> =
        ring.chunks(2).map(|v| ((v[0] - at[0]) as i64, (v[1] - at[1]) as i64)).collect();
    let mut inside = false;
    for (&(ax, ay), &(bx, by)) in vertices.iter().zip(vertices.iter().cycle().skip(1)) {
        let cross = ax * by - ay * bx;
        if cross == 0 && ax * bx + ay * by <= 0 {
            return Ordering::Equal;
        }
        inside ^= (ay > 0) != (by > 0) && (cross > 0) == (by > ay);
    }
    if inside { Ordering::Less } else { Ordering::Greater }
}

/// Checks every kind of read against `ranking`, all the points by distance from `at`.
pub async fn assert_reads_agree(
    set: &Handle,
    filter: Filter,
    at: &[f64],
    ranking: &[Neighbor],
    passes: impl Fn(&Point) -> bool,
) -> usize {
    let expected: Vec<_> =
        ranking.iter().filter(|found| passes(found.point.as_ref().unwrap())).cloned().collect();
    let mut sorted = ids(&expected);
    sorted.sort();
    assert!(set.passing(filter.clone()).await.unwrap() == sorted, "{filter:?}");
    assert_eq!(set.count(filter.clone()).await.unwrap(), expected.len(), "{filter:?}");

    let filter = Some(filter);
    for k in [7, 400] {
        let found = set
            .knn(KnnRequest { filter: filter.clone(), ..set.query(at, k as i32) })
            .await
            .unwrap();
        assert!(found == expected[..expected.len().min(k)], "{filter:?}");
    }
    let requests = vec![
        NearestRequest { filter: filter.clone(), ..set.nearest_query(at) },
        set.nearest_query(at),
    ];
    assert_eq!(
        set.nearest(requests).await.unwrap(),
        [expected.first().cloned(), ranking.first().cloned()]
    );
    let batch =
        set.knn_batch(KnnBatchRequest { filter, ..set.batch_query(at.into(), 3) }).await.unwrap();
    assert!(batch[0].iter().map(|pair| &pair.0).eq(expected.iter().take(3).map(id)));
    expected.len()
}
