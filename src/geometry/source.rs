//! A shape as it was written.

/// The text or the bytes of a geometry, not yet parsed.
#[derive(Clone, Debug, PartialEq)]
pub enum Written {
    GeoJson(String),
    Wkt(String),
    Wkb(Vec<u8>),
}

impl Written {
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::GeoJson(text) | Self::Wkt(text) => text.as_bytes(),
            Self::Wkb(bytes) => bytes,
        }
    }
}

/// All that a shape is made from.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub geometry: Written,
    pub buffer: f64,
}
