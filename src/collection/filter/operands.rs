//! The keys and values of an expression, with its parameters filled in.

use std::cmp::Ordering;
use std::collections::HashMap;

use sqlparser::ast::{self, Expr};
use sqlparser::tokenizer::{Location, Token};

use super::condition::{Literal, Subject};
use super::tokens::{Compound, error_at};
use crate::collection::attributes::{self, Value};
use crate::support::invalid::{Invalid, quoted};

/// Counted after parameters are filled in, since one parameter can be used many times.
const MAX_VALUES: usize = 100_000;
const MAX_TEXT_BYTES: usize = 16 << 20;

const EXPECTED_TIME: &str =
    "expected an RFC 3339 time with its offset, such as TIMESTAMP '2026-01-01T08:30:00Z'";

/// One side of a comparison.
pub enum Operand {
    Subject(Subject),
    Literal(Literal),
    Integer(LargeInteger),
    /// `ANY(:list)` or `ALL(:list)`
    List {
        is_all: bool,
        list: Vec<Literal>,
    },
}

/// An integer that no double equals.
pub struct LargeInteger {
    pub nearest: f64,
    /// Without a sign or leading zeros.
    digits: String,
}

impl LargeInteger {
    /// `None` unless `text`, which reads as `nearest`, is such an integer.
    fn new(text: &str, nearest: f64) -> Option<Self> {
        let digits = text.trim_start_matches(['+', '-']).trim_start_matches('0');
        let may_be_one = nearest.is_finite()
            && digits.len() > 15
            && digits.bytes().all(|byte| byte.is_ascii_digit());
        let integer = may_be_one.then(|| Self { nearest, digits: digits.into() })?;
        integer.side().is_ne().then_some(integer)
    }

    /// How the nearest double compares with it.
    pub fn side(&self) -> Ordering {
        let digits = format!("{:.0}", self.nearest.abs());
        Self { nearest: self.nearest, digits }.compare(self)
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        let by_size = (self.digits.len(), &self.digits).cmp(&(other.digits.len(), &other.digits));
        self.nearest.total_cmp(&other.nearest).then(if self.nearest < 0.0 {
            by_size.reverse()
        } else {
            by_size
        })
    }
}

/// Where an expression starts, found without recursion.
pub fn start(mut tree: &Expr) -> Location {
    loop {
        tree = match tree {
            Expr::Identifier(key) => return key.span.start,
            Expr::Value(value) => return value.span.start,
            Expr::BinaryOp { left: inner, .. }
            | Expr::UnaryOp { expr: inner, .. }
            | Expr::In { expr: inner, .. }
            | Expr::Between { expr: inner, .. }
            | Expr::Like { expr: inner, .. }
            | Expr::ILike { expr: inner, .. }
            | Expr::Nested(inner)
            | Expr::IsNull(inner)
            | Expr::IsNotNull(inner) => inner,
            Expr::Tuple(items) if !items.is_empty() => &items[0],
            _ => return Location::new(1, 1),
        }
    }
}

/// Reads the operands of one expression, and keeps them within the limits.
pub struct Operands<'a> {
    compounds: HashMap<Location, Compound>,
    /// Only those that the expression names.
    parameters: HashMap<Vec<u8>, Option<Value<'a>>>,
    values: usize,
    text_bytes: usize,
}

fn not_an_object<E>(_: E) -> Invalid {
    Invalid::new("parameters", "expected a JSON object")
}

impl<'a> Operands<'a> {
    /// `encoded` is a `google.protobuf.Struct`, in which the `names` are looked up.
    pub fn new(
        compounds: HashMap<Location, Compound>,
        names: Vec<String>,
        encoded: &'a [u8],
    ) -> Result<Self, Invalid> {
        let mut parameters: HashMap<_, _> =
            names.into_iter().map(|name| (name.into_bytes(), None)).collect();
        for entry in attributes::entries(encoded) {
            let (name, value) = entry.map_err(not_an_object)?;
            if let Some(slot) = parameters.get_mut(name) {
                *slot = Some(value);
            }
        }
        Ok(Self { compounds, parameters, values: 0, text_bytes: 0 })
    }

    pub fn read(&mut self, tree: &Expr) -> Result<Operand, Invalid> {
        let place = start(tree);
        let value = match tree {
            Expr::Nested(inner) => return self.read(inner),
            Expr::Identifier(key) => {
                return Ok(Operand::Subject(Subject::Key(vec![key.value.clone()])));
            }
            Expr::Value(value) => match &value.value {
                ast::Value::Null => Some(Value::Null),
                ast::Value::Boolean(flag) => Some(Value::Bool(*flag)),
                ast::Value::Number(digits, _) => {
                    let number = digits.parse().ok();
                    if let Some(integer) =
                        number.and_then(|number| LargeInteger::new(digits, number))
                    {
                        return Ok(Operand::Integer(integer));
                    }
                    number.map(Value::Number)
                }
                ast::Value::SingleQuotedString(text) => Some(Value::Text(text.as_bytes())),
                ast::Value::Placeholder(name) => match self.compounds.get(&place) {
                    Some(compound) => return self.compound(compound.clone(), place),
                    None => Some(self.parameter(name, place)?),
                },
                _ => None,
            },
            _ => None,
        };
        let value = value.ok_or_else(|| error_at(place, "expected a key or a value"))?;
        self.literal(value, place).map(Operand::Literal)
    }

    /// The items after IN. A parameter that is a list stands for its items.
    pub fn list(&mut self, items: &[Expr]) -> Result<Vec<Literal>, Invalid> {
        let mut list = Vec::with_capacity(items.len());
        for item in items {
            let place = start(item);
            if let Expr::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(name), .. }) =
                item
                && !self.compounds.contains_key(&place)
                && let Value::List(encoded) = self.parameter(name, place)?
            {
                list.extend(self.literals(encoded, place)?);
                continue;
            }
            list.push(match self.read(item)? {
                Operand::Literal(literal) => literal,
                // Like the integer, this is a number that no stored one equals.
                Operand::Integer(_) => Literal::Number(f64::INFINITY),
                other => return Err(not_a_value(item, &other)),
            });
        }
        Ok(list)
    }

    /// `None` for NULL.
    pub fn text(&mut self, tree: &Expr) -> Result<Option<String>, Invalid> {
        match self.read(tree)? {
            Operand::Literal(Literal::Null) => Ok(None),
            Operand::Literal(Literal::Text(text)) => {
                String::from_utf8(text.into()).map(Some).map_err(not_an_object)
            }
            _ => Err(error_at(
                start(tree),
                "expected text in single quotes, or a parameter that is text",
            )),
        }
    }

    fn compound(&mut self, compound: Compound, place: Location) -> Result<Operand, Invalid> {
        Ok(match compound {
            Compound::Key(path) => Operand::Subject(Subject::Key(path)),
            Compound::Id => Operand::Subject(Subject::Id),
            Compound::Items { is_all: false, path } => Operand::Subject(Subject::AnyItem(path)),
            Compound::Items { is_all: true, path } => Operand::Subject(Subject::EveryItem(path)),
            Compound::Listed { is_all, placeholder } => {
                match self.parameter(&placeholder, place)? {
                    Value::List(encoded) => {
                        Operand::List { is_all, list: self.literals(encoded, place)? }
                    }
                    _ => {
                        return Err(error_at(
                            place,
                            format!("expected {} to be a list", quoted(placeholder)),
                        ));
                    }
                }
            }
            Compound::Timestamp(token) => {
                let value = match &token {
                    Token::Placeholder(name) => self.parameter(name, place)?,
                    Token::SingleQuotedString(text) => Value::Text(text.as_bytes()),
                    _ => Value::Null,
                };
                let value = match value {
                    Value::Null | Value::Object(_) => value,
                    _ => value.instant().ok_or_else(|| error_at(place, EXPECTED_TIME))?,
                };
                Operand::Literal(self.literal(value, place)?)
            }
        })
    }

    fn parameter(&self, placeholder: &str, place: Location) -> Result<Value<'a>, Invalid> {
        let missing =
            || error_at(place, format!("the parameter {} is missing", quoted(placeholder)));
        self.parameters.get(&placeholder.as_bytes()[1..]).copied().flatten().ok_or_else(missing)
    }

    fn literals(&mut self, list: &[u8], place: Location) -> Result<Vec<Literal>, Invalid> {
        attributes::list(list)
            .map(|item| self.literal(item.map_err(not_an_object)?, place))
            .collect()
    }

    fn literal(&mut self, value: Value, place: Location) -> Result<Literal, Invalid> {
        let refuse = |problem: &str| Err(error_at(place, problem));
        self.values += 1;
        if let Value::Text(text) = value {
            self.text_bytes += text.len();
        }
        match value {
            _ if self.values > MAX_VALUES => {
                refuse(&format!("expected at most {MAX_VALUES} values"))
            }
            _ if self.text_bytes > MAX_TEXT_BYTES => {
                refuse("expected at most 16 MiB of text in all values")
            }
            Value::Null => Ok(Literal::Null),
            Value::Bool(flag) => Ok(Literal::Bool(flag)),
            Value::Number(number) if number.is_finite() => Ok(Literal::Number(number)),
            Value::Number(_) => refuse("expected a finite number"),
            Value::Text(text) => Ok(Literal::Text(text.into())),
            Value::Instant(seconds, nanos) => Ok(Literal::Instant(seconds, nanos)),
            Value::List(_) => refuse("got a list, which can only stand in IN (:name)"),
            Value::Object(object) => match marked_time(object).map(Value::instant) {
                Some(Some(Value::Instant(seconds, nanos))) => Ok(Literal::Instant(seconds, nanos)),
                Some(_) => refuse(EXPECTED_TIME),
                None => refuse(
                    r#"got an object, expected text, a number, a boolean, null or {"timestamp": text}"#,
                ),
            },
        }
    }
}

/// The value of a parameter such as `{"timestamp": "2026-01-01T08:30:00Z"}`. That is a time wherever it
/// stands, so a client can pass on its own type for times without changing the expression.
fn marked_time(object: &[u8]) -> Option<Value<'_>> {
    let mut entries = attributes::entries(object);
    match (entries.next(), entries.next()) {
        (Some(Ok((b"timestamp", value))), None) => Some(value),
        _ => None,
    }
}

pub fn not_a_value(tree: &Expr, found: &Operand) -> Invalid {
    let problem = match found {
        Operand::Subject(Subject::Key(path)) => {
            format!(
                "got the key {}, expected a value; text takes single quotes",
                quoted(path.join("."))
            )
        }
        _ => "expected a value".into(),
    };
    error_at(start(tree), problem)
}
