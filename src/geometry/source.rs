//! A shape as it was written.

use super::parts::Edges;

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
    pub edges: Edges,
}

impl Source {
    /// With flat edges and no buffer.
    pub fn plain(geometry: Written) -> Self {
        Self { geometry, buffer: 0.0, edges: Edges::Flat }
    }
}
