//! Telling how a shape in a file is written. The server parses it.

use anyhow::{Result, ensure};

/// A shape as it was written.
#[derive(Debug, PartialEq)]
pub enum Written {
    GeoJson(String),
    Wkt(String),
    Wkb(Vec<u8>),
}

/// Goes by the content. Well-known binary may be in hexadecimal, as PostGIS prints it.
pub fn recognize(bytes: Vec<u8>) -> Result<Written> {
    // The byte order, and then a type below 65,536, with any flags above it.
    if let [0, _, 0, _, 1..=255, ..] | [1, 1..=255, _, 0, ..] = bytes[..] {
        return Ok(Written::Wkb(bytes));
    }
    let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
    let content = text.trim();
    ensure!(!content.is_empty(), "it is empty; expected GeoJSON, WKT or WKB");
    if content.starts_with('{') {
        // Only the names in its properties can be in another encoding, and nothing reads those.
        return Ok(Written::GeoJson(text.into()));
    }
    ensure!(!is_damaged && !content.contains('\0'), "it is not GeoJSON, WKT or WKB");
    Ok(from_hex(content).map_or_else(|| Written::Wkt(text.as_ref().into()), Written::Wkb))
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let (pairs, odd) = text.trim_start_matches("\\x").as_bytes().as_chunks::<2>();
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let bytes = pairs.iter().map(|&[high, low]| Some((digit(high)? * 16 + digit(low)?) as u8));
    bytes.collect::<Option<_>>().filter(|_| odd.is_empty())
}
