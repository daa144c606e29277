//! Compiling a SQL expression into a [`Condition`].

use std::sync::Arc;

use sqlparser::ast::{BinaryOperator, Expr, InTarget, UnaryOperator};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token};

use super::condition::{Accepts, Condition, Literal, Subject, Test};
use super::operands::{Operand, Operands, not_a_value, start};
use super::pattern::Pattern;
use super::tokens::{MAX_NESTING, OPERATORS, Subset, Tokens, error_at, tokenize};
use crate::support::invalid::{Invalid, quoted};

impl Condition {
    /// `parameters` is an encoded `google.protobuf.Struct`. A blank expression gives `None`.
    pub fn compile(expression: &str, parameters: &[u8]) -> Result<Option<Self>, Invalid> {
        let Tokens { tokens, compounds, parameters: names } = tokenize(expression)?;
        let Some(end) = tokens.last().map(|last| last.span.end) else { return Ok(None) };
        let mut compiler = Compiler(Operands::new(compounds, names, parameters)?);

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

/// Turns a parsed expression into a condition. Each `negate` is a NOT that is being pushed down.
struct Compiler<'a>(Operands<'a>);

impl Compiler<'_> {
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
                self.compare(left, accepts.negated_if(opposite), right, negate)
            }
            Expr::Between { expr, negated, low, high } => {
                if let Operand::Subject(Subject::AnyItem(_) | Subject::EveryItem(_)) =
                    self.0.read(expr)?
                {
                    return Err(error_at(start(expr), "ANY and ALL do not go with BETWEEN"));
                }
                let negate = negate ^ negated;
                let low = self.compare(expr, Accepts::AT_LEAST, low, negate)?;
                let high = self.compare(expr, Accepts::AT_MOST, high, negate)?;
                Ok(Condition::join(!negate, vec![low, high]))
            }
            Expr::In { expr, target: InTarget::List(list), negated, .. } => {
                let Operand::Subject(subject) = self.0.read(expr)? else {
                    return Err(error_at(start(expr), "expected a key before IN"));
                };
                Ok(is_in(subject, self.0.list(list)?, *negated, negate))
            }
            Expr::Like { expr, negated, any: false, pattern, escape_char }
            | Expr::ILike { expr, negated, any: false, pattern, escape_char } => {
                let operand = self.0.read(expr)?;
                let ignores_case = matches!(tree, Expr::ILike { .. });
                let test = match self.pattern(pattern, escape_char.as_deref(), ignores_case)? {
                    Some(pattern) => {
                        Test::Like { pattern: Arc::new(pattern), negated: negated ^ negate }
                    }
                    None => Test::Compare(Accepts::EQUAL, Literal::Null),
                };
                match operand {
                    Operand::Subject(subject) => Ok(tested(subject, test, negate)),
                    Operand::Literal(literal) => {
                        Ok(Condition::constant(test.holds(literal.value())))
                    }
                    _ => Err(error_at(start(expr), "expected a key before LIKE")),
                }
            }
            Expr::IsNull(inner) | Expr::IsNotNull(inner) => {
                let negated = negate ^ matches!(tree, Expr::IsNotNull(_));
                match self.0.read(inner)? {
                    Operand::Subject(Subject::Key(path)) => Ok(Condition::IsNull { path, negated }),
                    Operand::Literal(Literal::Null) => Ok(Condition::constant(!negated)),
                    Operand::Literal(_) | Operand::Integer(_) | Operand::Subject(Subject::Id) => {
                        Ok(Condition::constant(negated))
                    }
                    _ => Err(error_at(start(inner), "ANY and ALL do not go with IS NULL")),
                }
            }
            Expr::Identifier(_) | Expr::Value(_) => match self.0.read(tree)? {
                Operand::Subject(key @ Subject::Key(_)) => {
                    Ok(Condition::Test(key, Test::Compare(Accepts::EQUAL, Literal::Bool(!negate))))
                }
                Operand::Literal(Literal::Bool(truth)) => Ok(Condition::constant(truth ^ negate)),
                Operand::Literal(Literal::Null) => Ok(Condition::constant(false)),
                _ => Err(error_at(start(tree), "got a value, expected a condition")),
            },
            _ => Err(error_at(start(tree), "expected a comparison, IN, BETWEEN, LIKE or IS NULL")),
        }
    }

    fn compare(
        &mut self,
        left: &Expr,
        accepts: Accepts,
        right: &Expr,
        negate: bool,
    ) -> Result<Condition, Invalid> {
        let operands = (self.0.read(left)?, self.0.read(right)?);
        // A subject goes to the left, and a large integer goes to the right.
        let (accepts, operands) = match operands {
            (Operand::Subject(_), _) => (accepts, operands),
            (a, b @ Operand::Subject(_)) | (a @ Operand::Integer(_), b) => {
                (accepts.mirrored(), (b, a))
            }
            _ => (accepts, operands),
        };
        let wanted = accepts.negated_if(negate);
        let (a, test) = match operands {
            (Operand::Integer(a), Operand::Integer(b)) => {
                return Ok(Condition::constant(wanted.allows(a.compare(&b))));
            }
            (a, Operand::Literal(b)) => (a, Test::Compare(wanted, b)),
            (a, Operand::Integer(b)) => {
                let exact = Accepts { equal: wanted.allows(b.side()), ..wanted };
                (a, Test::Compare(exact, Literal::Number(b.nearest)))
            }
            (Operand::Subject(subject), Operand::List { is_all, list }) => {
                if accepts != Accepts::EQUAL.negated_if(is_all) {
                    return Err(error_at(start(right), "a list takes = ANY or <> ALL"));
                }
                return Ok(is_in(subject, list, is_all, negate));
            }
            (_, b) => return Err(not_a_value(right, &b)),
        };
        match a {
            Operand::Subject(subject) => Ok(tested(subject, test, negate)),
            Operand::Literal(a) => Ok(Condition::constant(test.holds(a.value()))),
            _ => Err(error_at(start(left), "expected a key")),
        }
    }

    /// `None` if the pattern or its escape is NULL.
    fn pattern(
        &mut self,
        pattern: &Expr,
        escape: Option<&Expr>,
        ignores_case: bool,
    ) -> Result<Option<Pattern>, Invalid> {
        let text = self.0.text(pattern)?;
        let escape_text = escape.map_or(Ok(Some(String::new())), |escape| self.0.text(escape))?;
        let Some((text, escape_text)) = text.zip(escape_text) else { return Ok(None) };
        if escape_text.chars().count() > 1 {
            return Err(error_at(
                start(escape.unwrap_or(pattern)),
                "expected one character after ESCAPE",
            ));
        }
        let compiled = Pattern::new(&text, escape_text.chars().next(), ignores_case);
        compiled.map(Some).map_err(|problem| error_at(start(pattern), problem))
    }
}

/// `test` has been negated already, if `negate` is set. That also swaps ANY and ALL.
fn tested(subject: Subject, test: Test, negate: bool) -> Condition {
    let subject = match subject {
        Subject::AnyItem(path) if negate => Subject::EveryItem(path),
        Subject::EveryItem(path) if negate => Subject::AnyItem(path),
        other => other,
    };
    Condition::Test(subject, test)
}

/// `is_not_in` is the NOT of NOT IN, which applies to each item of ANY or ALL.
fn is_in(subject: Subject, mut list: Vec<Literal>, is_not_in: bool, negate: bool) -> Condition {
    let negated = is_not_in ^ negate;
    if list.is_empty() {
        return Condition::constant(negated);
    }
    list.sort_by(|a, b| a.value().compare(b.value()));
    tested(subject, Test::In { list: list.into(), negated }, negate)
}
