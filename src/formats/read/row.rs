//! What the readers of all formats yield.

use std::collections::HashMap;
use std::fmt::Display;
use std::rc::Rc;

use anyhow::Result;

use super::lines::MAX_ROW_BYTES;
use crate::formats::numbers;
use crate::formats::system::Declared;
use crate::geometry::{Edges, Written};
use crate::kdtree::Metric;
use crate::support::invalid::quoted;

/// The attribute that keeps a geometry's third coordinate, which the sphere has no use for.
pub const HEIGHT: &str = "geometry_z";
/// The attribute that keeps a geometry's measure, such as a distance along a road.
pub const MEASURE: &str = "geometry_m";

/// Takes a row and its line, or its number in a format without lines. An error ends the reading.
pub type Each<'a> = &'a mut dyn FnMut(u64, Result<Row, Problem>) -> Result<()>;

/// What a reader is to make of a geometry.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    /// A cell with the coordinates. Any geometry but a point is a problem.
    Points,
    Shapes,
}

impl Wanted {
    /// No line or CSV record is longer, which bounds memory.
    pub fn max_row_bytes(self) -> usize {
        match self {
            Self::Points => MAX_ROW_BYTES,
            Self::Shapes => 16 * MAX_ROW_BYTES,
        }
    }
}

/// One value of a row.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    /// From a format without types. Its column decides what it is.
    Written(String),
    Text(String),
    /// A number that a double may not hold.
    Digits(String),
    Float(f64),
    /// As a coordinate, a narrow float keeps its exact value. As an attribute, it takes its shortest decimal.
    Single(f32),
    Half(half::f16),
    Bool(bool),
    Null,
    List(Vec<Cell>),
    Object(Vec<(String, Cell)>),
}

impl Cell {
    /// The exact value of a float of any width.
    pub fn float(&self) -> Option<f64> {
        match *self {
            Self::Float(number) => Some(number),
            Self::Single(number) => Some(number.into()),
            Self::Half(number) => Some(number.into()),
            _ => None,
        }
    }

    /// The number in a cell of any type, with either decimal mark.
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Written(text) | Self::Text(text) | Self::Digits(text) => {
                numbers::parse_either(text)
            }
            _ => self.float(),
        }
    }

    /// The number that was meant by a float of any width, such as 4.1 and not 4.0999999.
    pub fn decimal(&self) -> Option<f64> {
        match *self {
            Self::Single(number) => number.to_string().parse().ok(),
            Self::Half(number) => Some(numbers::shortest_decimal(number)),
            _ => self.float(),
        }
    }

    /// For a message.
    pub fn shown(&self) -> String {
        match self {
            Self::Written(text) | Self::Text(text) | Self::Digits(text) => quoted(text),
            Self::Float(number) => number.to_string(),
            Self::Single(number) => number.to_string(),
            Self::Half(number) => number.to_string(),
            Self::Bool(flag) => flag.to_string(),
            Self::Null => "null".into(),
            Self::List(_) => "a list".into(),
            Self::Object(_) => "an object".into(),
        }
    }
}

pub fn member<'a>(members: &'a [(String, Cell)], name: &str) -> Option<&'a Cell> {
    members.iter().find(|(its, _)| its == name).map(|(_, cell)| cell)
}

/// What the file itself says that a column is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// Its name may make it the id or a coordinate.
    Plain,
    /// The file says that it is an attribute.
    Attribute,
    /// A list that starts with a longitude and a latitude.
    Geometry,
}

/// A column of a table, or a key of JSON objects.
#[derive(Clone, Debug)]
pub struct Column {
    /// The same in every reading of the file.
    pub index: usize,
    pub name: String,
    pub kind: Kind,
}

/// Numbers columns as they are first met.
#[derive(Default)]
pub struct Columns(HashMap<(String, Kind), Rc<Column>, foldhash::fast::RandomState>);

impl Columns {
    pub fn get(&mut self, name: String, kind: Kind) -> Rc<Column> {
        let index = self.0.len();
        let new = |(name, _): &(String, Kind)| Rc::new(Column { index, name: name.clone(), kind });
        Rc::clone(self.0.entry((name, kind)).or_insert_with_key(new))
    }

    /// Adds an attribute that a format defines, unless the row has one of that name.
    pub fn add_once(&mut self, row: &mut Row, name: &str, cell: Option<Cell>) {
        if let Some(cell) = cell.filter(|_| row.columns().all(|column| column.name != name)) {
            row.cells.push((self.get(name.into(), Kind::Attribute), cell));
        }
    }

    /// Adds a named value to a row. An object named `attributes` adds each of its members.
    pub fn add(&mut self, row: &mut Row, name: String, cell: Cell) {
        match cell {
            Cell::Object(members) if name == "attributes" => {
                row.has_attributes = true;
                let members = members.into_iter();
                row.cells.extend(members.map(|(key, cell)| (self.get(key, Kind::Attribute), cell)));
            }
            cell => row.cells.push((self.get(name, Kind::Plain), cell)),
        }
    }
}

/// One row of any format, before its id and its coordinates are found.
#[derive(Default)]
pub struct Row {
    /// Only those that are not empty.
    pub cells: Vec<(Rc<Column>, Cell)>,
    /// Whether it has attributes, if only `{}`, whatever its cells are.
    pub has_attributes: bool,
    /// The metric of the collection that it was exported from.
    pub metric: Option<Metric>,
    /// What the file says its coordinates are.
    pub system: Option<Declared>,
    pub edges: Edges,
    /// Only if shapes are wanted, and the format has geometries of its own.
    pub shape: Option<Written>,
}

impl Row {
    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.cells.iter().map(|(column, _)| &**column)
    }

    pub fn get(&self, column: &Column) -> Option<&Cell> {
        self.cells.iter().find(|(its, _)| its.index == column.index).map(|(_, cell)| cell)
    }
}

/// The problem with a geometry of another kind.
pub fn not_a_point(kind: &str) -> String {
    let advice = match kind.to_lowercase() {
        kind if kind.contains("polygon") || kind.contains("line") => {
            "; `nigh zones import` reads lines and polygons"
        }
        kind if kind.contains("multipoint") => {
            "; split it with GDAL: ogr2ogr -f GeoJSON -explodecollections converted.geojson FILE"
        }
        _ => "",
    };
    format!("its geometry is a {}, not a Point{advice}", quoted(kind))
}

/// Why one row cannot be used.
#[derive(Debug)]
pub struct Problem {
    column: Option<String>,
    text: String,
    /// The flags that would make the row good, if they are sure.
    pub flags: &'static [&'static str],
}

impl Problem {
    pub fn new(text: impl Display) -> Self {
        Self { column: None, text: text.to_string(), flags: &[] }
    }

    pub fn in_column(name: &str, text: impl Display) -> Self {
        Self { column: Some(quoted(name)), text: text.to_string(), flags: &[] }
    }

    pub fn within(self, column: &str) -> Self {
        Self { column: Some(quoted(column)), ..self }
    }

    pub fn mended_by(self, flags: &'static [&'static str]) -> Self {
        Self { flags, ..self }
    }

    pub fn at_character(number: u64, text: impl Display) -> Self {
        Self { column: Some(number.to_string()), text: text.to_string(), flags: &[] }
    }

    pub fn at(&self, unit: &str, number: u64) -> String {
        format!("{unit} {number}{}{self}", if self.column.is_some() { ", " } else { ": " })
    }
}

impl Display for Problem {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.column.iter().try_for_each(|column| write!(out, "column {column}: "))?;
        out.write_str(&self.text)
    }
}
