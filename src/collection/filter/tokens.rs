//! Splitting an expression into tokens, and keeping from the parser all that it must not see.
//!
//! `sqlparser` knows all of SQL and recurses freely. It is given only the tokens of the subset,
//! and few enough of them that its recursion is bounded.

use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use crate::support::invalid::{Invalid, quoted};

const MAX_BYTES: usize = 1 << 20;
/// Each takes the parser some hundreds of bytes.
const MAX_SYMBOLS: usize = 100_000;
/// A chain of operators parses into a tree as deep as it is long, which is dropped recursively.
const MAX_OPERATORS: usize = 10_000;
pub const MAX_NESTING: usize = 32;
pub const OPERATORS: &str = "= != <> < <= > >=, IN, BETWEEN, IS NULL";

const KEYWORDS: [Keyword; 9] = [
    Keyword::AND,
    Keyword::OR,
    Keyword::NOT,
    Keyword::IN,
    Keyword::BETWEEN,
    Keyword::IS,
    Keyword::NULL,
    Keyword::TRUE,
    Keyword::FALSE,
];

/// The dialect of SQL that filters are written in, as sqlparser needs to know it.
#[derive(Debug)]
pub struct Subset;

impl Dialect for Subset {
    fn is_identifier_start(&self, letter: char) -> bool {
        letter.is_alphabetic() || letter == '_'
    }

    fn is_identifier_part(&self, letter: char) -> bool {
        letter.is_alphanumeric() || letter == '_'
    }

    /// Otherwise the parser retries each failed `NOT (` as a function call, in exponential time.
    fn is_reserved_for_identifier(&self, _: Keyword) -> bool {
        true
    }
}

pub fn error_at(place: Location, problem: impl std::fmt::Display) -> Invalid {
    Invalid::new("expression", format!("line {}, column {}: {problem}", place.line, place.column))
}

fn unsupported(place: Location, found: impl ToString) -> Invalid {
    error_at(
        place,
        format!(
            "{} is not supported here; a filter has {OPERATORS}, AND, OR and NOT",
            quoted(found.to_string())
        ),
    )
}

fn too_many(got: usize, what: &str, most: usize) -> Result<(), Invalid> {
    if got > most {
        return Err(Invalid::new(
            "expression",
            format!("got {got} {what}, expected at most {most}"),
        ));
    }
    Ok(())
}

/// Counts what is not part of a word. A text, a quoted key or a comment counts once.
fn count_symbols(mut rest: &str) -> usize {
    const ENCLOSURES: [[&str; 2]; 5] =
        [["'", "'"], ["\"", "\""], ["`", "`"], ["/*", "*/"], ["--", "\n"]];
    let symbols = std::iter::from_fn(|| {
        rest = rest.trim_start_matches(|letter| Subset.is_identifier_part(letter));
        let after_enclosure = ENCLOSURES.iter().find_map(|[open, close]| {
            Some(rest.strip_prefix(open)?.split_once(close).map_or("", |(_, after)| after))
        });
        rest = after_enclosure.or(rest.strip_prefix(|_| true))?;
        Some(())
    });
    symbols.count()
}

pub fn tokenize(expression: &str) -> Result<Vec<TokenWithSpan>, Invalid> {
    too_many(expression.len(), "bytes", MAX_BYTES)?;
    too_many(count_symbols(expression), "texts, spaces and symbols", MAX_SYMBOLS)?;
    let all = Tokenizer::new(&Subset, expression).tokenize_with_location();
    let mut all = all.map_err(|error| error_at(error.location, error.message))?.into_iter();

    let mut kept: Vec<TokenWithSpan> = Vec::with_capacity(all.len());
    let mut operators = 0;
    let mut depth = 0usize;
    while let Some(TokenWithSpan { mut token, span }) = all.next() {
        match &mut token {
            Token::Whitespace(_) => continue,
            Token::Word(word) if KEYWORDS.contains(&word.keyword) => {
                operators += usize::from(!matches!(
                    word.keyword,
                    Keyword::NULL | Keyword::TRUE | Keyword::FALSE
                ));
            }
            // Any other word is a key, even `user`, `order` or `date`.
            Token::Word(word) => word.keyword = Keyword::NoKeyword,
            Token::Colon => match all.next().map(|next| next.token) {
                Some(Token::Word(name)) => token = Token::Placeholder(format!(":{}", name.value)),
                _ => {
                    return Err(error_at(
                        span.start,
                        "expected a parameter's name after the colon",
                    ));
                }
            },
            Token::LParen => {
                if let Some(TokenWithSpan { token: Token::Word(word), span }) = kept.last()
                    && word.keyword == Keyword::NoKeyword
                {
                    return Err(unsupported(span.start, format_args!("{word}(")));
                }
                depth += 1;
            }
            Token::RParen => {
                depth = depth
                    .checked_sub(1)
                    .ok_or_else(|| error_at(span.start, "this parenthesis closes nothing"))?
            }
            Token::Eq | Token::Neq | Token::Lt | Token::LtEq | Token::Gt | Token::GtEq => {
                operators += 1
            }
            Token::Minus | Token::Plus => {
                // A sign is part of its number. Between two operands it would be arithmetic.
                let follows_operand = kept.last().is_some_and(|last| ends_operand(&last.token));
                match all
                    .find(|next| !matches!(next.token, Token::Whitespace(_)))
                    .map(|next| next.token)
                {
                    Some(Token::Number(digits, false)) if !follows_operand => {
                        token = Token::Number(format!("{token}{digits}"), false);
                    }
                    _ => return Err(unsupported(span.start, token)),
                }
            }
            Token::Period => {
                return Err(error_at(
                    span.start,
                    "filters see only top-level keys; put a key with a dot in double quotes",
                ));
            }
            Token::HexStringLiteral(_) => {
                return Err(error_at(span.start, "expected a decimal number or plain text"));
            }
            Token::Number(_, false) | Token::SingleQuotedString(_) | Token::Comma => {}
            _ => return Err(unsupported(span.start, token)),
        }
        if depth > MAX_NESTING {
            return Err(error_at(
                span.start,
                format!("expected at most {MAX_NESTING} levels of nesting"),
            ));
        }
        let is =
            |token: &Token, keyword| matches!(token, Token::Word(word) if word.keyword == keyword);
        let mut before = kept
            .iter()
            .rev()
            .take(2)
            .map(|last| &last.token)
            .skip_while(|token| is(token, Keyword::NOT));
        if before.next().is_some_and(|token| is(token, Keyword::IS))
            && !is(&token, Keyword::NULL)
            && !is(&token, Keyword::NOT)
        {
            return Err(error_at(span.start, "expected NULL or NOT NULL after IS"));
        }
        kept.push(TokenWithSpan { token, span });
    }
    too_many(operators, "operators", MAX_OPERATORS)?;
    Ok(kept)
}

fn ends_operand(token: &Token) -> bool {
    match token {
        Token::Word(word) => word.keyword == Keyword::NoKeyword,
        other => matches!(other, Token::Number(..) | Token::Placeholder(_) | Token::RParen),
    }
}
