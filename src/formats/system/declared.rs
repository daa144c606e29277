//! What a file says that its coordinates are, before that is looked up.

use std::rc::Rc;

/// ArcGIS's and other old numbers for Web Mercator.
const WEB_MERCATOR_ALIASES: [u32; 4] = [3785, 102_100, 102_113, 900_913];

/// A coordinate system as it is written in a file. It is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub enum Declared {
    /// A code of EPSG's.
    Code(u32),
    /// WKT, PROJJSON, or a name that is not understood.
    Definition(Rc<str>),
    /// The format has a place for the system, and that is empty.
    Missing,
}

impl Declared {
    pub const WGS_84: Self = Self::Code(4326);

    /// PostGIS and GeoPackage write 0 or -1 for no system.
    pub fn from_code(code: i64) -> Self {
        match u32::try_from(code) {
            Ok(0) | Err(_) => Self::Missing,
            Ok(code) if WEB_MERCATOR_ALIASES.contains(&code) => Self::Code(3857),
            Ok(code) => Self::Code(code),
        }
    }

    /// From a definition, or a name such as `EPSG:2154` or `urn:ogc:def:crs:OGC:1.3:CRS84`.
    pub fn from_text(text: &str) -> Self {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\0');
        if text.is_empty() {
            return Self::Missing;
        }
        if text.contains(['[', '{', '(']) {
            return Self::Definition(text.into());
        }
        // A compound name has the horizontal system first.
        let name = text.to_uppercase().replace("CRS,CRS:", "CRS:");
        let horizontal = name.split([',', '+']).next().unwrap_or_default();
        match horizontal.rsplit([':', '/', '#']).next().unwrap_or_default() {
            "CRS84" | "CRS84H" | "84" => Self::WGS_84,
            "CRS83" => Self::Code(4269),
            "CRS27" => Self::Code(4267),
            last => last.parse().map_or_else(|_| Self::Definition(text.into()), Self::from_code),
        }
    }

    /// Whether it is a code whose definition nigh has.
    pub fn is_known(&self) -> bool {
        matches!(*self, Self::Code(code) if proj_core::lookup_epsg(code).is_some())
    }

    /// By the `SRID=4326;` that PostGIS puts before WKT. It also gives the text after that.
    pub fn before_wkt(text: &str) -> (Option<Self>, &str) {
        let text = text.trim_start();
        let has_srid = text.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("SRID="));
        match text.split_once(';').filter(|_| has_srid) {
            Some((srid, rest)) => (Some(Self::from_text(&srid[5..])), rest),
            None => (None, text),
        }
    }

    /// By the SRID in PostGIS's WKB.
    pub fn in_wkb(bytes: &[u8]) -> Option<Self> {
        const HAS_SRID: u8 = 0x20;
        let code = match *bytes {
            [0, flags, _, _, _, a, b, c, d, ..] if flags & HAS_SRID != 0 => {
                i32::from_be_bytes([a, b, c, d])
            }
            [1, _, _, _, flags, a, b, c, d, ..] if flags & HAS_SRID != 0 => {
                i32::from_le_bytes([a, b, c, d])
            }
            _ => return None,
        };
        Some(Self::from_code(code.into()))
    }
}
