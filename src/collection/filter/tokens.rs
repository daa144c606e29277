//! Splitting an expression into tokens, and keeping from the parser all that it must not see.
//!
//! `sqlparser` knows all of SQL and recurses freely. It is given only the tokens of the subset,
//! and few enough of them that its recursion is bounded. An operand of several tokens reaches it
//! as one placeholder.

use std::collections::HashMap;

use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::condition::Path;
use crate::support::invalid::{Invalid, quoted};

const MAX_BYTES: usize = 1 << 20;
/// Each takes the parser some hundreds of bytes.
const MAX_SYMBOLS: usize = 100_000;
/// A chain of operators parses into a tree as deep as it is long, which is dropped recursively.
const MAX_OPERATORS: usize = 10_000;
pub const MAX_NESTING: usize = 32;
pub const OPERATORS: &str = "= != <> < <= > >=, IN, BETWEEN, LIKE, ILIKE, IS NULL";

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

/// These are keywords only after an operand. Anywhere else they are keys.
const INFIX_KEYWORDS: [Keyword; 3] = [Keyword::LIKE, Keyword::ILIKE, Keyword::ESCAPE];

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

/// An operand that is written as several tokens.
#[derive(Clone)]
pub enum Compound {
    /// `car.seats`
    Key(Path),
    /// `id()`
    Id,
    /// `TIMESTAMP`, and a text or a placeholder.
    Timestamp(Token),
    /// `ANY(tags)` or `ALL(tags)`
    Items { is_all: bool, path: Path },
    /// `ANY(:list)` or `ALL(:list)`
    Listed { is_all: bool, placeholder: String },
}

/// What the parser is given.
pub struct Tokens {
    pub tokens: Vec<TokenWithSpan>,
    /// By where their placeholders start.
    pub compounds: HashMap<Location, Compound>,
    /// The name of every parameter, without its colon.
    pub parameters: Vec<String>,
}

pub fn tokenize(expression: &str) -> Result<Tokens, Invalid> {
    let tokens = simple_tokens(expression)?;
    let parameters = tokens.iter().filter_map(|token| match &token.token {
        Token::Placeholder(name) => Some(name[1..].to_owned()),
        _ => None,
    });
    let parameters = parameters.collect();
    let mut compounds = HashMap::new();
    let mut rest = &tokens[..];
    let mut folded = Vec::with_capacity(tokens.len());
    while let Some(first) = rest.first() {
        let (len, compound) = compound_at(rest)?;
        let (parts, after) = rest.split_at(len);
        rest = after;
        let Some(compound) = compound else {
            folded.push(first.clone());
            continue;
        };
        compounds.insert(first.span.start, compound);
        let text = parts.iter().map(|part| part.token.to_string()).collect();
        let span = Span::new(first.span.start, parts[len - 1].span.end);
        folded.push(TokenWithSpan::new(Token::Placeholder(text), span));
    }
    Ok(Tokens { tokens: folded, compounds, parameters })
}

/// The dotted names that `tokens` start with. Each but the first takes two tokens.
fn path_at(tokens: &[TokenWithSpan]) -> Path {
    let mut path = Vec::new();
    for pair in tokens.chunks(2) {
        match &pair[0].token {
            Token::Word(word) if word.keyword == Keyword::NoKeyword => {
                path.push(word.value.clone())
            }
            _ => break,
        }
        if pair.get(1).is_none_or(|next| next.token != Token::Period) {
            break;
        }
    }
    path
}

/// How many of `tokens` belong together, and what they stand for unless it is a plain token.
///
/// A word is special only where a key could not stand, so `timestamp` and `id` are still keys.
fn compound_at(tokens: &[TokenWithSpan]) -> Result<(usize, Option<Compound>), Invalid> {
    let token = |at: usize| tokens.get(at).map_or(&Token::EOF, |token| &token.token);
    let start = tokens[0].span.start;
    let word = match token(0) {
        Token::Word(word) if word.keyword == Keyword::NoKeyword => word,
        Token::Period => return Err(error_at(start, "expected a key on each side of the dot")),
        _ => return Ok((1, None)),
    };
    let is = |name: &str| word.quote_style.is_none() && word.value.eq_ignore_ascii_case(name);
    let (len, compound) = match token(1) {
        Token::Period => {
            let path = path_at(tokens);
            (2 * path.len() - 1, Compound::Key(path))
        }
        value @ (Token::SingleQuotedString(_) | Token::Placeholder(_)) if is("TIMESTAMP") => {
            (2, Compound::Timestamp(value.clone()))
        }
        Token::LParen if is("id") && *token(2) == Token::RParen => (3, Compound::Id),
        Token::LParen if is("ANY") || is("ALL") => {
            let is_all = is("ALL");
            let path = path_at(&tokens[2..]);
            let closing = 2 * path.len().max(1) + 1;
            match (token(2), token(closing)) {
                (Token::Placeholder(name), Token::RParen) => {
                    (closing + 1, Compound::Listed { is_all, placeholder: name.clone() })
                }
                (_, Token::RParen) if !path.is_empty() => {
                    (closing + 1, Compound::Items { is_all, path })
                }
                _ => {
                    return Err(error_at(
                        start,
                        format!("expected one key in {word}(), as in 'wifi' = ANY(tags)"),
                    ));
                }
            }
        }
        Token::LParen => return Err(unsupported(start, format_args!("{word}("))),
        _ => return Ok((1, None)),
    };
    Ok((len, Some(compound)))
}

/// The tokens without spaces, with signs and colons joined to what follows them.
fn simple_tokens(expression: &str) -> Result<Vec<TokenWithSpan>, Invalid> {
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
            Token::Word(word) if kept.last().is_some_and(|last| last.token == Token::Period) => {
                word.keyword = Keyword::NoKeyword
            }
            Token::Word(word)
                if INFIX_KEYWORDS.contains(&word.keyword) && expects_operator(&kept) =>
            {
                operators += 1
            }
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
            Token::LParen => depth += 1,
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
            Token::HexStringLiteral(_) => {
                return Err(error_at(span.start, "expected a decimal number or plain text"));
            }
            Token::Number(_, false)
            | Token::SingleQuotedString(_)
            | Token::Comma
            | Token::Period => {}
            _ => return Err(unsupported(span.start, token)),
        }
        if depth > MAX_NESTING {
            return Err(error_at(
                span.start,
                format!("expected at most {MAX_NESTING} levels of nesting"),
            ));
        }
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

fn is(token: &Token, keyword: Keyword) -> bool {
    matches!(token, Token::Word(word) if word.keyword == keyword)
}

/// Whether `kept` ends with an operand, or with an operand and NOT.
fn expects_operator(kept: &[TokenWithSpan]) -> bool {
    let mut last_two = kept.iter().rev().take(2).map(|last| &last.token);
    last_two.find(|token| !is(token, Keyword::NOT)).is_some_and(ends_operand)
}

fn ends_operand(token: &Token) -> bool {
    match token {
        Token::Word(word) => {
            matches!(
                word.keyword,
                Keyword::NoKeyword | Keyword::NULL | Keyword::TRUE | Keyword::FALSE
            )
        }
        Token::Number(..)
        | Token::SingleQuotedString(_)
        | Token::Placeholder(_)
        | Token::RParen => true,
        _ => false,
    }
}
