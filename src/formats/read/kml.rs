//! KML: placemarks and the points of their tracks, with their names and extended data.

use std::io::BufRead;

use anyhow::Result;

use super::outline::{self, Line};
use super::row::{Cell, Columns, Each, Kind, Problem, Row, Wanted, not_a_point};
use super::xml::{self, Element};
use crate::formats::numbers;
use crate::formats::system::Declared;
use crate::geometry::Written;
use crate::support::invalid::quoted;

const GEOMETRIES: [&str; 6] = ["Point", "LineString", "LinearRing", "Polygon", "Track", "Model"];

pub fn read(text: impl BufRead, wanted: Wanted, each: Each) -> Result<()> {
    let mut columns = Columns::default();
    let mut number = 0;
    xml::for_each(text, &["Placemark"], |placemark, around| {
        let parts = geometries(&placemark);
        let tracks: Vec<_> = parts.iter().filter(|part| part.name == "Track").collect();
        if wanted == Wanted::Shapes || tracks.is_empty() || tracks.len() < parts.len() {
            number += 1;
            let row = to_row(&parts, wanted, &mut columns);
            return each(number, row.map(|row| with_data(row, &placemark, around, &mut columns)));
        }
        for track in tracks {
            let mut lists = lists_of(track);
            for position in track.all("coord") {
                let mut row = point_row(words(&position.text), &mut columns);
                for (name, values) in &mut lists {
                    let value = values.next().filter(|text| !text.is_empty());
                    columns.add_once(&mut row, name, value.map(|text| Cell::Written(text.into())));
                }
                if has_fix(&position) {
                    number += 1;
                    each(number, Ok(with_data(row, &placemark, around, &mut columns)))?;
                }
            }
        }
        Ok(())
    })
}

/// A track's times, and each list of its extended data. They have a value for each of its points.
fn lists_of(track: &Element) -> Vec<(&str, std::vec::IntoIter<&str>)> {
    fn texts<'a>(parent: &'a Element, name: &'a str) -> std::vec::IntoIter<&'a str> {
        parent.all(name).map(|value| value.text.trim()).collect::<Vec<_>>().into_iter()
    }
    let data = track.all("ExtendedData").flat_map(|data| data.all("SchemaData"));
    let arrays = data.flat_map(|data| data.all("SimpleArrayData"));
    let named = arrays.filter_map(|array| Some((array.attribute("name")?, texts(array, "value"))));
    [("time", texts(track, "when"))].into_iter().chain(named).collect()
}

/// A track has an empty position for a time at which it had no fix.
fn has_fix(position: &&Element) -> bool {
    !position.text.trim().is_empty()
}

/// The numbers of a track's position, which some programs separate by commas.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
}

fn point_row<'a>(values: impl Iterator<Item = &'a str>, columns: &mut Columns) -> Row {
    let cell =
        |value: &str| numbers::parse(value, '.').map_or(Cell::Text(value.into()), Cell::Float);
    let position = Cell::List(values.map(cell).collect());
    let cells = vec![(columns.get("geometry".into(), Kind::Geometry), position)];
    Row { cells, system: Some(Declared::WGS_84), ..Row::default() }
}

/// A row with only the geometry of a placemark.
fn to_row(parts: &[&Element], wanted: Wanted, columns: &mut Columns) -> Result<Row, Problem> {
    let within = |problem| Problem::in_column("geometry", problem);
    match parts {
        [] => Err(Problem::new("the geometry is missing")),
        _ if wanted == Wanted::Shapes => {
            let shape = Some(to_shape(parts).map_err(within)?);
            Ok(Row { shape, system: Some(Declared::WGS_84), ..Row::default() })
        }
        [point] if point.name == "Point" => {
            Ok(point_row(point.text_of("coordinates").unwrap_or_default().split(','), columns))
        }
        [other] => Err(within(not_a_point(&other.name))),
        [first, ..] => Err(within(not_a_point(&format!("Multi{}", first.name)))),
    }
}

/// Adds a placemark's names and its extended data.
fn with_data(mut row: Row, placemark: &Element, around: &[Element], columns: &mut Columns) -> Row {
    for data in placemark.all("ExtendedData") {
        let untyped =
            data.all("Data").map(|field| (field, field.text_of("value").unwrap_or_default()));
        let typed = data.all("SchemaData").flat_map(|it| it.all("SimpleData"));
        for (field, value) in untyped.chain(typed.map(|field| (field, field.text.trim()))) {
            let name = field.attribute("name").filter(|_| !value.is_empty());
            // A name that repeats with another value makes a bad row, so nothing is dropped.
            let column = name.map(|name| columns.get(name.into(), Kind::Attribute));
            row.cells.extend(column.map(|column| (column, Cell::Written(value.into()))));
        }
    }
    let time = placemark.all("TimeStamp").find_map(|stamp| stamp.text_of("when"));
    let folder =
        around.last().filter(|outer| outer.name == "Folder").and_then(|it| it.text_of("name"));
    let own = ["name", "description", "address", "phoneNumber"]
        .map(|name| (name, placemark.text_of(name)));
    for (name, text) in own.into_iter().chain([("time", time), ("folder", folder)]) {
        let Some(text) = text else { continue };
        let is_taken = row
            .cells
            .iter()
            .any(|(column, cell)| column.name == name && *cell != Cell::Written(text.into()));
        let name = if is_taken { format!("kml_{name}") } else { name.into() };
        columns.add_once(&mut row, &name, Some(Cell::Text(text.into())));
    }
    row
}

/// With those inside any `MultiGeometry` or `MultiTrack`.
fn geometries(element: &Element) -> Vec<&Element> {
    let parts = element.children.iter().flat_map(|child| match child.name.as_str() {
        "MultiGeometry" | "MultiTrack" => geometries(child),
        "Point" if child.text_of("coordinates").is_none() => Vec::new(),
        name if GEOMETRIES.contains(&name) => vec![child],
        _ => Vec::new(),
    });
    parts.collect()
}

/// A point beside polygons or lines only places their label, and is left out.
fn to_shape(parts: &[&Element]) -> Result<Written, String> {
    let mut polygons = Vec::new();
    let mut lines = Vec::new();
    let mut points = Vec::new();
    for part in parts {
        match part.name.as_str() {
            "Point" => points.extend(to_line(part)?),
            "LineString" | "LinearRing" => lines.push(to_line(part)?),
            "Track" => {
                let positions = part
                    .all("coord")
                    .filter(has_fix)
                    .map(|it| to_vertex(&it.text, words(&it.text)));
                lines.push(positions.collect::<Result<_, _>>()?);
            }
            "Polygon" => {
                let boundaries = part.all("outerBoundaryIs").chain(part.all("innerBoundaryIs"));
                let rings = boundaries.flat_map(|boundary| boundary.all("LinearRing"));
                polygons.push(rings.map(to_line).collect::<Result<_, _>>()?);
            }
            other => {
                return Err(format!(
                    "got a {}, expected a polygon, a line or a point",
                    quoted(other)
                ));
            }
        }
    }
    match (polygons.is_empty(), lines.is_empty()) {
        (false, true) => Ok(outline::polygons(&polygons)),
        (true, false) => Ok(outline::lines(&lines)),
        (true, true) => Ok(outline::points(&points)),
        (false, false) => Err("it has both polygons and lines; give each a placemark".into()),
    }
}

fn to_line(element: &Element) -> Result<Line, String> {
    let text = element.text_of("coordinates").unwrap_or_default().replace(", ", ",");
    text.split_whitespace().map(|tuple| to_vertex(tuple, tuple.split(','))).collect()
}

/// From the first two `values` of a text.
fn to_vertex<'a>(text: &str, values: impl Iterator<Item = &'a str>) -> Result<[f64; 2], String> {
    let mut values = values.map(|value| numbers::parse(value, '.'));
    match (values.next().flatten(), values.next().flatten()) {
        (Some(x), Some(y)) => Ok([x, y]),
        _ => Err(format!("got {}, expected longitude,latitude", quoted(text))),
    }
}
