//! Attributes and rows as JSON text.

use prost_types::value::Kind;
use prost_types::{Struct, Value};

pub use crate::support::json::{number, string};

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

pub fn attributes(whole: &Struct) -> String {
    object(members(whole))
}

pub fn value(whole: &Value) -> String {
    match &whole.kind {
        None | Some(Kind::NullValue(_)) => "null".into(),
        Some(Kind::BoolValue(flag)) => flag.to_string(),
        Some(Kind::NumberValue(double)) => number(*double),
        Some(Kind::StringValue(text)) => string(text),
        Some(Kind::ListValue(items)) => list(items.values.iter().map(value)),
        Some(Kind::StructValue(inner)) => attributes(inner),
    }
}

/// Text as itself, and all else as JSON.
pub fn bare(whole: &Value) -> String {
    if let Some(Kind::StringValue(text)) = &whole.kind { text.clone() } else { value(whole) }
}
