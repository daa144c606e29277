//! The protobuf wire format, for the messages that are too hot or too large to go through structs.

use prost::encoding::{decode_varint, encode_varint, encoded_len_varint};

// The wire types, which are the low three bits of a field's key.
const VARINT: u64 = 0;
const FIXED_64: u64 = 1;
const DELIMITED: u64 = 2;
const FIXED_32: u64 = 5;

/// The bytes are not a protobuf message.
#[derive(Debug, thiserror::Error)]
#[error("not valid protobuf")]
pub struct Malformed;

/// The value of one field, by its wire type.
#[derive(Clone, Copy)]
pub enum Field<'a> {
    Varint(u64),
    /// Any field of eight bytes. Its bits are kept, whatever they stand for.
    Double(f64),
    Bytes(&'a [u8]),
    Fixed32,
}

/// The numbered fields of a message. Ends after the first error.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    #[inline]
    fn take(&mut self, len: u64) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..usize::try_from(len).map_err(|_| Malformed)?).ok_or(Malformed)
    }

    #[inline]
    fn varint(&mut self) -> Result<u64, Malformed> {
        decode_varint(&mut self.0).map_err(|_| Malformed)
    }

    #[inline]
    fn field(&mut self) -> Result<(u64, Field<'a>), Malformed> {
        let key = self.varint()?;
        let field = match key & 7 {
            _ if key < 8 => return Err(Malformed),
            VARINT => Field::Varint(self.varint()?),
            FIXED_64 => Field::Double(doubles(self.take(8)?).next().ok_or(Malformed)?),
            DELIMITED => Field::Bytes(self.varint().and_then(|len| self.take(len))?),
            FIXED_32 => self.take(4).map(|_| Field::Fixed32)?,
            _ => return Err(Malformed),
        };
        Ok((key >> 3, field))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<(u64, Field<'a>), Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        let field = self.field();
        if field.is_err() {
            self.0 = &[];
        }
        Some(field)
    }
}

/// Little-endian doubles, one after another.
#[inline]
pub fn doubles(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes.as_chunks().0.iter().map(|&eight| f64::from_le_bytes(eight))
}

/// The key of a field with a number below 16, which is one byte.
#[inline]
fn key(number: u64, wire_type: u64) -> u8 {
    debug_assert!(number < 16);
    (number << 3 | wire_type) as u8
}

/// The encoded size of a length-delimited field with a number below 16.
#[inline]
pub fn delimited_len(len: usize) -> usize {
    1 + encoded_len_varint(len as u64) + len
}

/// Starts a length-delimited field with a number below 16.
#[inline]
pub fn put_header(out: &mut Vec<u8>, number: u64, len: usize) {
    if len < 128 {
        out.extend_from_slice(&[key(number, DELIMITED), len as u8]);
    } else {
        out.push(key(number, DELIMITED));
        encode_varint(len as u64, out);
    }
}

#[inline]
pub fn put_bytes(out: &mut Vec<u8>, number: u64, bytes: &[u8]) {
    put_header(out, number, bytes.len());
    out.extend_from_slice(bytes);
}

#[inline]
pub fn put_varint(out: &mut Vec<u8>, number: u64, value: u64) {
    out.push(key(number, VARINT));
    encode_varint(value, out);
}

#[inline]
pub fn put_double(out: &mut Vec<u8>, number: u64, value: f64) {
    out.push(key(number, FIXED_64));
    out.extend_from_slice(&value.to_le_bytes());
}
