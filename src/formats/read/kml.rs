//! KML: placemarks, with their names and extended data.

use std::io::BufRead;

use anyhow::Result;

use super::outline::{self, Line};
use super::row::{Cell, Columns, Each, Kind, Problem, Row, Wanted, not_a_point};
use super::xml::{self, Element};
use crate::formats::numbers;
use crate::geometry::Written;
use crate::kdtree::Metric;
use crate::support::invalid::quoted;

const GEOMETRIES: [&str; 7] =
    ["Point", "LineString", "LinearRing", "Polygon", "Track", "MultiTrack", "Model"];

pub fn read(text: impl BufRead, wanted: Wanted, each: Each) -> Result<()> {
    let mut columns = Columns::default();
    let mut number = 0;
    xml::for_each(text, &["Placemark"], |placemark, around| {
        number += 1;
        each(number, to_row(&placemark, around, wanted, &mut columns))
    })
}

fn to_row(
    placemark: &Element,
    around: &[Element],
    wanted: Wanted,
    columns: &mut Columns,
) -> Result<Row, Problem> {
    let mut row = Row { metric: Some(Metric::Haversine), ..Row::default() };
    let parts = geometries(placemark);
    let within = |problem| Problem::in_column("geometry", problem);
    match &parts[..] {
        [] => return Err(Problem::new("the geometry is missing")),
        _ if wanted == Wanted::Shapes => row.shape = Some(to_shape(&parts).map_err(within)?),
        [point] if point.name == "Point" => {
            let values = point.text_of("coordinates").unwrap_or_default().split(',');
            let cell = |value: &str| {
                numbers::parse(value, '.').map_or(Cell::Text(value.into()), Cell::Float)
            };
            let position = Cell::List(values.map(cell).collect());
            row.cells.push((columns.get("geometry".into(), Kind::Geometry), position));
        }
        [other] => return Err(within(not_a_point(&other.name))),
        [first, ..] => return Err(within(not_a_point(&format!("Multi{}", first.name)))),
    }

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
    Ok(row)
}

/// With those inside any `MultiGeometry`.
fn geometries(element: &Element) -> Vec<&Element> {
    let parts = element.children.iter().flat_map(|child| match child.name.as_str() {
        "MultiGeometry" => geometries(child),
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
    let position = |tuple: &str| {
        let mut values = tuple.split(',').map(|value| numbers::parse(value, '.'));
        let position = values.next().flatten().zip(values.next().flatten()).map(<[f64; 2]>::from);
        position.ok_or_else(|| format!("got {}, expected longitude,latitude", quoted(tuple)))
    };
    text.split_whitespace().map(position).collect()
}
