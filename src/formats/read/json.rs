//! GeoJSON, JSON Lines and JSON arrays.

use std::cell::RefCell;
use std::io::{BufRead, Read};

use anyhow::{Result, anyhow};
use struson::reader::{
    JsonReader, JsonStreamReader, ReaderError, ReaderSettings, SyntaxErrorKind, ValueType,
};

use super::row::{Cell, Columns, Each, Kind, Problem, Row, Wanted, member, not_a_point};
use super::{arcgis, lines};
use crate::formats::json_text;
use crate::formats::system::Declared;
use crate::geometry::Written;
use crate::kdtree::Metric;

/// What a first look at a JSON document has found.
#[derive(Default)]
pub struct Document {
    /// The keys that lead to its rows. There are none if those are at the top, or in GeoJSON's `features`.
    pub path: Vec<String>,
    pub system: Option<Declared>,
}

/// Whether the first line is a whole row.
pub fn seems_lines(sample: &str) -> bool {
    let mut lines = sample.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
    let first = lines.next().unwrap_or_default();
    let second = lines.next().unwrap_or_default();
    let is_whole =
        |open, close| first.starts_with(open) && first.ends_with(close) && second.starts_with(open);
    first.starts_with('\x1e')
        || !first.contains("\"features\"") && (is_whole('{', '}') || is_whole('[', ']'))
}

pub fn reader<R: Read>(text: R, allow_multiple_top_level: bool) -> JsonStreamReader<R> {
    let settings = ReaderSettings {
        allow_multiple_top_level,
        track_path: false,
        restrict_number_values: false,
        ..ReaderSettings::default()
    };
    JsonStreamReader::new_custom(text, settings)
}

/// The line, and what is wrong in it.
fn explain(error: ReaderError) -> (u64, Problem) {
    let (text, location) = match error {
        ReaderError::SyntaxError(error) => {
            let cause = match error.kind {
                SyntaxErrorKind::IncompleteDocument => "it ends too soon",
                SyntaxErrorKind::TrailingCommaNotEnabled => "a comma has nothing after it",
                _ => "JSON has double quotes and commas, and no NaN or comments",
            };
            (format!("it is not JSON: {cause}"), error.location)
        }
        ReaderError::MaxNestingDepthExceeded { location, .. } => {
            ("it is nested too deeply".into(), location)
        }
        ReaderError::IoError { error, location } => (error.to_string(), location),
        other => return (1, Problem::new(other)),
    };
    let (line, column) = location.line_pos.map_or((0, 0), |at| (at.line, at.column));
    (line + 1, Problem::at_character(column + 1, text))
}

pub fn next_cell(json: &mut impl JsonReader) -> Result<Cell, ReaderError> {
    Ok(match json.peek()? {
        ValueType::Null => json.next_null().map(|()| Cell::Null)?,
        ValueType::Boolean => Cell::Bool(json.next_bool()?),
        ValueType::Number => Cell::Digits(json.next_number_as_string()?),
        ValueType::String => Cell::Text(json.next_string()?),
        ValueType::Array => {
            let mut items = json.begin_array().map(|()| Vec::new())?;
            while json.has_next()? {
                items.push(next_cell(json)?);
            }
            json.end_array().map(|()| Cell::List(items))?
        }
        ValueType::Object => {
            let mut members = json.begin_object().map(|()| Vec::new())?;
            while json.has_next()? {
                members.push((json.next_name_owned()?, next_cell(json)?));
            }
            json.end_object().map(|()| Cell::Object(members))?
        }
    })
}

/// One whole value.
pub fn parse(text: &str) -> Result<Cell, Problem> {
    let mut json = reader(text.as_bytes(), false);
    let cell =
        next_cell(&mut json).and_then(|cell| json.consume_trailing_whitespace().map(|()| cell));
    cell.map_err(|error| explain(error).1)
}

pub fn read_lines(text: impl BufRead, wanted: Wanted, each: Each) -> Result<()> {
    let mut columns = Columns::default();
    lines::for_each(text, wanted.max_row_bytes(), |number, line| {
        each(number, parse(line).and_then(|cell| to_row(cell, wanted, &mut columns)))
    })
}

/// Holds one row at a time: an item of an array or of `features`, or an object that has neither.
/// If the document has a path, only the items under it are rows.
pub fn read_document(
    text: impl BufRead,
    Document { path, system }: &Document,
    wanted: Wanted,
    each: Each,
) -> Result<()> {
    let mut json = reader(text, true);
    let mut columns = Columns::default();
    let stated = RefCell::new(system.clone());
    let mut emit = |line, cell| {
        each(
            line,
            to_row(cell, wanted, &mut columns)
                .map(|row| Row { system: row.system.or_else(|| stated.borrow().clone()), ..row }),
        )
    };
    let outcome = (|| {
        loop {
            let line = next_line(&mut json)?;
            match json.peek()? {
                _ if !path.is_empty() => read_under(&mut json, path, &mut emit)?,
                ValueType::Array => read_items(&mut json, &mut emit)?,
                ValueType::Object => {
                    let mut members = Vec::new();
                    let mut is_collection = false;
                    json.begin_object()?;
                    while json.has_next()? {
                        let name = json.next_name_owned()?;
                        if name == "features" && json.peek()? == ValueType::Array {
                            is_collection = true;
                            stated.replace(system_in(&members).or_else(|| system.clone()));
                            read_items(&mut json, &mut emit)?;
                        } else {
                            members.push((name, next_cell(&mut json)?));
                        }
                    }
                    json.end_object()?;
                    if !is_collection {
                        emit(line, Cell::Object(members))?;
                    }
                }
                _ => emit(line, next_cell(&mut json)?)?,
            }
            if !json.has_next()? {
                return anyhow::Ok(());
            }
        }
    })();
    outcome.map_err(|error| match error.downcast().map(explain) {
        Ok((line, problem)) => anyhow!(problem.at("line", line)),
        Err(other) => other,
    })
}

/// The line on which the next value starts.
fn next_line(json: &mut impl JsonReader) -> Result<u64, ReaderError> {
    json.peek()?;
    Ok(json.current_position(false).line_pos.map_or(0, |at| at.line) + 1)
}

fn read_items(
    json: &mut impl JsonReader,
    emit: &mut impl FnMut(u64, Cell) -> Result<()>,
) -> Result<()> {
    json.begin_array()?;
    while json.has_next()? {
        emit(next_line(json)?, next_cell(json)?)?;
    }
    Ok(json.end_array()?)
}

/// Follows the keys of `path`, through every item of the arrays on the way.
fn read_under(
    json: &mut impl JsonReader,
    path: &[String],
    emit: &mut impl FnMut(u64, Cell) -> Result<()>,
) -> Result<()> {
    match (json.peek()?, path.split_first()) {
        (ValueType::Array, _) => {
            json.begin_array()?;
            while json.has_next()? {
                read_under(json, path, emit)?;
            }
            json.end_array()?;
        }
        (ValueType::Object, Some((key, rest))) => {
            json.begin_object()?;
            while json.has_next()? {
                if json.next_name()? == key {
                    read_under(json, rest, emit)?;
                } else {
                    json.skip_value()?;
                }
            }
            json.end_object()?;
        }
        (ValueType::Null, _) | (_, Some(_)) => json.skip_value()?,
        (_, None) => emit(next_line(json)?, next_cell(json)?)?,
    }
    Ok(())
}

/// The keys under which older GeoJSON and ArcGIS name a coordinate system.
pub const SYSTEM_KEYS: [&str; 2] = ["crs", "spatialReference"];

/// The system that a collection, a feature or a geometry names.
pub fn system_in(members: &[(String, Cell)]) -> Option<Declared> {
    let about = SYSTEM_KEYS.into_iter().find_map(|key| match member(members, key)? {
        Cell::Object(about) => Some(about),
        _ => None,
    })?;
    let about = match member(about, "properties") {
        Some(Cell::Object(properties)) => properties,
        _ => about,
    };
    let keys = ["name", "code", "latestWkid", "wkid", "wkt", "href"];
    keys.into_iter().find_map(|key| match member(about, key)? {
        Cell::Text(text) | Cell::Digits(text) => Some(Declared::from_text(text)),
        _ => None,
    })
}

fn type_of(members: &[(String, Cell)]) -> &str {
    if let Some(Cell::Text(name)) = member(members, "type") { name } else { "" }
}

fn is_geometry(members: &[(String, Cell)]) -> bool {
    let has = |name| matches!(member(members, name), Some(Cell::List(_)));
    let is_geojson = !type_of(members).is_empty() && (has("coordinates") || has("geometries"));
    is_geojson || has("rings") || has("paths")
}

/// Numbers keep their digits.
fn to_text(cell: &Cell) -> String {
    match cell {
        Cell::List(items) => json_text::list(items.iter().map(to_text)),
        Cell::Object(members) => {
            json_text::object(members.iter().map(|(name, cell)| (name.as_str(), to_text(cell))))
        }
        Cell::Digits(digits) => digits.clone(),
        Cell::Written(text) | Cell::Text(text) => json_text::string(text),
        other => other.shown(),
    }
}

/// From a geometry of GeoJSON's or of ArcGIS's.
pub fn to_shape(geometry: &Cell) -> Result<Written, String> {
    match geometry {
        Cell::Object(members) if type_of(members).is_empty() => arcgis::to_shape(members),
        _ => Ok(Written::GeoJson(to_text(geometry))),
    }
}

/// A feature, a bare point, an object of columns, or a list of coordinates.
fn to_row(cell: Cell, wanted: Wanted, columns: &mut Columns) -> Result<Row, Problem> {
    let members = match cell {
        Cell::Object(point) if type_of(&point) == "Point" && point.len() == 2 => {
            vec![("geometry".into(), Cell::Object(point))]
        }
        Cell::Object(bare) if wanted == Wanted::Shapes && is_geometry(&bare) => {
            vec![("geometry".into(), Cell::Object(bare))]
        }
        Cell::Object(members) => members,
        list @ Cell::List(_) => vec![("coordinates".into(), list)],
        other => return Err(Problem::new(format!("got {}, expected an object", other.shown()))),
    };
    let has = |name| member(&members, name).is_some();
    let is_feature = has("geometry") && (has("properties") || type_of(&members) == "Feature");
    let has_position = is_feature || matches!(member(&members, "coordinates"), Some(Cell::List(_)));
    let mut row = Row::default();
    if let Some(Cell::Object(geometry)) = member(&members, "geometry") {
        row.system = system_in(geometry).or_else(|| system_in(&members));
    }
    for (name, cell) in members {
        match (name.as_str(), cell) {
            ("type" | "bbox", _) | ("properties" | "geometry", Cell::Null) if is_feature => {}
            ("properties", cell @ Cell::Object(_)) if is_feature => {
                columns.add(&mut row, "attributes".into(), cell)
            }
            ("geometry", geometry @ Cell::Object(_)) if wanted == Wanted::Shapes => {
                row.shape = Some(to_shape(&geometry).map_err(|it| Problem::in_column(&name, it))?);
            }
            ("geometry", Cell::Object(geometry)) if !type_of(&geometry).is_empty() => {
                let ("Point", Some(position)) =
                    (type_of(&geometry), member(&geometry, "coordinates"))
                else {
                    let problem = match type_of(&geometry) {
                        "Point" => "its Point has no coordinates".into(),
                        other => not_a_point(other),
                    };
                    return Err(Problem::in_column(&name, problem));
                };
                row.cells.push((columns.get(name, Kind::Geometry), position.clone()));
            }
            ("metric", Cell::Text(metric))
                if has_position && Metric::from_name(&metric).is_some() =>
            {
                row.metric = Metric::from_name(&metric);
            }
            (_, cell) => columns.add(&mut row, name, cell),
        }
    }
    Ok(row)
}
