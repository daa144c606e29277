//! GPX: waypoints, and the points of routes and tracks.

use std::io::BufRead;

use anyhow::Result;

use super::row::{Cell, Columns, Each, Kind, Problem, Row};
use super::xml::{self, Element};

pub fn read(text: impl BufRead, each: Each) -> Result<()> {
    let mut columns = Columns::default();
    let mut number = 0;
    xml::for_each(text, &["wpt", "rtept", "trkpt"], |point, around| {
        number += 1;
        each(number, to_row(&point, around, &mut columns))
    })
}

fn to_row(point: &Element, around: &[Element], columns: &mut Columns) -> Result<Row, Problem> {
    let mut position = Vec::new();
    for axis in ["lon", "lat"] {
        let value = point
            .attribute(axis)
            .ok_or_else(|| Problem::in_column(axis, "a coordinate is missing"))?;
        position.push(Cell::Text(value.into()));
    }
    let mut row = Row::default();
    row.cells.push((columns.get("geometry".into(), Kind::Geometry), Cell::List(position)));
    for outer in around {
        let column = match outer.name.as_str() {
            "trk" => "track",
            "rte" => "route",
            _ => continue,
        };
        columns.add_once(
            &mut row,
            column,
            outer.text_of("name").map(|name| Cell::Text(name.into())),
        );
    }
    add_leaves(point, &mut row, columns);
    Ok(row)
}

/// Also those inside `extensions`, such as a heart rate.
fn add_leaves(element: &Element, row: &mut Row, columns: &mut Columns) {
    for child in &element.children {
        let text = child.text.trim();
        let cell = match child.name.as_str() {
            "link" => child.attribute("href").map(|url| Cell::Text(url.into())),
            _ if !child.children.is_empty() => {
                add_leaves(child, row, columns);
                None
            }
            _ if text.is_empty() => None,
            "name" | "cmt" | "desc" | "src" | "sym" | "type" => Some(Cell::Text(text.into())),
            _ => Some(Cell::Written(text.into())),
        };
        columns.add_once(row, &child.name, cell);
    }
}
