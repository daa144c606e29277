//! A condition on attributes, with every NOT pushed down into the comparisons.
//!
//! That reduces SQL's three truth values to two: a comparison with a missing attribute or a value
//! of another type is not true, and neither is its opposite.

use std::cmp::Ordering;

use crate::collection::attributes::Value;
use crate::geometry::Region;

/// Passes the points that pass both parts. It is immutable, and can be shared between threads.
#[derive(Default)]
pub struct Filter {
    pub condition: Option<Condition>,
    pub region: Option<Region>,
}

/// A value that an expression compares with.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Null,
    Bool(bool),
    Number(f64),
    Text(Box<[u8]>),
}

impl Literal {
    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(*flag),
            Self::Number(number) => Value::Number(*number),
            Self::Text(text) => Value::Text(text),
        }
    }
}

/// The orderings that a comparison accepts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Accepts {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

impl Accepts {
    pub const EQUAL: Self = Self { less: false, equal: true, greater: false };
    pub const AT_MOST: Self = Self { less: true, ..Self::EQUAL };
    pub const AT_LEAST: Self = Self { greater: true, ..Self::EQUAL };

    pub fn negated_if(self, negate: bool) -> Self {
        Self {
            less: self.less ^ negate,
            equal: self.equal ^ negate,
            greater: self.greater ^ negate,
        }
    }

    /// For the operands the other way round.
    pub fn mirrored(self) -> Self {
        Self { less: self.greater, greater: self.less, ..self }
    }

    pub fn holds(self, a: Value, b: Value) -> bool {
        a.kind() == b.kind()
            && a != Value::Null
            && match a.compare(b) {
                Ordering::Less => self.less,
                Ordering::Equal => self.equal,
                Ordering::Greater => self.greater,
            }
    }
}

/// A compiled expression. It names keys and values, and so is the same for every segment.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// True if empty.
    All(Vec<Self>),
    /// False if empty.
    Any(Vec<Self>),
    Compare(String, Accepts, Literal),
    In {
        key: String,
        list: Vec<Literal>,
        negated: bool,
    },
    IsNull {
        key: String,
        negated: bool,
    },
}

impl Condition {
    pub fn constant(truth: bool) -> Self {
        Self::join(truth, Vec::new())
    }

    pub fn join(all: bool, parts: Vec<Self>) -> Self {
        if all { Self::All(parts) } else { Self::Any(parts) }
    }

    /// Keys and values of which every passing point has at least one, if there are such.
    pub fn anchors(&self) -> Option<Vec<(&str, Value<'_>)>> {
        match self {
            Self::All(parts) => {
                // A boolean tells few points apart.
                let is_weak = |anchors: &[(&str, Value)]| {
                    anchors.iter().any(|(_, value)| matches!(value, Value::Bool(_)))
                };
                parts
                    .iter()
                    .filter_map(Self::anchors)
                    .min_by_key(|anchors| (is_weak(anchors), anchors.len()))
            }
            Self::Any(parts) => {
                Some(parts.iter().map(Self::anchors).collect::<Option<Vec<_>>>()?.concat())
            }
            Self::Compare(key, Accepts::EQUAL, literal) => Some(vec![(key, literal.value())]),
            Self::In { key, list, negated: false } => {
                Some(list.iter().map(|item| (&key[..], item.value())).collect())
            }
            _ => None,
        }
    }
}
