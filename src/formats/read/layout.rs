//! Taking the id, the coordinates and the expiry out of a row.

use std::rc::Rc;

use anyhow::{Result, bail, ensure};
use prost_types::Timestamp;

use super::angle;
use super::names::{self, Choices, PairOrder};
use super::place::{Form, Place};
use super::position::{self, Coordinates};
use super::row::{Cell, Column, HEIGHT, Kind, MEASURE, Problem, Row};
use crate::collection::check_id;
use crate::formats::system::Placement;
use crate::formats::{describe_schema, numbers};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;

/// Which columns of a file hold the id and the coordinates, and how its numbers are written.
pub struct Layout {
    pub columns: Vec<Column>,
    pub id: Option<Column>,
    pub schema: Schema,
    pub decimal: char,
    /// The texts that stand for no attribute or no expiry.
    pub missing: Vec<String>,
    position: Vec<Column>,
    pair_order: Option<PairOrder>,
    pub placement: Placement,
    wraps_longitudes: bool,
    /// Whether the degrees are written times 10,000,000.
    is_scaled: bool,
    warnings: Vec<String>,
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
        let Coordinates { columns: position, schema, pair_order, placement, warnings } =
            position::choose(columns, sample, choices, existing)?;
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
            is_scaled: schema.metric().is_geographic() && position.iter().all(names::is_scaled),
            wraps_longitudes: choices.wraps_longitudes,
            pair_order,
            placement,
            warnings,
            position,
            axes,
            expects_no_id,
        })
    }

    fn axis(&self, column: &Column) -> Option<usize> {
        self.axes.get(column.index).copied().flatten()
    }

    /// Whether the coordinates are degrees as they are written, before any reprojection.
    fn has_degrees(&self) -> bool {
        self.schema.metric().is_geographic() && self.placement.reprojection.is_none()
    }

    /// The coordinates tell the decimal mark best, and failing them the other cells.
    pub fn find_decimal(&self, sample: &[Row], delimiter: Option<u8>) -> Result<char> {
        let marked = sample.iter().flat_map(|row| &row.cells).filter_map(|(column, cell)| {
            let Cell::Written(text) = cell else { return None };
            let (mark, is_grouping) = numbers::mark_in(text)?;
            let is_coordinate = self.axis(column).is_some();
            let is_unsure = is_grouping && !(is_coordinate && self.has_degrees());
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

    pub fn describe(&self) -> Vec<String> {
        let order = match self.pair_order {
            Some(PairOrder::LatitudeFirst) => ", with the latitude first in a pair",
            Some(PairOrder::LongitudeFirst) => ", with the longitude first in a pair",
            None if self.has_degrees() && self.position.len() == 2 => " as longitude and latitude",
            _ => "",
        };
        let mut notes = vec![
            format!(
                "coordinates: {}{order} ({})",
                names::list(&self.position),
                describe_schema(self.schema)
            ),
            names::describe_id(self.id.as_ref()),
        ];
        notes.extend(self.warnings.iter().map(|warning| format!("warning: {warning}")));
        notes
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
            if is_whole && let Some(place) = Place::of(&cell) {
                let mut place = place.map_err(within)?;
                row.system = row.system.or(place.system.take());
                let extras = self.read_place(place, &mut coordinates);
                rest.extend(extras.map_err(|problem| problem.within(&column.name))?);
                continue;
            }
            match (self.axis(&column), cell) {
                (Some(_), cell) if is_whole && coordinates.len() > 1 => {
                    return Err(within(format!(
                        "got {}, expected a list of coordinates or POINT (x y)",
                        cell.shown()
                    )));
                }
                (Some(axis), cell) => {
                    coordinates[axis] = self
                        .read_coordinate(axis, &cell)
                        .map_err(|problem| problem.within(&column.name))?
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
        let of_position = |text| Problem::in_column(&self.position[0].name, text);
        if self.placement.declared().is_some() || self.position.len() == 1 {
            self.placement.check_same(row.system.as_ref()).map_err(of_position)?;
        }
        if let Some(reprojection) = &self.placement.reprojection {
            let degrees = reprojection.point([coordinates[0], coordinates[1]]);
            coordinates = degrees.map_err(of_position)?.into();
        }
        self.schema
            .check_direction(&coordinates)
            .map_err(|invalid| Problem::in_column(&self.position[0].name, invalid.problem()))?;
        let id_column = self.id.as_ref().map_or("", |column| &column.name);
        let id = id.ok_or_else(|| Problem::in_column(id_column, "the id is missing"))?;
        row.cells = rest;
        Ok(Located { id, coordinates, expire_time, rest: row })
    }

    /// Returns the attributes for a geometry's height, if that is no coordinate, and its measure.
    fn read_place(
        &self,
        place: Place,
        into: &mut [f64],
    ) -> Result<Vec<(Rc<Column>, Cell)>, Problem> {
        let Place { mut values, measure, form, .. } = place;
        let is_geographic = self.schema.metric().is_geographic();
        let has_height = is_geographic && values.len() == 3;
        let height = values.pop_if(|_| has_height);
        if values.len() != into.len() {
            return Err(Problem::new(format!(
                "got {} coordinates, expected {}",
                values.len(),
                into.len()
            )));
        }
        if self.pair_order == Some(PairOrder::LatitudeFirst) && form != Form::Geometry {
            values.reverse();
        }
        for (axis, (value, item)) in into.iter_mut().zip(&values).enumerate() {
            *value = self.read_coordinate(axis, item)?;
        }
        // Their numbers are past those of any file's own columns.
        let extras = [(usize::MAX - 1, HEIGHT, height), (usize::MAX, MEASURE, measure)];
        let extras = extras.into_iter().filter_map(|(index, name, cell)| {
            Some((to_number(cell?), Column { index, name: name.into(), kind: Kind::Attribute }))
        });
        Ok(extras.map(|(cell, column)| (Rc::new(column), cell)).collect())
    }

    fn read_coordinate(&self, axis: usize, cell: &Cell) -> Result<f64, Problem> {
        let number = match cell {
            Cell::Written(text) => numbers::parse(text, self.decimal),
            Cell::Text(text) | Cell::Digits(text) => numbers::parse(text, '.'),
            _ => cell.float().filter(|number| number.is_finite()),
        };
        let number = match number {
            Some(number) if self.is_scaled => number / 1e7,
            Some(number) => number,
            None => self.read_angle(axis, cell).map_err(Problem::new)?,
        };
        const PROJECTED: &str = "the coordinates may be projected (give --metric euclidean)";
        let metric = if self.has_degrees() { Metric::Haversine } else { Metric::Euclidean };
        let is_out_of_range = number.abs() > metric.axis_ranges()[axis % 2].limit;
        let problem = match (metric.is_geographic(), axis, number) {
            (true, 0, ..=360.0) if number > 180.0 && self.wraps_longitudes => {
                return Ok(number - 360.0);
            }
            (true, 0, ..=360.0) if number > 180.0 => {
                let problem = format!(
                    "got {number}, expected a longitude from -180 to 180; if they run from 0 to 360, give --wrap-longitudes"
                );
                return Err(Problem::new(problem).mended_by(&["--wrap-longitudes"]));
            }
            (true, 1, -180.0..=180.0) if is_out_of_range && self.position.len() == 2 => format!(
                "got {number}, expected a latitude from -90 to 90; the columns may be swapped (give --lon and --lat), or {PROJECTED}"
            ),
            (true, 1, _) if is_out_of_range => {
                format!("got {number}, expected a latitude from -90 to 90; {PROJECTED}")
            }
            (true, ..) if is_out_of_range => {
                format!("got {number}, expected a longitude from -180 to 180; {PROJECTED}")
            }
            _ if is_out_of_range => format!("got {number:e}, expected at most 1e150 in magnitude"),
            _ if number.abs() >= 9e15 && is_rounded(cell, number) => {
                format!("got {}, which a double cannot hold exactly", cell.shown())
            }
            _ => return Ok(number),
        };
        Err(Problem::new(problem))
    }

    /// For a coordinate that is not a plain number.
    fn read_angle(&self, axis: usize, cell: &Cell) -> Result<f64, String> {
        let angle = match cell {
            Cell::Written(text) | Cell::Text(text) => angle::parse(text),
            _ => None,
        };
        let hint = match angle {
            Some(_) if !self.has_degrees() => "; degrees need --lon and --lat",
            Some(angle) if angle.axis.is_none_or(|its| its == axis) => return Ok(angle.degrees),
            Some(_) => {
                let expected = ["a longitude", "a latitude"][axis];
                return Err(format!(
                    "got {}, expected {expected}; give --lon and --lat",
                    cell.shown()
                ));
            }
            None if matches!(cell, Cell::Written(text) if numbers::mark_in(text).is_some()) => {
                "; --decimal sets the mark"
            }
            None => "",
        };
        Err(format!("got {}, expected a number such as 48{}85{hint}", cell.shown(), self.decimal))
    }
}

/// A value of WKT is text until it is read.
fn to_number(cell: Cell) -> Cell {
    match &cell {
        Cell::Text(text) => text.parse().map_or(cell, Cell::Float),
        _ => cell,
    }
}

/// Whether the cell is an integer other than `number`, however that is printed.
fn is_rounded(cell: &Cell, number: f64) -> bool {
    let (Cell::Written(text) | Cell::Digits(text)) = cell else { return false };
    text.trim()
        .parse::<i128>()
        .is_ok_and(|whole| whole != number as i128 && whole.to_string() != number.to_string())
}

pub(super) fn read_id(cell: &Cell) -> Result<String, String> {
    let id = match cell {
        Cell::Written(text) | Cell::Text(text) | Cell::Digits(text) => text.clone(),
        other => match other.float().filter(|number| number.is_finite()) {
            Some(number) => number.to_string(),
            None => {
                return Err(format!(
                    "got {}, expected text or a number as the id; --number-rows does without ids",
                    other.shown()
                ));
            }
        },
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
