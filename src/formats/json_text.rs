//! JSON text that holds no control character, and whose numbers read back as the same doubles.

use prost_types::value::Kind;
use prost_types::{Struct, Value};

use crate::support::terminal::is_control;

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

/// From items that are JSON already.
pub fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", items.into_iter().collect::<Vec<_>>().join(","))
}

/// From values that are JSON already.
pub fn object<'a>(members: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let members = members.into_iter().map(|(key, value)| format!("{}:{value}", string(key)));
    format!("{{{}}}", members.collect::<Vec<_>>().join(","))
}

pub fn members(object: &Struct) -> impl Iterator<Item = (&str, String)> {
    object.fields.iter().map(|(key, member)| (key.as_str(), value(member)))
}

pub fn value(whole: &Value) -> String {
    match &whole.kind {
        None | Some(Kind::NullValue(_)) => "null".into(),
        Some(Kind::BoolValue(flag)) => flag.to_string(),
        Some(Kind::NumberValue(double)) => number(*double),
        Some(Kind::StringValue(text)) => string(text),
        Some(Kind::ListValue(items)) => list(items.values.iter().map(value)),
        Some(Kind::StructValue(inner)) => object(members(inner)),
    }
}

/// Text as itself, and all else as JSON.
pub fn bare(whole: &Value) -> String {
    if let Some(Kind::StringValue(text)) = &whole.kind { text.clone() } else { value(whole) }
}
