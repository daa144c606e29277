//! Taking the id, the coordinates and the expiry out of a row.

use std::rc::Rc;

use anyhow::{Result, anyhow, bail, ensure};
use prost_types::Timestamp;

use super::names::{self, Choices, Position};
use super::row::{Cell, Column, Kind, Problem, Row};
use crate::collection::check_id;
use crate::formats::{describe_schema, numbers};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;

/// The attribute that keeps a geometry's third coordinate, which the sphere has no use for.
const HEIGHT: &str = "geometry_z";

/// Which columns of a file hold the id and the coordinates, and how its numbers are written.
pub struct Layout {
    pub columns: Vec<Column>,
    pub id: Option<Column>,
    pub schema: Schema,
    pub decimal: char,
    /// The texts that stand for no attribute or no expiry.
    pub missing: Vec<String>,
    position: Vec<Column>,
    /// By column: its axis, if it holds one coordinate.
    axes: Vec<Option<usize>>,
    /// Whether an id that turns up after the sample is an error.
    expects_no_id: bool,
}

/// A row with a valid id and coordinates. Its other cells are still without types.
pub struct Located {
    pub id: String,
    pub coordinates: Vec<f64>,
    pub expire_time: Option<Timestamp>,
    pub(super) rest: Row,
}

impl Layout {
    pub fn choose(
        columns: &[Column],
        sample: &[Row],
        choices: &Choices,
        existing: Option<Schema>,
    ) -> Result<Self> {
        let Some(Position { columns: position, is_geographic }) =
            names::find_position(columns, choices)?
        else {
            choices
                .coordinates
                .iter()
                .try_for_each(|name| names::named(columns, name).map(drop))?;
            bail!(
                "found no coordinates among its columns {}; name them with --lon and --lat, or with --coordinates, and add --no-header if that line is data",
                names::list(columns)
            );
        };
        let stated = sample
            .first()
            .and_then(|row| row.metric)
            .or(is_geographic.then_some(Metric::Haversine));
        let metric =
            choices.metric.or(stated).or(existing.map(Schema::metric)).unwrap_or(Metric::Euclidean);
        let dimensions = match (&position[..], sample.iter().find_map(|row| row.get(&position[0])))
        {
            ([_], _) if is_geographic && metric.is_geographic() => 2,
            ([_], Some(Cell::List(items))) => items.len(),
            ([_], Some(cell)) => well_known_point(cell).map_or(1, |items| items.len()),
            _ => position.len(),
        };
        let schema = Schema::new(dimensions as i64, metric).ok().filter(|_| dimensions > 0).ok_or_else(|| {
            let most = if metric.is_geographic() { "2 for haversine" } else { "1 to 128" };
            anyhow!("it has {dimensions} coordinates a row, expected {most}; choose them with --coordinates")
        })?;
        if let Some(existing) = existing {
            ensure!(
                schema == existing,
                "its points are {}, and the collection's are {}; if they are meant for it, name their columns with --coordinates",
                describe_schema(schema),
                describe_schema(existing)
            );
        }

        let mut axes =
            vec![None; position.iter().map(|column| column.index + 1).max().unwrap_or(0)];
        for (axis, column) in position.iter().enumerate() {
            ensure!(
                axes[column.index].replace(axis).is_none(),
                "{} is named twice",
                quoted(&column.name)
            );
        }
        let id = names::find_id(columns, choices)?;
        let expects_no_id = id.is_none() && !choices.number_rows;
        Ok(Self {
            columns: columns.into(),
            id,
            schema,
            decimal: '.',
            missing: Vec::new(),
            position,
            axes,
            expects_no_id,
        })
    }

    fn axis(&self, column: &Column) -> Option<usize> {
        self.axes.get(column.index).copied().flatten()
    }

    /// The coordinates tell the decimal mark best, and failing them the other cells.
    pub fn find_decimal(&self, sample: &[Row], delimiter: Option<u8>) -> Result<char> {
        let marked = sample.iter().flat_map(|row| &row.cells).filter_map(|(column, cell)| {
            let Cell::Written(text) = cell else { return None };
            let (mark, is_grouping) = numbers::mark_in(text)?;
            let is_coordinate = self.axis(column).is_some();
            let is_unsure = is_grouping && !(is_coordinate && self.schema.metric().is_geographic());
            let counts = is_coordinate || delimiter != Some(b',') && !self.is_id(column);
            counts.then_some(((is_unsure, !is_coordinate, mark == '.' && is_unsure), mark, text))
        });
        match marked.min_by_key(|(rank, ..)| *rank) {
            Some(((true, ..), ',', text)) => bail!(
                "the comma in {} may mark decimals or thousands; give --decimal , or --decimal .",
                quoted(text)
            ),
            best => Ok(best.map_or('.', |(_, mark, _)| mark)),
        }
    }

    pub fn describe(&self) -> [String; 2] {
        let id = self.id.as_ref().map(|column| quoted(&column.name));
        let order = match (self.schema.metric(), self.position.len()) {
            (Metric::Haversine, 2) => " as longitude and latitude",
            (Metric::Euclidean, 2) => ", which need --metric haversine if they are degrees",
            _ => "",
        };
        [
            format!(
                "coordinates: {}{order} ({})",
                names::list(&self.position),
                describe_schema(self.schema)
            ),
            format!("ids: {}", id.as_deref().unwrap_or("the rows' numbers; --id names a column")),
        ]
    }

    fn is_id(&self, column: &Column) -> bool {
        self.id.as_ref().is_some_and(|id| id.index == column.index)
    }

    /// `number` is the id unless a column has one.
    pub fn locate(&self, mut row: Row, number: u64) -> Result<Located, Problem> {
        let mut id = self.id.is_none().then(|| number.to_string());
        let mut expire_time = None;
        let mut coordinates = vec![f64::NAN; self.schema.dimensions()];
        let mut rest = Vec::new();
        for (column, cell) in row.cells {
            let within = |text| Problem::in_column(&column.name, text);
            if self.is_id(&column) {
                id = Some(read_id(&cell).map_err(within)?);
            } else if self.expects_no_id && names::is_id(&column) {
                return Err(within("the first rows have no id; give --id or --number-rows".into()));
            }
            let is_whole = self.position.len() == 1 && self.axis(&column).is_some();
            let listed = if is_whole { well_known_point(&cell) } else { None };
            match (self.axis(&column), listed.map_or(cell, Cell::List)) {
                (Some(_), Cell::List(items)) if is_whole => {
                    let height = self.read_list(items, &mut coordinates).map_err(within)?;
                    let column =
                        Column { index: usize::MAX, name: HEIGHT.into(), kind: Kind::Attribute };
                    rest.extend(height.map(|height| (Rc::new(column), height)));
                }
                (Some(_), cell) if is_whole && coordinates.len() > 1 => {
                    return Err(within(format!(
                        "got {}, expected a list of coordinates or POINT (x y)",
                        cell.shown()
                    )));
                }
                (Some(axis), cell) => {
                    coordinates[axis] = self.read_coordinate(axis, &cell).map_err(within)?
                }
                _ if self.is_id(&column) => {}
                (_, Cell::Written(text)) if self.missing.iter().any(|word| word == text.trim()) => {
                }
                (_, cell) if names::is_expiry(&column) => {
                    expire_time = read_time(&cell).map_err(within)?
                }
                (_, cell) => rest.push((column, cell)),
            }
        }
        if let Some(axis) = coordinates.iter().position(|value| value.is_nan()) {
            let column = &self.position[axis.min(self.position.len() - 1)];
            return Err(Problem::in_column(&column.name, "a coordinate is missing"));
        }
        self.schema
            .check_direction(&coordinates)
            .map_err(|invalid| Problem::in_column(&self.position[0].name, invalid.problem()))?;
        let id_column = self.id.as_ref().map_or("", |column| &column.name);
        let id = id.ok_or_else(|| Problem::in_column(id_column, "the id is missing"))?;
        row.cells = rest;
        Ok(Located { id, coordinates, expire_time, rest: row })
    }

    /// Returns a geometry's height, if it has one that is not a coordinate.
    fn read_list(&self, mut items: Vec<Cell>, into: &mut [f64]) -> Result<Option<Cell>, String> {
        let has_height =
            self.schema.metric().is_geographic() && (items.len(), into.len()) == (3, 2);
        let height = items.pop_if(|_| has_height);
        if items.len() != into.len() {
            return Err(format!("got {} coordinates, expected {}", items.len(), into.len()));
        }
        for (axis, (value, item)) in into.iter_mut().zip(&items).enumerate() {
            *value = self.read_coordinate(axis, item)?;
        }
        Ok(height)
    }

    fn read_coordinate(&self, axis: usize, cell: &Cell) -> Result<f64, String> {
        let number = match cell {
            Cell::Written(text) => numbers::parse(text, self.decimal),
            Cell::Text(text) | Cell::Digits(text) => numbers::parse(text, '.'),
            Cell::Float(number) => Some(*number).filter(|number| number.is_finite()),
            _ => None,
        };
        let Some(number) = number else {
            let has_other_mark =
                matches!(cell, Cell::Written(text) if numbers::mark_in(text).is_some());
            let hint = if has_other_mark { "; --decimal sets the mark" } else { "" };
            return Err(format!(
                "got {}, expected a number such as 48{}85{hint}",
                cell.shown(),
                self.decimal
            ));
        };
        const PROJECTED: &str = "the coordinates may be projected (give --metric euclidean)";
        let metric = self.schema.metric();
        let is_out_of_range = number.abs() > metric.axis_ranges()[axis % 2].limit;
        match (metric.is_geographic(), axis, number.abs()) {
            (true, 1, _) if is_out_of_range => Err(format!(
                "got {number}, expected a latitude from -90 to 90; the columns may be swapped (give --lon and --lat), or {PROJECTED}"
            )),
            (true, ..) if is_out_of_range => Err(format!(
                "got {number}, expected a longitude from -180 to 180; subtract 360 if they run to 360, or else {PROJECTED}"
            )),
            _ if is_out_of_range => {
                Err(format!("got {number:e}, expected at most 1e150 in magnitude"))
            }
            (_, _, 9e15..) if is_rounded(cell, number) => {
                Err(format!("got {}, which a double cannot hold exactly", cell.shown()))
            }
            _ => Ok(number),
        }
    }
}

/// Whether the cell is an integer other than `number`, however that is printed.
fn is_rounded(cell: &Cell, number: f64) -> bool {
    let (Cell::Written(text) | Cell::Digits(text)) = cell else { return false };
    text.trim()
        .parse::<i128>()
        .is_ok_and(|whole| whole != number as i128 && whole.to_string() != number.to_string())
}

/// The coordinates of text such as `POINT Z (1 2 3)`.
fn well_known_point(cell: &Cell) -> Option<Vec<Cell>> {
    let (Cell::Written(text) | Cell::Text(text)) = cell else { return None };
    let (kind, inside) = text.trim().strip_suffix(')')?.split_once('(')?;
    let is_point = matches!(&*kind.to_uppercase().replace(' ', ""), "POINT" | "POINTZ");
    is_point.then(|| inside.split_whitespace().map(|word| Cell::Text(word.into())).collect())
}

pub(super) fn read_id(cell: &Cell) -> Result<String, String> {
    let id = match cell {
        Cell::Written(text) | Cell::Text(text) | Cell::Digits(text) => text.clone(),
        Cell::Float(number) if number.is_finite() => number.to_string(),
        other => {
            return Err(format!(
                "got {}, expected text or a number as the id; --number-rows does without ids",
                other.shown()
            ));
        }
    };
    check_id(id.as_bytes()).map(|()| id).map_err(|invalid| invalid.within("the id").to_string())
}

fn read_time(cell: &Cell) -> Result<Option<Timestamp>, String> {
    let time = match cell {
        Cell::Null => return Ok(None),
        Cell::Written(text) | Cell::Text(text) => text.trim().parse().ok(),
        _ => None,
    };
    let first = Timestamp::date(1, 1, 1).map_or(0, |first| first.seconds);
    let end = Timestamp::date(10_000, 1, 1).map_or(0, |end| end.seconds);
    let time = time.filter(|time: &Timestamp| (first..end).contains(&time.seconds));
    time.map(Some).ok_or_else(|| {
        format!("got {}, expected a time such as 2030-01-31T12:00:00Z", cell.shown())
    })
}
