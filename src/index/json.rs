//! JSON objects to and from the encoding in which the engine keeps attributes.

use serde_json::{Map, Number, Value};

use crate::collection::attributes::{self, MAX_DEPTH, field};
use crate::support::invalid::{Invalid, quoted};
use crate::support::protobuf::{put_bytes, put_double, put_varint};

pub fn encode_object(object: &Map<String, Value>) -> Result<Vec<u8>, Invalid> {
    encode_entries(object, 1)
}

fn encode_entries(object: &Map<String, Value>, depth: usize) -> Result<Vec<u8>, Invalid> {
    let mut out = Vec::new();
    for (key, value) in object {
        let within = |invalid: Invalid| invalid.within(format_args!("[{}]", quoted(key)));
        let mut entry = Vec::new();
        put_bytes(&mut entry, field::ENTRY_KEY, key.as_bytes());
        put_bytes(&mut entry, field::ENTRY_VALUE, &encode_value(value, depth).map_err(within)?);
        put_bytes(&mut out, field::ITEMS, &entry);
    }
    Ok(out)
}

fn encode_value(value: &Value, depth: usize) -> Result<Vec<u8>, Invalid> {
    let mut out = Vec::new();
    match value {
        Value::Null => put_varint(&mut out, field::NULL, 0),
        Value::Bool(flag) => put_varint(&mut out, field::BOOL, u64::from(*flag)),
        Value::Number(number) => put_double(&mut out, field::NUMBER, exact_double(number)?),
        Value::String(text) => put_bytes(&mut out, field::TEXT, text.as_bytes()),
        _ if depth == MAX_DEPTH => {
            let problem = format!("got deeper nesting, expected at most {MAX_DEPTH} levels");
            return Err(Invalid::new("", problem));
        }
        Value::Object(inner) => {
            put_bytes(&mut out, field::OBJECT, &encode_entries(inner, depth + 1)?)
        }
        Value::Array(items) => {
            let mut list = Vec::new();
            for item in items {
                put_bytes(&mut list, field::ITEMS, &encode_value(item, depth + 1)?);
            }
            put_bytes(&mut out, field::LIST, &list);
        }
    }
    Ok(out)
}

fn exact_double(number: &Number) -> Result<f64, Invalid> {
    let is_exact = |double: &f64| number.as_i128().is_none_or(|whole| whole == *double as i128);
    number.as_f64().filter(is_exact).ok_or_else(|| {
        Invalid::new(
            "",
            format!("got {number}, expected a number that an f64 holds exactly, or text"),
        )
    })
}

/// `encoded` has been checked, so nothing in it is skipped.
pub fn decode_object(encoded: &[u8]) -> Map<String, Value> {
    let entries = attributes::entries(encoded).flatten();
    entries.map(|(key, value)| (String::from_utf8_lossy(key).into(), decode_value(value))).collect()
}

fn decode_value(value: attributes::Value) -> Value {
    use attributes::Value as Encoded;
    match value {
        Encoded::Null | Encoded::Instant(..) => Value::Null,
        Encoded::Bool(flag) => flag.into(),
        Encoded::Number(number) => decode_number(number),
        Encoded::Text(text) => String::from_utf8_lossy(text).into(),
        Encoded::Object(object) => decode_object(object).into(),
        Encoded::List(items) => attributes::list(items).flatten().map(decode_value).collect(),
    }
}

/// A whole number becomes an integer, since serde_json does not take 4 and 4.0 to be equal.
fn decode_number(number: f64) -> Value {
    let whole = Number::from_i128(number as i128).filter(|_| number.fract() == 0.0);
    whole.map_or_else(|| number.into(), Value::Number)
}
