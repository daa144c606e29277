//! An answer in its wire form, into one line of JSON.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use prost::Message;
use prost::encoding::decode_varint;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::schema::Form;
use crate::collection::attributes::{self, Value};
use crate::support::json;
use crate::support::protobuf::{Field, Fields, Malformed, doubles};

/// It ends with a line feed. A field that has its default value is left out.
pub fn to_json(encoded: &[u8], message: &MessageDescriptor) -> Result<String, Malformed> {
    let mut out = String::with_capacity(2 * encoded.len() + 16);
    put_message(&mut out, encoded, message)?;
    out.push('\n');
    Ok(out)
}

/// Adds a comma, unless this is the first item or member.
fn separate(out: &mut String) {
    if !out.ends_with(['[', '{']) {
        out.push(',');
    }
}

fn put_text(out: &mut String, text: &[u8]) -> Result<(), Malformed> {
    *out += &json::string(str::from_utf8(text).map_err(|_| Malformed)?);
    Ok(())
}

fn put_message(
    out: &mut String,
    encoded: &[u8],
    message: &MessageDescriptor,
) -> Result<(), Malformed> {
    let text = match Form::of(message) {
        Form::Struct => return put_any(out, Value::Object(encoded)),
        Form::Timestamp => prost_types::Timestamp::decode(encoded).map(|time| time.to_string()),
        Form::Duration => prost_types::Duration::decode(encoded).map(|time| time.to_string()),
        Form::Fields => return put_fields(out, encoded, message),
    };
    put_text(out, text.map_err(|_| Malformed)?.as_bytes())
}

fn put_fields(
    out: &mut String,
    encoded: &[u8],
    message: &MessageDescriptor,
) -> Result<(), Malformed> {
    let mut all: Vec<_> = Fields(encoded).collect::<Result<_, _>>()?;
    // The items of a repeated field may be apart.
    all.sort_by_key(|(number, _)| *number);
    out.push('{');
    for same in all.chunk_by(|a, b| a.0 == b.0) {
        let (number, last) = same[same.len() - 1];
        let Some(field) = message.get_field(number as u32) else { continue };
        let is_default = match last {
            _ if field.supports_presence() || field.is_list() && !field.is_packed() => false,
            Field::Varint(value) => value == 0,
            Field::Double(value) => value.to_bits() == 0,
            Field::Bytes(bytes) => bytes.is_empty(),
            Field::Fixed32 => false,
        };
        if is_default && same.len() == 1 {
            continue;
        }
        separate(out);
        out.extend(["\"", field.json_name(), "\":"]);
        if field.is_list() {
            out.push('[');
            same.iter().try_for_each(|(_, value)| put_items(out, &field, *value))?;
            out.push(']');
        } else {
            put_value(out, &field.kind(), last)?;
        }
    }
    out.push('}');
    Ok(())
}

/// One item of a list, or a packed run of them.
fn put_items(out: &mut String, field: &FieldDescriptor, value: Field) -> Result<(), Malformed> {
    let kind = field.kind();
    let mut put = |item| {
        separate(out);
        put_value(out, &kind, item)
    };
    match (&kind, value) {
        (Kind::Double | Kind::Sfixed64, Field::Bytes(packed)) => {
            doubles(packed).map(Field::Double).try_for_each(put)
        }
        (Kind::Int32 | Kind::Int64, Field::Bytes(mut packed)) => {
            while !packed.is_empty() {
                put(Field::Varint(decode_varint(&mut packed).map_err(|_| Malformed)?))?;
            }
            Ok(())
        }
        _ => put(value),
    }
}

fn put_value(out: &mut String, kind: &Kind, value: Field) -> Result<(), Malformed> {
    let mut digits = itoa::Buffer::new();
    match (kind, value) {
        (Kind::Double, Field::Double(number)) => put_number(out, number),
        // JavaScript's numbers cannot hold every 64-bit integer.
        (Kind::Sfixed64, Field::Double(bits)) => {
            out.extend(["\"", digits.format(bits.to_bits() as i64), "\""])
        }
        (Kind::Int64, Field::Varint(number)) => {
            out.extend(["\"", digits.format(number as i64), "\""])
        }
        (Kind::Int32, Field::Varint(number)) => *out += digits.format(number as i32),
        (Kind::Bool, Field::Varint(flag)) => *out += if flag == 0 { "false" } else { "true" },
        (Kind::Enum(choices), Field::Varint(number)) => match choices.get_value(number as i32) {
            Some(choice) => out.extend(["\"", choice.name(), "\""]),
            None => *out += digits.format(number as i32),
        },
        (Kind::String, Field::Bytes(text)) => put_text(out, text)?,
        (Kind::Bytes, Field::Bytes(bytes)) => out.extend(["\"", &STANDARD.encode(bytes), "\""]),
        (Kind::Message(message), Field::Bytes(encoded)) => put_message(out, encoded, message)?,
        _ => return Err(Malformed),
    }
    Ok(())
}

fn put_number(out: &mut String, number: f64) {
    match number {
        f64::INFINITY => *out += "\"Infinity\"",
        f64::NEG_INFINITY => *out += "\"-Infinity\"",
        _ if number.is_nan() => *out += "\"NaN\"",
        // Some parsers read "-0" as an integer, and lose its sign.
        0.0 if number.is_sign_negative() => *out += "-0.0",
        _ => *out += &json::number(number),
    }
}

fn put_any(out: &mut String, value: Value) -> Result<(), Malformed> {
    match value {
        Value::Null | Value::Instant(..) => *out += "null",
        Value::Bool(flag) => *out += if flag { "true" } else { "false" },
        Value::Number(number) => put_number(out, number),
        Value::Text(text) => put_text(out, text)?,
        Value::List(encoded) => {
            out.push('[');
            for item in attributes::list(encoded) {
                separate(out);
                put_any(out, item?)?;
            }
            out.push(']');
        }
        Value::Object(encoded) => {
            out.push('{');
            for entry in attributes::entries(encoded) {
                let (key, value) = entry?;
                separate(out);
                put_text(out, key)?;
                out.push(':');
                put_any(out, value)?;
            }
            out.push('}');
        }
    }
    Ok(())
}
