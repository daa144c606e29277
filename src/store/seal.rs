//! The envelope of every stored value. It names itself, so that a salvage can find it without sled.
//!
//! ```text
//! "\xF5ngh"  key length: u8  payload length: u16  key  payload  CRC-32 of all before: u32
//! ```

pub const MARK: &[u8; 4] = b"\xF5ngh";

/// A stored value whose checksum holds.
pub struct Envelope<'a> {
    pub key: &'a [u8],
    pub payload: &'a [u8],
    /// Of the whole envelope.
    pub len: usize,
}

/// The payload is some numbers and then `rest`.
pub fn seal(key: &[u8], numbers: &[u64], rest: &[u8]) -> Vec<u8> {
    let len = 8 * numbers.len() + rest.len();
    let mut value = Vec::with_capacity(11 + key.len() + len);
    value.extend(MARK);
    value.push(key.len() as u8);
    value.extend((len as u16).to_le_bytes());
    value.extend(key);
    value.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
    value.extend(rest);
    value.extend(crc32fast::hash(&value).to_le_bytes());
    value
}

/// The envelope at the start of `bytes`, if one is there whole.
pub fn open(bytes: &[u8]) -> Option<Envelope<'_>> {
    let (&[key_len, low, high], rest) = bytes.strip_prefix(MARK)?.split_first_chunk()?;
    let (key, rest) = rest.split_at_checked(key_len.into())?;
    let (payload, rest) = rest.split_at_checked(u16::from_le_bytes([low, high]).into())?;
    let covered = bytes.len() - rest.len();
    let is_sound = *rest.first_chunk()? == crc32fast::hash(&bytes[..covered]).to_le_bytes();
    is_sound.then_some(Envelope { key, payload, len: covered + 4 })
}

/// The numbers and the rest of a value that was sealed under `key`.
pub fn unseal<'a, const N: usize>(key: &[u8], value: &'a [u8]) -> Option<([u64; N], &'a [u8])> {
    let sealed = open(value).filter(|sealed| sealed.key == key && sealed.len == value.len())?;
    let (numbers, rest) = sealed.payload.split_at_checked(8 * N)?;
    let numbers = numbers.as_chunks().0;
    Some((std::array::from_fn(|at| u64::from_le_bytes(numbers[at])), rest))
}
