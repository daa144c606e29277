//! Shapes in files: telling how one is written, and writing one in another form.

use anyhow::{Result, anyhow, ensure};

use super::json_text as json;
use super::system::Placement;
use crate::geometry::{Edges, Part, Source, Vertex, Written, read};
use crate::kdtree::{Metric, Schema};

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

/// Whether a cell of a table starts as WKT, GeoJSON or hexadecimal WKB does.
pub fn seems_shape(cell: &str) -> bool {
    const STARTS: [&str; 6] = ["POLYGON", "MULTI", "LINESTRING", "POINT", "GEOMETRYC", "SRID="];
    let cell = cell.trim();
    let start = cell.chars().take(10).collect::<String>().to_uppercase();
    let is_wkt = STARTS.iter().any(|it| start.starts_with(it)) && cell.contains('(');
    let is_geojson = cell.starts_with('{') && cell.contains("\"coordinates\"");
    let is_hex = cell.len() >= 42 && cell.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_wkt || is_geojson || is_hex && (cell.starts_with("00") || cell.starts_with("01"))
}

/// Whether it also ends as one does, which it does not if the wrong delimiter has cut it.
pub fn seems_whole_shape(cell: &str) -> bool {
    let is_balanced = cell.matches(['(', '{']).count() == cell.matches([')', '}']).count();
    let is_closed = !cell.contains(['(', '{']) || cell.trim_end().ends_with([')', '}']);
    seems_shape(cell) && is_balanced && is_closed
}

pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    let (pairs, odd) = text.trim_start_matches("\\x").as_bytes().as_chunks::<2>();
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let bytes = pairs.iter().map(|&[high, low]| Some((digit(high)? * 16 + digit(low)?) as u8));
    bytes.collect::<Option<_>>().filter(|_| odd.is_empty())
}

/// Its parts, whatever their coordinates mean.
pub fn parts(geometry: &Written) -> Result<Vec<Part>> {
    Ok(read::parts(geometry, Schema::new(2, Metric::Euclidean)?)?)
}

/// Well-known binary, which is the shortest form and keeps every bit.
pub fn to_wkb(parts: &[Part]) -> Written {
    const POINT: u32 = 1;
    const LINE: u32 = 2;
    const POLYGON: u32 = 3;
    const MULTIPOLYGON: u32 = 6;
    const COLLECTION: u32 = 7;
    fn start(out: &mut Vec<u8>, kind: u32) {
        out.push(1);
        out.extend(kind.to_le_bytes());
    }
    fn put_chain(out: &mut Vec<u8>, chain: &[Vertex]) {
        out.extend((chain.len() as u32).to_le_bytes());
        out.extend(chain.as_flattened().iter().flat_map(|value| value.to_le_bytes()));
    }

    let mut out = Vec::new();
    if parts.len() != 1 {
        let are_polygons = parts.iter().all(|part| matches!(part, Part::Polygon(_)));
        start(&mut out, if are_polygons { MULTIPOLYGON } else { COLLECTION });
        out.extend((parts.len() as u32).to_le_bytes());
    }
    for part in parts {
        match part {
            Part::Polygon(rings) => {
                start(&mut out, POLYGON);
                out.extend((rings.len() as u32).to_le_bytes());
                rings.iter().for_each(|ring| put_chain(&mut out, ring));
            }
            Part::Line(line) if line[..] == [line[0]; 2] => {
                start(&mut out, POINT);
                out.extend(line[0].iter().flat_map(|value| value.to_le_bytes()));
            }
            Part::Line(line) => {
                start(&mut out, LINE);
                put_chain(&mut out, line);
            }
        }
    }
    Written::Wkb(out)
}

/// Reprojects a shape if it needs that, and rewrites a long text as WKB so that it fits in a request.
pub fn prepare_to_send(source: Source, placement: &Placement) -> Result<Source> {
    const LONG_TEXT_BYTES: usize = 8 << 20;
    if let Some(reprojection) = &placement.reprojection {
        let (parts, edges) =
            reprojection.shape(&parts(&source.geometry)?).map_err(|problem| anyhow!(problem))?;
        let edges = if edges == Edges::GreatCircles { edges } else { source.edges };
        return Ok(Source { geometry: to_wkb(&parts), edges, ..source });
    }
    if source.geometry.bytes().len() > LONG_TEXT_BYTES {
        return Ok(Source { geometry: to_wkb(&parts(&source.geometry)?), ..source });
    }
    Ok(source)
}

/// One of the ways of writing geometries as text.
struct Syntax {
    vertex: fn(Vertex) -> String,
    list: fn(Vec<String>) -> String,
    /// From the name of a type, as GeoJSON spells it, and a list.
    geometry: fn(&str, String) -> String,
}

impl Syntax {
    fn write(&self, parts: &[Part]) -> String {
        let chain =
            |chain: &Vec<Vertex>| (self.list)(chain.iter().copied().map(self.vertex).collect());
        let rings = |part: &Part| (self.list)(part.chains().iter().map(chain).collect());
        let one = |part: &Part| match part {
            Part::Polygon(_) => (self.geometry)("Polygon", rings(part)),
            Part::Line(line) if line[..] == [line[0]; 2] => {
                (self.geometry)("Point", (self.vertex)(line[0]))
            }
            Part::Line(line) => (self.geometry)("LineString", chain(line)),
        };
        match parts {
            [only] => one(only),
            [_, ..] if parts.iter().all(|part| matches!(part, Part::Polygon(_))) => {
                (self.geometry)("MultiPolygon", (self.list)(parts.iter().map(rings).collect()))
            }
            _ => {
                (self.geometry)("GeometryCollection", (self.list)(parts.iter().map(one).collect()))
            }
        }
    }
}

/// A GeoJSON geometry with the same points, in two dimensions.
pub fn to_geojson(geometry: &Written) -> Result<String> {
    let syntax = Syntax {
        vertex: |vertex| json::list(vertex.map(json::number)),
        list: json::list,
        geometry: |name, list| {
            let key = if name == "GeometryCollection" { "geometries" } else { "coordinates" };
            json::object([("type", json::string(name)), (key, list)])
        },
    };
    Ok(syntax.write(&parts(geometry)?))
}

/// Well-known text with the same points, in two dimensions.
pub fn to_wkt(geometry: &Written) -> Result<String> {
    let syntax = Syntax {
        vertex: |vertex| vertex.map(json::number).join(" "),
        list: |items| {
            if items.is_empty() { "EMPTY".into() } else { format!("({})", items.join(", ")) }
        },
        geometry: |name, list| match name {
            "Point" => format!("POINT ({list})"),
            _ => format!("{} {list}", name.to_uppercase()),
        },
    };
    Ok(syntax.write(&parts(geometry)?))
}
