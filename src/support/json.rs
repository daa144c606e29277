//! JSON text that holds no control character, and whose numbers read back as the same doubles.

use super::terminal::is_control;

/// The shortest that gives the same double. An integer too large to be exact gets an exponent.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 | 1e-5..9e15 => value.to_string(),
        ..1.0 => format!("{value:e}"),
        _ => format!("{value:e}").replace('e', "e+"),
    }
}

pub fn string(text: &str) -> String {
    let literal = serde_json::Value::from(text).to_string();
    if !literal.contains(is_control) {
        return literal;
    }
    literal
        .chars()
        .map(|c| if is_control(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() })
        .collect()
}
