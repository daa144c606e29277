//! A request in JSON, into its wire form.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use prost::Message;
use prost::encoding::encode_varint;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::schema::Form;
use crate::collection::Time;
use crate::collection::attributes::{self, field};
use crate::server::wire::memory::MAX_REQUEST_BYTES;
use crate::support::invalid::{Invalid, quoted};
use crate::support::protobuf::{put_bytes, put_double, put_header, put_varint};

/// That of attributes, and of the messages around them.
const MAX_DEPTH: usize = attributes::MAX_DEPTH + 4;
/// Of one step of a path in an error.
const MAX_STEP_CHARS: usize = 64;

/// An error names the field, as the JSON spelled it.
pub fn to_wire(text: &[u8], message: &MessageDescriptor) -> Result<Vec<u8>, Invalid> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    if depth(text) > MAX_DEPTH {
        return Err(Invalid::new("request", format!("it nests more than {MAX_DEPTH} levels")));
    }
    let mut output = Output::default();
    let mut parser = serde_json::Deserializer::from_slice(text);
    let reader = Reader { output: &mut output, wanted: Wanted::Request(message) };
    let Err(error) = reader.deserialize(&mut parser).and_then(|()| parser.end()) else {
        return Ok(output.bytes);
    };
    let invalid = if error.is_data() {
        Invalid::new("", error)
    } else {
        Invalid::new("", format!("it is not valid JSON: {error}"))
    };
    let located = output.failed_at.into_iter().fold(invalid, Invalid::within);
    Err(if located.field().is_empty() { located.within("request") } else { located })
}

/// How deep its brackets go, outside strings.
fn depth(text: &[u8]) -> usize {
    let mut depth = 0usize;
    let mut deepest = 0;
    let mut is_in_string = false;
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match (byte, is_in_string) {
            (b'"', _) => is_in_string = !is_in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

#[derive(Default)]
struct Output {
    bytes: Vec<u8>,
    /// After an error, the steps of the path to it, from the last to the first.
    failed_at: Vec<String>,
}

impl Output {
    /// Makes all that was written since `start` the content of a field.
    fn wrap(&mut self, start: usize, number: u64) {
        let end = self.bytes.len();
        put_header(&mut self.bytes, number, end - start);
        let header = self.bytes.len() - end;
        self.bytes[start..].rotate_right(header);
    }

    fn note_step(&mut self, step: &str) {
        self.failed_at.push(step.escape_debug().take(MAX_STEP_CHARS).collect());
    }
}

/// What the next JSON value has to be.
#[derive(Clone, Copy)]
enum Wanted<'a> {
    Request(&'a MessageDescriptor),
    /// A whole field, which null leaves unset.
    Field(&'a FieldDescriptor),
    /// One item of a repeated field.
    Item(&'a FieldDescriptor),
    /// Anything, as a `google.protobuf.Value`.
    Any,
}

/// A JSON value that is not a list or an object.
#[derive(Clone, Copy)]
enum Scalar<'a> {
    Null,
    Bool(bool),
    Integer(i128),
    Float(f64),
    Text(&'a str),
}

impl fmt::Display for Scalar<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Null => write!(out, "null"),
            Self::Bool(flag) => write!(out, "{flag}"),
            Self::Integer(number) => write!(out, "{number}"),
            Self::Float(number) => write!(out, "{number:?}"),
            Self::Text(text) => write!(out, "{}", quoted(text)),
        }
    }
}

impl<'a> Scalar<'a> {
    fn text(self) -> Option<&'a str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    fn double(self) -> Option<f64> {
        match self {
            Self::Integer(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            _ => self.text()?.parse().ok(),
        }
    }

    fn integer<T: TryFrom<i128>>(self) -> Option<T> {
        let whole = match self {
            Self::Integer(number) => Some(number),
            _ => self.text().and_then(|text| text.parse().ok()),
        };
        let from_float =
            || self.double().filter(|number| number.fract() == 0.0).map(|it| it as i128);
        whole.or_else(from_float)?.try_into().ok()
    }
}

/// Appends one JSON value to the output.
struct Reader<'a> {
    output: &'a mut Output,
    wanted: Wanted<'a>,
}

impl Reader<'_> {
    fn refuse<E: de::Error>(&self, got: impl fmt::Display) -> E {
        E::custom(format_args!("got {got}, expected {}", self as &dyn de::Expected))
    }

    /// The field, if one value of its type is wanted.
    fn single(&self) -> Option<&FieldDescriptor> {
        match self.wanted {
            Wanted::Field(field) if !field.is_list() => Some(field),
            Wanted::Item(field) => Some(field),
            _ => None,
        }
    }

    fn scalar<E: de::Error>(self, value: Scalar) -> Result<(), E> {
        let out = &mut self.output.bytes;
        let written = match (self.wanted, value) {
            (Wanted::Field(_), Scalar::Null) => Some(()),
            (Wanted::Field(field), _) if field.is_list() => None,
            (Wanted::Field(field) | Wanted::Item(field), _) => put_field(out, field, value),
            (Wanted::Any, _) => put_any(out, value),
            (Wanted::Request(_), _) => None,
        };
        written.ok_or_else(|| self.refuse(value))
    }
}

/// The items of a packed field have no keys of their own.
fn put_field(out: &mut Vec<u8>, field: &FieldDescriptor, value: Scalar) -> Option<()> {
    let number = field.number().into();
    let varint = |out: &mut Vec<u8>, value: i64| {
        if field.is_list() {
            encode_varint(value as u64, out)
        } else {
            put_varint(out, number, value as u64)
        }
    };
    let fixed = |out: &mut Vec<u8>, bits: u64| {
        if field.is_list() {
            out.extend(bits.to_le_bytes())
        } else {
            put_double(out, number, f64::from_bits(bits))
        }
    };
    match (field.kind(), value) {
        (Kind::Double, _) => fixed(out, value.double()?.to_bits()),
        (Kind::Sfixed64, _) => fixed(out, value.integer::<i64>()? as u64),
        (Kind::Int64, _) => varint(out, value.integer()?),
        (Kind::Bool, Scalar::Bool(flag)) => varint(out, flag.into()),
        (Kind::Enum(choices), Scalar::Text(name)) => {
            varint(out, choices.get_value_by_name(name)?.number().into())
        }
        (Kind::Int32 | Kind::Enum(_), _) => varint(out, value.integer::<i32>()?.into()),
        (Kind::String, Scalar::Text(text)) => put_bytes(out, number, text.as_bytes()),
        (Kind::Bytes, Scalar::Text(text)) => {
            let standard = text.trim_end_matches('=').replace('-', "+").replace('_', "/");
            put_bytes(out, number, &STANDARD_NO_PAD.decode(standard).ok()?);
        }
        (Kind::Message(message), Scalar::Text(text)) => {
            let encoded = match Form::of(&message) {
                Form::Duration => text.parse::<prost_types::Duration>().ok()?.encode_to_vec(),
                Form::Timestamp => {
                    let (seconds, nanos) = Time::parse(text.as_bytes())?.to_parts();
                    prost_types::Timestamp { seconds, nanos }.encode_to_vec()
                }
                Form::Fields | Form::Struct => return None,
            };
            put_bytes(out, number, &encoded);
        }
        _ => return None,
    }
    Some(())
}

/// Refuses an integer that would not come back as it was written.
fn put_any(out: &mut Vec<u8>, value: Scalar) -> Option<()> {
    match value {
        Scalar::Null => put_varint(out, field::NULL, 0),
        Scalar::Bool(flag) => put_varint(out, field::BOOL, flag.into()),
        Scalar::Text(text) => put_bytes(out, field::TEXT, text.as_bytes()),
        Scalar::Float(number) => put_double(out, field::NUMBER, number),
        Scalar::Integer(whole) => {
            let number = whole as f64;
            let is_kept = number as i128 == whole || number.to_string() == whole.to_string();
            is_kept.then(|| put_double(out, field::NUMBER, number))?;
        }
    }
    Some(())
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        if self.output.bytes.len() > MAX_REQUEST_BYTES {
            let problem = "the request passes 16 MiB as protobuf here; split it into smaller ones";
            return Err(de::Error::custom(problem));
        }
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Reader<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let expected = match (self.wanted, self.single().map(FieldDescriptor::kind)) {
            (Wanted::Request(_), _) => "an object",
            (Wanted::Any, _) => "a number that a double holds; send it as text",
            (_, None) => "a list",
            (_, Some(Kind::Double)) => "a number",
            (_, Some(Kind::Int32)) => "a 32-bit integer",
            (_, Some(Kind::Bool)) => "true or false",
            (_, Some(Kind::String)) => "text in double quotes",
            (_, Some(Kind::Bytes)) => "base64 text",
            (_, Some(Kind::Enum(choices))) => {
                let names: Vec<_> =
                    choices.values().skip(1).map(|it| it.name().to_owned()).collect();
                return write!(out, "one of {}", names.join(", "));
            }
            (_, Some(Kind::Message(message))) => match Form::of(&message) {
                Form::Fields | Form::Struct => "an object",
                Form::Timestamp => "a time such as \"2026-01-01T08:30:00Z\"",
                Form::Duration => "seconds such as \"1.5s\"",
            },
            (_, Some(_)) => "a 64-bit integer",
        };
        out.write_str(expected)
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.scalar(Scalar::Null)
    }

    fn visit_bool<E: de::Error>(self, flag: bool) -> Result<(), E> {
        self.scalar(Scalar::Bool(flag))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<(), E> {
        self.scalar(Scalar::Integer(number.into()))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<(), E> {
        self.scalar(Scalar::Integer(number.into()))
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<(), E> {
        self.scalar(Scalar::Float(number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.scalar(Scalar::Text(text))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let (wanted, wrapper) = match self.wanted {
            Wanted::Any => (Wanted::Any, Some(field::LIST)),
            Wanted::Field(list) if list.is_list() => {
                (Wanted::Item(list), list.is_packed().then(|| list.number().into()))
            }
            _ => return Err(self.refuse("a list")),
        };
        let output = self.output;
        let start = output.bytes.len();
        for index in 0.. {
            let item_start = output.bytes.len();
            let item = items.next_element_seed(Reader { output, wanted });
            if item.inspect_err(|_| output.note_step(&format!("[{index}]")))?.is_none() {
                break;
            }
            if let Wanted::Any = wanted {
                output.wrap(item_start, field::ITEMS);
            }
        }
        wrapper.into_iter().for_each(|number| output.wrap(start, number));
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<(), A::Error> {
        let start = self.output.bytes.len();
        let single = self.single().map(|field| (field.kind(), field.number().into()));
        let number = match (self.wanted, single) {
            (Wanted::Request(message), _) => return read_fields(self.output, message, members),
            (Wanted::Any, _) => read_struct(self.output, members).map(|()| field::OBJECT)?,
            (_, Some((Kind::Message(message), number))) => match Form::of(&message) {
                Form::Fields => read_fields(self.output, &message, members).map(|()| number)?,
                Form::Struct => read_struct(self.output, members).map(|()| number)?,
                Form::Timestamp | Form::Duration => return Err(self.refuse("an object")),
            },
            _ => return Err(self.refuse("an object")),
        };
        self.output.wrap(start, number);
        Ok(())
    }
}

fn read_struct<'de, A: MapAccess<'de>>(
    output: &mut Output,
    mut members: A,
) -> Result<(), A::Error> {
    while let Some(key) = members.next_key::<String>()? {
        let start = output.bytes.len();
        put_bytes(&mut output.bytes, field::ENTRY_KEY, key.as_bytes());
        let value_start = output.bytes.len();
        let value = members.next_value_seed(Reader { output, wanted: Wanted::Any });
        value.inspect_err(|_| output.note_step(&key))?;
        output.wrap(value_start, field::ENTRY_VALUE);
        output.wrap(start, field::ITEMS);
    }
    Ok(())
}

fn read_fields<'de, A: MapAccess<'de>>(
    output: &mut Output,
    message: &MessageDescriptor,
    mut members: A,
) -> Result<(), A::Error> {
    let mut given: Vec<FieldDescriptor> = Vec::new();
    while let Some(name) = members.next_key::<String>()? {
        let start = output.bytes.len();
        let mut read = || {
            let known =
                message.get_field_by_json_name(&name).or_else(|| message.get_field_by_name(&name));
            let field = known.ok_or_else(|| de::Error::custom(unknown_field(message)))?;
            members.next_value_seed(Reader { output, wanted: Wanted::Field(&field) })?;
            if output.bytes.len() == start {
                return Ok(());
            }
            let oneof = field.containing_oneof();
            let clashes = |other: &&FieldDescriptor| {
                **other == field || oneof.is_some() && other.containing_oneof() == oneof
            };
            if let Some(other) = given.iter().find(clashes) {
                let problem =
                    format!("got this after {}, expected only one of them", other.json_name());
                return Err(de::Error::custom(problem));
            }
            given.push(field);
            Ok(())
        };
        read().inspect_err(|_: &A::Error| {
            output.note_step(if name.is_empty() { "(no name)" } else { &name })
        })?;
    }
    Ok(())
}

fn unknown_field(message: &MessageDescriptor) -> String {
    let names: Vec<_> = message.fields().map(|field| field.json_name().to_owned()).collect();
    let known = if names.is_empty() { "none".into() } else { names.join(", ") };
    format!("{} has no such field; it has {known}", message.name())
}
