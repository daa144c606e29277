//! A point's attributes, kept as the bytes of the `google.protobuf.Struct` that the client sent.

use std::cmp::Ordering;
use std::hash::Hasher;

use super::hash::hasher;
use super::time::Time;
use crate::support::invalid::{Invalid, quoted};
use crate::support::protobuf::{Field, Fields, Malformed};

pub const MAX_BYTES: usize = 64 << 10;
/// Protobuf parsers stop at 100 nested messages, and one level of JSON takes three of them.
pub const MAX_DEPTH: usize = 32;

/// The field numbers of protobuf's own `struct.proto`, which never change.
pub mod field {
    /// The only field of a `Struct`, and of a `ListValue`.
    pub const ITEMS: u64 = 1;
    pub const ENTRY_KEY: u64 = 1;
    pub const ENTRY_VALUE: u64 = 2;
    pub const NULL: u64 = 1;
    pub const NUMBER: u64 = 2;
    pub const TEXT: u64 = 3;
    pub const BOOL: u64 = 4;
    pub const OBJECT: u64 = 5;
    pub const LIST: u64 = 6;
}

/// Stands for `{}`, whose encoding is empty, because an empty blob means no attributes at all.
const EMPTY_OBJECT: &[u8] = &[0];

/// The blob to keep for an encoded struct.
pub fn to_blob(encoded: Option<&[u8]>) -> &[u8] {
    match encoded {
        Some([]) => EMPTY_OBJECT,
        other => other.unwrap_or_default(),
    }
}

pub fn from_blob(blob: &[u8]) -> Option<&[u8]> {
    (!blob.is_empty()).then_some(if blob == EMPTY_OBJECT { &[] } else { blob })
}

/// One JSON value, borrowed from the encoded bytes. Objects and lists are still encoded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Null,
    Number(f64),
    Text(&'a [u8]),
    Bool(bool),
    Object(&'a [u8]),
    List(&'a [u8]),
    /// What a text stands for, in seconds and nanoseconds. It is never stored; see [`Self::instant`].
    Instant(i64, i32),
}

/// The types of values, in the order in which they sort. Only values of one kind compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Null,
    Bool,
    Number,
    Text,
    Object,
    List,
    Instant,
}

impl<'a> Value<'a> {
    /// Reads a `google.protobuf.Value`, which must have exactly one kind.
    #[inline]
    fn parse(encoded: &'a [u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(encoded);
        let value = match fields.next().ok_or(Malformed)?? {
            (field::NULL, Field::Varint(_)) => Self::Null,
            (field::NUMBER, Field::Double(number)) => Self::Number(number),
            (field::TEXT, Field::Bytes(text)) => Self::Text(text),
            (field::BOOL, Field::Varint(flag)) => Self::Bool(flag != 0),
            (field::OBJECT, Field::Bytes(object)) => Self::Object(object),
            (field::LIST, Field::Bytes(list)) => Self::List(list),
            _ => return Err(Malformed),
        };
        fields.0.is_empty().then_some(value).ok_or(Malformed)
    }

    #[inline]
    pub fn kind(self) -> Kind {
        match self {
            Self::Null => Kind::Null,
            Self::Bool(_) => Kind::Bool,
            Self::Number(_) => Kind::Number,
            Self::Text(_) => Kind::Text,
            Self::Object(_) => Kind::Object,
            Self::List(_) => Kind::List,
            Self::Instant(..) => Kind::Instant,
        }
    }

    /// The instant that this value stands for, if it is text that [`Time::parse`] reads.
    #[inline]
    pub fn instant(self) -> Option<Value<'static>> {
        let Self::Text(text) = self else { return None };
        let (seconds, nanos) = Time::parse(text)?.to_parts();
        Some(Value::Instant(seconds, nanos))
    }

    /// Orders values of one kind, except texts that share their first eight bytes, and instants
    /// in one second.
    #[inline]
    pub fn prefix(self) -> u64 {
        match self {
            Self::Bool(flag) => flag.into(),
            Self::Number(number) if number < 0.0 => !number.to_bits(),
            Self::Number(number) => number.to_bits() | 1 << 63,
            Self::Text(text) => {
                u64::from_be_bytes(std::array::from_fn(|at| text.get(at).copied().unwrap_or(0)))
            }
            Self::Instant(seconds, _) => seconds as u64 ^ 1 << 63,
            _ => 0,
        }
    }

    /// By kind, then by value. Text is ordered bytewise, and -0 equals 0. All objects are equal,
    /// and so are all lists.
    #[inline]
    pub fn compare(self, other: Value) -> Ordering {
        match (self, other) {
            (Self::Text(a), Value::Text(b)) => a.cmp(b),
            (Self::Instant(a, a_nanos), Value::Instant(b, b_nanos)) => {
                (a, a_nanos).cmp(&(b, b_nanos))
            }
            _ => (self.kind(), self.prefix()).cmp(&(other.kind(), other.prefix())),
        }
    }

    /// The hash of this value under a key. It is equal for values that compare equal.
    ///
    /// Both go through one hasher. Two hashes that are combined afterwards can cancel out.
    #[inline]
    pub fn hash_with(self, key: &[u8]) -> u64 {
        let mut hasher = hasher();
        hasher.write(key);
        hasher.write_usize(key.len());
        match self {
            Self::Text(text) => hasher.write(text),
            _ => hasher.write_u64(self.prefix()),
        }
        hasher.finish()
    }
}

/// The payloads of a message whose only field repeats.
#[inline]
fn items(encoded: &[u8]) -> impl Iterator<Item = Result<&[u8], Malformed>> {
    Fields(encoded).map(|field| match field? {
        (field::ITEMS, Field::Bytes(item)) => Ok(item),
        _ => Err(Malformed),
    })
}

/// The keys and values of an encoded struct. Nested objects and lists are left unread.
#[inline]
pub fn entries(encoded: &[u8]) -> impl Iterator<Item = Result<(&[u8], Value<'_>), Malformed>> {
    items(encoded).map(|encoded| entry(encoded?))
}

#[inline]
fn entry(encoded: &[u8]) -> Result<(&[u8], Value<'_>), Malformed> {
    let mut key = None;
    let mut value = None;
    for field in Fields(encoded) {
        match field? {
            (field::ENTRY_KEY, Field::Bytes(bytes)) if key.is_none() => key = Some(bytes),
            (field::ENTRY_VALUE, Field::Bytes(bytes)) if value.is_none() => value = Some(bytes),
            _ => return Err(Malformed),
        }
    }
    Ok((key.unwrap_or_default(), Value::parse(value.ok_or(Malformed)?)?))
}

/// One key with its value, as they are encoded.
pub struct StoredEntry<'a> {
    /// The whole field, so [`entries`] yields just this entry from it.
    pub encoded: &'a [u8],
    pub key: &'a [u8],
    pub value: Value<'a>,
}

/// Each field of a checked object or list, whole and as its payload.
#[inline]
fn stored_fields(encoded: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut fields = Fields(encoded);
    std::iter::from_fn(move || {
        let before = fields.0;
        let (field::ITEMS, Field::Bytes(payload)) = fields.next()?.ok()? else { return None };
        Some((&before[..before.len() - fields.0.len()], payload))
    })
}

/// The entries of a stored blob, or of an object in one.
#[inline]
pub fn stored_entries(object: &[u8]) -> impl Iterator<Item = StoredEntry<'_>> {
    stored_fields(object).map_while(|(encoded, payload)| {
        let (key, value) = entry(payload).ok()?;
        Some(StoredEntry { encoded, key, value })
    })
}

/// The items of a list in a stored blob, each after its whole field.
pub fn stored_items(list: &[u8]) -> impl Iterator<Item = (&[u8], Value<'_>)> {
    stored_fields(list).map_while(|(encoded, payload)| Some((encoded, Value::parse(payload).ok()?)))
}

/// The value of one key of a stored object. In protobuf, the last entry of a repeated key wins.
pub fn get<'a>(object: &'a [u8], key: &[u8]) -> Option<Value<'a>> {
    stored_entries(object).filter(|entry| entry.key == key).last().map(|entry| entry.value)
}

/// Shows `visit` every value of a stored object that a filter can reach, with its innermost key.
pub fn for_each_value<'a>(object: &'a [u8], visit: &mut impl FnMut(&'a [u8], Value<'a>)) {
    for StoredEntry { key, value, .. } in stored_entries(object) {
        visit(key, value);
        match value {
            Value::Object(inner) => for_each_value(inner, visit),
            Value::List(list) => stored_items(list).for_each(|(_, item)| visit(key, item)),
            _ => {}
        }
    }
}

/// Sets `out` to a blob as the blob `patch` leaves it: each of its keys replaces the blob's, and its
/// nulls remove theirs.
pub fn merge(blob: &[u8], patch: &[u8], out: &mut Vec<u8>) {
    out.clear();
    if patch.is_empty() {
        return out.extend(blob);
    }
    let mut changes: Vec<_> = stored_entries(patch).collect();
    // The sort is stable, so the last entry of a repeated key comes first and is kept.
    changes.reverse();
    changes.sort_by_key(|entry| entry.key);
    changes.dedup_by_key(|entry| entry.key);
    let is_changed = |key| changes.binary_search_by_key(&key, |entry| entry.key).is_ok();
    for entry in stored_entries(blob).filter(|entry| !is_changed(entry.key)) {
        out.extend(entry.encoded);
    }
    for entry in changes.iter().filter(|entry| entry.value != Value::Null) {
        out.extend(entry.encoded);
    }
    if out.is_empty() {
        out.extend(EMPTY_OBJECT);
    }
}

/// The items of an encoded list.
pub fn list(encoded: &[u8]) -> impl Iterator<Item = Result<Value<'_>, Malformed>> {
    items(encoded).map(|item| Value::parse(item?))
}

/// Checks that an encoded struct is a JSON object that every client can read back.
pub fn check(encoded: &[u8]) -> Result<(), Invalid> {
    if encoded.len() > MAX_BYTES {
        let problem = format!("got {} bytes encoded, expected at most {MAX_BYTES}", encoded.len());
        return Err(Invalid::new("", problem));
    }
    for entry in entries(encoded) {
        let (key, value) = entry.map_err(not_json)?;
        let checked = check_value(Value::Text(key), 1).and_then(|()| check_value(value, 1));
        checked.map_err(|invalid| invalid.within(format_args!("[{}]", quoted(key))))?;
    }
    Ok(())
}

fn check_value(value: Value, depth: usize) -> Result<(), Invalid> {
    let problem = match value {
        Value::Number(number) if !number.is_finite() => {
            format!("got {number}, expected a finite number as in JSON")
        }
        Value::Text(text) if str::from_utf8(text).is_err() => {
            format!("got {}, expected UTF-8", quoted(text))
        }
        Value::Object(_) | Value::List(_) if depth == MAX_DEPTH => {
            format!("got deeper nesting, expected at most {MAX_DEPTH} levels")
        }
        Value::Object(object) => {
            return entries(object).try_for_each(|entry| {
                let (key, value) = entry.map_err(not_json)?;
                check_value(Value::Text(key), depth).and_then(|()| check_value(value, depth + 1))
            });
        }
        Value::List(items) => {
            return list(items)
                .try_for_each(|item| check_value(item.map_err(not_json)?, depth + 1));
        }
        _ => return Ok(()),
    };
    Err(Invalid::new("", problem))
}

fn not_json(_: Malformed) -> Invalid {
    Invalid::new("", "got a malformed value or one with no kind set, expected a JSON object")
}
