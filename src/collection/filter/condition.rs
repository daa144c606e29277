//! A condition on attributes, with every NOT pushed down into the comparisons.
//!
//! That reduces SQL's three truth values to two: a comparison with a missing attribute or a value
//! of another type is not true, and neither is its opposite.

use std::cmp::Ordering;
use std::sync::Arc;

use super::pattern::Pattern;
use crate::collection::attributes::{self, Kind, Value};
use crate::collection::time::has_time_of_day;
use crate::support::stop;

/// A value that an expression compares with.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Null,
    Bool(bool),
    Number(f64),
    Text(Box<[u8]>),
    Instant(i64, i32),
}

impl Literal {
    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(*flag),
            Self::Number(number) => Value::Number(*number),
            Self::Text(text) => Value::Text(text),
            Self::Instant(seconds, nanos) => Value::Instant(*seconds, *nanos),
        }
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + if let Self::Text(text) = self { text.len() } else { 0 }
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
        a.kind() == b.kind() && a != Value::Null && self.allows(a.compare(b))
    }

    pub fn allows(self, ordering: Ordering) -> bool {
        match ordering {
            Ordering::Less => self.less,
            Ordering::Equal => self.equal,
            Ordering::Greater => self.greater,
        }
    }
}

/// What one value has to be.
#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    Compare(Accepts, Literal),
    /// The list is sorted by [`Value::compare`], and is not empty.
    In {
        list: Arc<[Literal]>,
        negated: bool,
    },
    Like {
        pattern: Arc<Pattern>,
        negated: bool,
    },
}

impl Test {
    /// The kinds of its first and its last literal. If they are the same, so are all between.
    pub fn kinds(&self) -> [Kind; 2] {
        match self {
            Self::Compare(_, literal) => [literal.value().kind(); 2],
            Self::In { list, .. } => [0, list.len() - 1].map(|at| list[at].value().kind()),
            Self::Like { .. } => [Kind::Text; 2],
        }
    }

    pub fn has_instant(&self) -> bool {
        self.kinds()[1] == Kind::Instant
    }

    /// The text that it orders others by, if that looks like a date with a time of day.
    pub fn time_as_text(&self) -> Option<&[u8]> {
        match self {
            Self::Compare(accepts, Literal::Text(text))
                if accepts.less != accepts.greater && has_time_of_day(text) =>
            {
                Some(text)
            }
            _ => None,
        }
    }

    /// Whether it is a pattern that may have to read all of a text, and of all texts.
    pub fn is_slow(&self) -> bool {
        matches!(self, Self::Like { pattern, .. } if !pattern.is_anchored())
    }

    /// The one kind that it compares with, which a negation needs in order to be true.
    pub fn only_kind(&self) -> Option<Kind> {
        let [first, last] = self.kinds();
        (first == last && first != Kind::Null).then_some(first)
    }

    /// The only values that can pass, if it lists them.
    pub fn listed(&self) -> Option<&[Literal]> {
        match self {
            // Many texts stand for one instant.
            _ if self.has_instant() => None,
            Self::Compare(Accepts::EQUAL, literal) => Some(std::slice::from_ref(literal)),
            Self::In { list, negated: false } => Some(list),
            _ => None,
        }
    }

    /// Whether a stored value passes, as itself or as the instant that it stands for.
    pub fn holds(&self, value: Value) -> bool {
        let as_instant = || value.instant().is_some_and(|instant| self.holds_as_is(instant));
        self.holds_as_is(value) || self.has_instant() && as_instant()
    }

    fn holds_as_is(&self, value: Value) -> bool {
        match (self, value) {
            (_, Value::Null) => false,
            (Self::Compare(accepts, literal), _) => accepts.holds(value, literal.value()),
            (Self::In { list, negated }, _) => {
                let is_listed = list.binary_search_by(|item| item.value().compare(value)).is_ok();
                if *negated {
                    !is_listed && self.only_kind() == Some(value.kind())
                } else {
                    is_listed
                }
            }
            (Self::Like { pattern, negated }, Value::Text(text)) => pattern.matches(text) ^ negated,
            (Self::Like { .. }, _) => false,
        }
    }
}

/// The names of a key and of the objects around it, outermost first.
pub type Path = Vec<String>;

/// What a [`Test`] is applied to.
#[derive(Clone, Debug, PartialEq)]
pub enum Subject {
    Id,
    Key(Path),
    /// The key holds a list, of which some item passes.
    AnyItem(Path),
    /// The key holds a list, of which no item fails.
    EveryItem(Path),
}

impl Subject {
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Id => None,
            Self::Key(path) | Self::AnyItem(path) | Self::EveryItem(path) => Some(path),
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
    Test(Subject, Test),
    IsNull {
        path: Path,
        negated: bool,
    },
}

/// The value at a path in a stored blob. A missing one is null.
fn value_at<'a>(blob: &'a [u8], path: &Path) -> Value<'a> {
    path.iter().fold(Value::Object(blob), |outer, name| match outer {
        Value::Object(object) => attributes::get(object, name.as_bytes()).unwrap_or(Value::Null),
        _ => Value::Null,
    })
}

impl Condition {
    pub fn constant(truth: bool) -> Self {
        Self::join(truth, Vec::new())
    }

    pub fn join(all: bool, parts: Vec<Self>) -> Self {
        if all { Self::All(parts) } else { Self::Any(parts) }
    }

    /// Whether it is true of a point, given its stored blob.
    pub fn holds(&self, id: &[u8], blob: &[u8]) -> bool {
        if stop::is_due(2 + blob.len() / 16) {
            return false;
        }
        let items = |path| match value_at(blob, path) {
            Value::List(list) => Some(attributes::stored_items(list).map(|(_, item)| item)),
            _ => None,
        };
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds(id, blob)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(id, blob)),
            Self::Test(Subject::Id, test) => test.holds(Value::Text(id)),
            Self::Test(Subject::Key(path), test) => test.holds(value_at(blob, path)),
            Self::Test(Subject::AnyItem(path), test) => {
                items(path).is_some_and(|mut items| items.any(|item| test.holds(item)))
            }
            Self::Test(Subject::EveryItem(path), test) => {
                items(path).is_some_and(|mut items| items.all(|item| test.holds(item)))
            }
            Self::IsNull { path, negated } => (value_at(blob, path) == Value::Null) ^ negated,
        }
    }

    /// Innermost keys and values of which every passing point has at least one, if there are such.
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
            Self::Test(Subject::Key(path) | Subject::AnyItem(path), test) => {
                let name = path.last()?;
                Some(test.listed()?.iter().map(|item| (&name[..], item.value())).collect())
            }
            _ => None,
        }
    }

    /// Whether `passes` is true of any of its tests.
    pub fn has_test(&self, passes: &impl Fn(&Test) -> bool) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.has_test(passes)),
            Self::Test(_, test) => passes(test),
            Self::IsNull { .. } => false,
        }
    }

    /// About what it takes.
    pub fn memory(&self) -> usize {
        let of_path = |path: &Path| path.iter().map(|name| size_of::<String>() + name.len()).sum();
        let own: usize = match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::memory).sum(),
            Self::IsNull { path, .. } => of_path(path),
            Self::Test(subject, test) => {
                let of_test = match test {
                    Test::Compare(_, literal) => literal.memory(),
                    Test::In { list, .. } => list.iter().map(Literal::memory).sum(),
                    Test::Like { pattern, .. } => pattern.memory(),
                };
                subject.path().map_or(0, of_path) + of_test
            }
        };
        size_of::<Self>() + own
    }
}
