//! Telling which text is a number, and whether a double holds it.

use std::borrow::Cow;

use anyhow::{Result, bail};

/// Doubles hold every integer up to this one, and then skip some.
const LAST_EXACT: u64 = 1 << 53;

pub fn mark(text: &str) -> Result<char> {
    match text {
        "." | "point" => Ok('.'),
        "," | "comma" => Ok(','),
        _ => bail!("expected . or ,"),
    }
}

/// With a decimal point and an ASCII minus, unless it has the other mark.
fn plain(text: &str, mark: char) -> Option<Cow<'_, str>> {
    let text = text.trim();
    match mark {
        ',' if text.contains('.') => None,
        '.' if text.is_ascii() => Some(text.into()),
        _ => Some(text.replace(mark, ".").replace('\u{2212}', "-").into()),
    }
}

/// Any finite number, for a cell that has to be one.
pub fn parse(text: &str, mark: char) -> Option<f64> {
    plain(text, mark)?.parse().ok().filter(|number: &f64| number.is_finite())
}

pub fn parse_either(text: &str) -> Option<f64> {
    parse(text, '.').or_else(|| parse(text, ','))
}

/// A number that loses nothing by being one: not `01234`, `+4420`, `12E3` or `9007199254740993`.
pub fn parse_faithfully(text: &str, mark: char) -> Option<f64> {
    let text = plain(text, mark)?;
    let is_code = match text.strip_prefix('-').unwrap_or(&text).as_bytes() {
        [b'0', b'0'..=b'9', ..] | [b'+', ..] | [.., b'.'] => true,
        bytes => {
            !bytes.iter().any(|byte| b".+-".contains(byte)) && !bytes.iter().all(u8::is_ascii_digit)
        }
    };
    parse_exactly(&text).filter(|_| !is_code)
}

/// The double that a literal stands for, if it gives the literal's digits back.
pub fn parse_exactly(literal: &str) -> Option<f64> {
    let number: f64 = literal.parse().ok().filter(|number: &f64| number.is_finite())?;
    let unsigned = literal.trim_start_matches('-');
    if unsigned.bytes().all(|byte| byte.is_ascii_digit()) {
        return unsigned.parse().is_ok_and(|whole: u64| whole <= LAST_EXACT).then_some(number);
    }
    if unsigned.len() <= 15 && number.is_normal() {
        return Some(number);
    }
    let digits = |text: &str| -> String {
        let mantissa = text.chars().take_while(|c| !"eE".contains(*c));
        mantissa.filter(char::is_ascii_digit).collect::<String>().trim_matches('0').into()
    };
    let written = digits(unsigned);
    let is_exact = match written.len() {
        0 => true,
        // Programs print doubles with up to 17 digits, and do not all round the last alike.
        1..=17 => number != 0.0,
        len @ ..=800 => written == digits(&format!("{number:.*e}", len - 1)),
        _ => false,
    };
    is_exact.then_some(number)
}

/// The decimal mark in a number, and whether it could as well separate thousands, as in `1,234`.
pub fn mark_in(text: &str) -> Option<(char, bool)> {
    let mark =
        text.chars().find(|c| ".,".contains(*c)).filter(|&mark| parse(text, mark).is_some())?;
    let (whole, fraction) = text.trim().trim_start_matches(['-', '+']).split_once(mark)?;
    let is_grouping =
        (1..=3).contains(&whole.len()) && !whole.starts_with('0') && fraction.len() == 3;
    Some((mark, is_grouping))
}

/// The number with the fewest digits that gives this 16-bit float.
pub fn shortest_decimal(number: half::f16) -> f64 {
    let exact = f64::from(number);
    let mut rounded = (0..5).filter_map(|decimals| format!("{exact:.decimals$e}").parse().ok());
    rounded.find(|&it| half::f16::from_f64(it) == number).unwrap_or(exact)
}

pub fn parse_bool(text: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find_map(|(word, flag)| text.trim().eq_ignore_ascii_case(word).then_some(flag))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_text_that_loses_nothing_is_a_number() {
        for (text, number) in [
            ("0", 0.0),
            (" -12 ", -12.0),
            ("\u{2212}1.50", -1.5),
            ("9007199254740992", 9_007_199_254_740_992.0),
            ("1e-7", 1e-7),
            ("1.5E3", 1500.0),
            ("1.000000000000000056e-01", 0.1),
        ] {
            assert_eq!(parse_faithfully(text, '.'), Some(number), "{text}");
        }
        let codes = "01234 +4420 12E3 1. 9007199254740993 0.12345678901234567890123 1e-400 1e+999 NA nan -inf 1,5 -";
        for text in codes.split(' ') {
            assert_eq!(parse_faithfully(text, '.'), None, "{text}");
        }
        assert_eq!(["1,5", "1.5"].map(|text| parse_faithfully(text, ',')), [Some(1.5), None]);
    }
}
