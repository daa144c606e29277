//! Compiling a SQL expression into a [`Condition`].

use std::collections::HashMap;

use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token};

use super::condition::{Accepts, Condition, Literal};
use super::tokens::{MAX_NESTING, OPERATORS, Subset, error_at, tokenize};
use crate::collection::attributes::{self, Value};
use crate::support::invalid::{Invalid, quoted};

/// Counted after parameters are filled in, since one parameter can be used many times.
const MAX_VALUES: usize = 100_000;
const MAX_TEXT_BYTES: usize = 16 << 20;

impl Condition {
    /// `parameters` is an encoded `google.protobuf.Struct`. A blank expression gives `None`.
    pub fn compile(expression: &str, parameters: &[u8]) -> Result<Option<Self>, Invalid> {
        let tokens = tokenize(expression)?;
        let Some(end) = tokens.last().map(|last| last.span.end) else { return Ok(None) };
        let used = tokens.iter().filter_map(|token| match &token.token {
            Token::Placeholder(name) => Some((name.as_bytes()[1..].to_vec(), None)),
            _ => None,
        });
        let mut compiler = Compiler { parameters: used.collect(), values: 0, text_bytes: 0 };
        for entry in attributes::entries(parameters) {
            let (name, value) =
                entry.map_err(|_| Invalid::new("parameters", "expected a JSON object"))?;
            if let Some(slot) = compiler.parameters.get_mut(name) {
                *slot = Some(value);
            }
        }

        // A level of parentheses can hold an OR, an AND, a NOT and a comparison.
        let parser = Parser::new(&Subset).with_recursion_limit(4 * MAX_NESTING + 8);
        let mut parser = parser.with_tokens_with_locations(tokens);
        let tree = parser
            .parse_expr()
            .map_err(|error| syntax_error(error, parser.peek_token().span.start, end))?;
        match parser.peek_token() {
            next if next.token == Token::EOF => compiler.condition(&tree, false).map(Some),
            next => {
                let problem = format!(
                    "got {}, expected AND, OR, or one of {OPERATORS}",
                    quoted(next.token.to_string())
                );
                Err(error_at(next.span.start, problem))
            }
        }
    }
}

/// `near` is where the parser stopped, unless that is past the `end`.
fn syntax_error(error: ParserError, near: Location, end: Location) -> Invalid {
    let near = if near.line == 0 { end } else { near };
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return error_at(near, format!("expected at most {MAX_NESTING} levels of nesting"));
    };
    let placed = message.rsplit_once(" at Line: ").and_then(|(problem, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some((problem, Location::new(line.parse().ok()?, column.parse().ok()?)))
    });
    let (problem, place) = placed.unwrap_or((&message, near));
    // It can quote a token of any length.
    error_at(
        place,
        problem.chars().take(200).filter(|letter| !letter.is_control()).collect::<String>(),
    )
}

/// Where an expression starts, found without recursion.
fn start(mut tree: &Expr) -> Location {
    loop {
        tree = match tree {
            Expr::Identifier(key) => return key.span.start,
            Expr::Value(value) => return value.span.start,
            Expr::BinaryOp { left: inner, .. }
            | Expr::UnaryOp { expr: inner, .. }
            | Expr::In { expr: inner, .. }
            | Expr::Between { expr: inner, .. }
            | Expr::Nested(inner)
            | Expr::IsNull(inner)
            | Expr::IsNotNull(inner) => inner,
            Expr::Tuple(items) if !items.is_empty() => &items[0],
            _ => return Location::new(1, 1),
        }
    }
}

enum Operand {
    Key(String),
    Literal(Literal),
}

struct Compiler<'a> {
    /// Only those that the expression names.
    parameters: HashMap<Vec<u8>, Option<Value<'a>>>,
    values: usize,
    text_bytes: usize,
}

impl<'a> Compiler<'a> {
    /// The condition under which `tree` is true or, if `negate` is set, false.
    fn condition(&mut self, tree: &Expr, negate: bool) -> Result<Condition, Invalid> {
        match tree {
            Expr::Nested(inner) => self.condition(inner, negate),
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => self.condition(expr, !negate),
            Expr::BinaryOp { op: chain @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                let mut rest = tree;
                let mut links = Vec::new();
                while let Expr::BinaryOp { left, op, right } = rest
                    && op == chain
                {
                    links.push(&**right);
                    rest = left;
                }
                let parts = [rest].into_iter().chain(links.into_iter().rev());
                let parts =
                    parts.map(|part| self.condition(part, negate)).collect::<Result<_, _>>()?;
                Ok(Condition::join((*chain == BinaryOperator::And) ^ negate, parts))
            }
            Expr::BinaryOp { left, op, right } => {
                let (accepts, opposite) = match op {
                    BinaryOperator::Eq => (Accepts::EQUAL, false),
                    BinaryOperator::NotEq => (Accepts::EQUAL, true),
                    BinaryOperator::LtEq => (Accepts::AT_MOST, false),
                    BinaryOperator::Gt => (Accepts::AT_MOST, true),
                    BinaryOperator::GtEq => (Accepts::AT_LEAST, false),
                    BinaryOperator::Lt => (Accepts::AT_LEAST, true),
                    _ => return Err(error_at(start(tree), format!("expected one of {OPERATORS}"))),
                };
                self.compare(left, accepts.negated_if(opposite ^ negate), right)
            }
            Expr::Between { expr, negated, low, high } => {
                let negate = negate ^ negated;
                let low = self.compare(expr, Accepts::AT_LEAST.negated_if(negate), low)?;
                let high = self.compare(expr, Accepts::AT_MOST.negated_if(negate), high)?;
                Ok(Condition::join(!negate, vec![low, high]))
            }
            Expr::In { expr, target: InTarget::List(list), negated, .. } => {
                let Operand::Key(key) = self.operand(expr)? else {
                    return Err(error_at(start(expr), "expected a key before IN"));
                };
                Ok(Condition::In { key, list: self.list(list)?, negated: negate ^ negated })
            }
            Expr::IsNull(inner) | Expr::IsNotNull(inner) => {
                let negated = negate ^ matches!(tree, Expr::IsNotNull(_));
                Ok(match self.operand(inner)? {
                    Operand::Key(key) => Condition::IsNull { key, negated },
                    Operand::Literal(literal) => {
                        Condition::constant((literal == Literal::Null) ^ negated)
                    }
                })
            }
            Expr::Identifier(_) | Expr::Value(_) => match self.operand(tree)? {
                Operand::Key(key) => {
                    Ok(Condition::Compare(key, Accepts::EQUAL, Literal::Bool(!negate)))
                }
                Operand::Literal(Literal::Bool(truth)) => Ok(Condition::constant(truth ^ negate)),
                Operand::Literal(Literal::Null) => Ok(Condition::constant(false)),
                Operand::Literal(_) => {
                    Err(error_at(start(tree), "got a value, expected a condition"))
                }
            },
            _ => Err(error_at(start(tree), "expected a comparison, IN, BETWEEN or IS NULL")),
        }
    }

    fn compare(
        &mut self,
        left: &Expr,
        accepts: Accepts,
        right: &Expr,
    ) -> Result<Condition, Invalid> {
        use Operand::{Key, Literal};
        Ok(match (self.operand(left)?, self.operand(right)?) {
            (Key(key), Literal(literal)) => Condition::Compare(key, accepts, literal),
            (Literal(literal), Key(key)) => Condition::Compare(key, accepts.mirrored(), literal),
            (Literal(a), Literal(b)) => Condition::constant(accepts.holds(a.value(), b.value())),
            (Key(_), Key(key)) => return Err(key_for_value(right, &key)),
        })
    }

    /// A parameter that is a list stands for its items.
    fn list(&mut self, items: &[Expr]) -> Result<Vec<Literal>, Invalid> {
        let mut list = Vec::with_capacity(items.len());
        for item in items {
            if let Some(Value::List(encoded)) = self.parameter(item)? {
                for value in attributes::list(encoded) {
                    let value =
                        value.map_err(|_| Invalid::new("parameters", "expected a JSON object"))?;
                    list.push(self.literal(value, item)?);
                }
                continue;
            }
            match self.operand(item)? {
                Operand::Literal(literal) => list.push(literal),
                Operand::Key(key) => return Err(key_for_value(item, &key)),
            }
        }
        Ok(list)
    }

    fn operand(&mut self, tree: &Expr) -> Result<Operand, Invalid> {
        let value = match tree {
            Expr::Nested(inner) => return self.operand(inner),
            Expr::Identifier(key) => return Ok(Operand::Key(key.value.clone())),
            Expr::Value(value) => match &value.value {
                ast::Value::Null => Some(Value::Null),
                ast::Value::Boolean(flag) => Some(Value::Bool(*flag)),
                ast::Value::Number(digits, _) => digits.parse().ok().map(Value::Number),
                ast::Value::SingleQuotedString(text) => Some(Value::Text(text.as_bytes())),
                _ => self.parameter(tree)?,
            },
            _ => None,
        };
        let value = value.ok_or_else(|| error_at(start(tree), "expected a key or a value"))?;
        self.literal(value, tree).map(Operand::Literal)
    }

    /// The value of `tree`, if it is a placeholder.
    fn parameter(&self, tree: &Expr) -> Result<Option<Value<'a>>, Invalid> {
        let Expr::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(name), span }) = tree
        else {
            return Ok(None);
        };
        let missing = || error_at(span.start, format!("the parameter {} is missing", quoted(name)));
        self.parameters.get(&name.as_bytes()[1..]).copied().flatten().ok_or_else(missing).map(Some)
    }

    fn literal(&mut self, value: Value, source: &Expr) -> Result<Literal, Invalid> {
        let refuse = |problem: &str| Err(error_at(start(source), problem));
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
            Value::List(_) => refuse("got a list, which can only stand in IN (:name)"),
            Value::Object(_) => refuse("got an object, expected text, a number, a boolean or null"),
        }
    }
}

fn key_for_value(tree: &Expr, key: &str) -> Invalid {
    error_at(
        start(tree),
        format!("got the key {}, expected a value; text takes single quotes", quoted(key)),
    )
}
