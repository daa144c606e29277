//! Making a zone's GeoJSON of the vertices that Shapefiles, ArcGIS and KML hold.

use serde_json::json;

use crate::geometry::Written;
use crate::geometry::holes::polygons_of;

pub type Line = Vec<[f64; 2]>;

fn geometry<T: serde::Serialize>(kind: &str, parts: &[T]) -> Written {
    let geometry = match parts {
        [only] => json!({ "type": kind, "coordinates": only }),
        _ => json!({ "type": format!("Multi{kind}"), "coordinates": parts }),
    };
    Written::GeoJson(geometry.to_string())
}

pub fn points(points: &[[f64; 2]]) -> Written {
    geometry("Point", points)
}

pub fn lines(lines: &[Line]) -> Written {
    geometry("LineString", lines)
}

/// Each polygon is its outer ring and then its holes.
pub fn polygons(polygons: &[Vec<Line>]) -> Written {
    geometry("Polygon", polygons)
}

/// From rings in any order, of which the clockwise ones are outlines.
pub fn rings(rings: Vec<Line>) -> Written {
    polygons(&polygons_of(rings))
}
