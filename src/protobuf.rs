//! The protobuf wire format, for the messages that are too hot or too large to go through structs.

use prost::encoding::{decode_varint, encode_varint, encoded_len_varint};

#[derive(Debug, thiserror::Error)]
#[error("not valid protobuf")]
pub struct Malformed;

#[derive(Clone, Copy)]
pub enum Field<'a> {
    Varint(u64),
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
            0 => Field::Varint(self.varint()?),
            1 => Field::Double(doubles(self.take(8)?).next().ok_or(Malformed)?),
            2 => Field::Bytes(self.varint().and_then(|len| self.take(len))?),
            5 => self.take(4).map(|_| Field::Fixed32)?,
            _ => return Err(Malformed),
        };
        Ok((key >> 3, field))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<(u64, Field<'a>), Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        (!self.0.is_empty()).then(|| self.field().inspect_err(|_| self.0 = &[]))
    }
}

/// Little-endian doubles, one after another.
#[inline]
pub fn doubles(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes.as_chunks().0.iter().map(|&eight| f64::from_le_bytes(eight))
}

/// The encoded size of a length-delimited field with a number below 16.
#[inline]
pub fn delimited_len(len: usize) -> usize {
    1 + encoded_len_varint(len as u64) + len
}

/// Starts a length-delimited field with a number below 16.
#[inline]
pub fn put_header(out: &mut Vec<u8>, number: u8, len: usize) {
    if len < 128 {
        out.extend_from_slice(&[number << 3 | 2, len as u8]);
    } else {
        out.push(number << 3 | 2);
        encode_varint(len as u64, out);
    }
}

#[inline]
pub fn put_bytes(out: &mut Vec<u8>, number: u8, bytes: &[u8]) {
    put_header(out, number, bytes.len());
    out.extend_from_slice(bytes);
}

#[inline]
pub fn put_varint(out: &mut Vec<u8>, number: u8, value: u64) {
    out.push(number << 3);
    encode_varint(value, out);
}

#[inline]
pub fn put_double(out: &mut Vec<u8>, number: u8, value: f64) {
    out.push(number << 3 | 1);
    out.extend_from_slice(&value.to_le_bytes());
}
