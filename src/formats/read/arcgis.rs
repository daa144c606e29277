//! The geometries of ArcGIS's JSON, as the shapes of zones.

use super::outline::{self, Line};
use super::row::{Cell, member};
use crate::geometry::{Vertex, Written};

pub fn to_shape(geometry: &[(String, Cell)]) -> Result<Written, String> {
    let get = |name| member(geometry, name);
    let number = |name| get(name).and_then(Cell::number);
    if let Some(rings) = get("rings") {
        return Ok(outline::rings(list_of(rings, to_line)?));
    }
    if let Some(paths) = get("paths") {
        return Ok(outline::lines(&list_of(paths, to_line)?));
    }
    if let Some(points) = get("points") {
        return Ok(outline::points(&to_line(points)?));
    }
    if let (Some(x), Some(y)) = (number("x"), number("y")) {
        return Ok(outline::points(&[[x, y]]));
    }
    if let [Some(west), Some(south), Some(east), Some(north)] =
        ["xmin", "ymin", "xmax", "ymax"].map(number)
    {
        let ring = vec![[west, south], [east, south], [east, north], [west, north], [west, south]];
        return Ok(outline::polygons(&[vec![ring]]));
    }
    if get("curveRings").or(get("curvePaths")).is_some() {
        return Err(
            "curves are not supported; query the service with returnTrueCurves=false".into()
        );
    }
    Err("expected a GeoJSON geometry with a type, or ArcGIS's rings, paths or points".into())
}

fn list_of<T>(cell: &Cell, read: fn(&Cell) -> Result<T, String>) -> Result<Vec<T>, String> {
    match cell {
        Cell::List(items) => items.iter().map(read).collect(),
        other => Err(format!("got {}, expected a list", other.shown())),
    }
}

fn to_line(cell: &Cell) -> Result<Line, String> {
    list_of(cell, to_vertex)
}

/// A height and a measure are ignored.
fn to_vertex(cell: &Cell) -> Result<Vertex, String> {
    if let Cell::List(values) = cell
        && let [x, y, ..] = &values[..]
        && let (Some(x), Some(y)) = (x.number(), y.number())
    {
        return Ok([x, y]);
    }
    Err("expected a position of 2 or more numbers".into())
}
