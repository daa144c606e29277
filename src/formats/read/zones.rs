//! A file of zones: GeoJSON, GeoParquet, a Shapefile, KML, or a table with a column of shapes.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use prost_types::Struct;

use super::file::{File, Reader, identify};
use super::layout::read_id;
use super::row::{Cell, Column, Problem, Row, Wanted};
use super::source::Source;
use super::{Choices, Options, Types, names};
use crate::formats::numbers;
use crate::formats::shape::{recognize, seems_shape};
use crate::geometry::{self, Written, read};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;
use crate::support::progress;

/// The column of a zone's buffer, which `nigh zones export` writes.
pub const BUFFER: &str = "zone_buffer";

/// What the user has settled.
pub struct ZoneChoices {
    pub id: Option<String>,
    pub number_rows: bool,
    /// The column of the shapes, in a table.
    pub geometry: Option<String>,
}

/// One checked zone of a file.
pub struct ZoneRow {
    pub id: String,
    pub source: geometry::Source,
    pub attributes: Option<Struct>,
}

/// Which columns hold what.
struct Layout {
    id: Option<Column>,
    /// `None` if the format has geometries of its own.
    geometry: Option<Column>,
}

/// A file whose columns are known. It can be read any number of times, a row at a time.
pub struct ZoneInput {
    file: File,
    layout: Layout,
    types: Types,
    /// What the file says its coordinates are for.
    pub metric: Option<Metric>,
    /// All that was inferred, for the user to check.
    pub notes: Vec<String>,
}

impl ZoneInput {
    /// Reads the file once, to find its columns.
    pub fn open(path: &Path, options: &Options, choices: &ZoneChoices) -> Result<Self> {
        let mut notes = Vec::new();
        let of_columns = Choices {
            id: choices.id.clone(),
            number_rows: choices.number_rows,
            wants_shapes: true,
            ..Choices::default()
        };
        let file = identify(Source::open(path)?, options, &of_columns, &mut notes)?;
        let mut columns = BTreeMap::new();
        let mut with_shapes = BTreeMap::new();
        let mut has_own_shapes = false;
        let mut metric = None;
        let mut found_mark = None;
        let may_have_commas = matches!(&file.reader, Reader::Delimited(it) if it.delimiter != b',');
        for_each_row(&file, "reading", |row, _| {
            has_own_shapes |= row.shape.is_some();
            metric = metric.or(row.metric);
            for (column, cell) in &row.cells {
                columns.entry(column.index).or_insert_with(|| Column::clone(column));
                if let Cell::Written(text) = cell
                    && may_have_commas
                    && let Some((mark, false)) = numbers::mark_in(text)
                {
                    found_mark.get_or_insert(mark);
                }
                if !has_own_shapes
                    && matches!(cell, Cell::Written(text) | Cell::Text(text) if seems_shape(text))
                {
                    with_shapes.entry(column.index).or_insert_with(|| Column::clone(column));
                }
            }
            Ok(Ok(()))
        })?;
        let columns: Vec<_> = columns.into_values().collect();
        let with_shapes: Vec<_> = with_shapes.into_values().collect();
        ensure!(has_own_shapes || !columns.is_empty(), "it holds no rows");
        let geometry = match (&choices.geometry, &with_shapes[..]) {
            (Some(name), _) => Some(names::named(&columns, name)?),
            _ if has_own_shapes => None,
            (None, [only]) => Some(only.clone()),
            (None, []) => bail!(
                "found no shapes among its columns {}; name a column of WKT with --geometry",
                names::list(&columns)
            ),
            (None, several) => bail!(
                "the columns {} all hold shapes; choose with --geometry",
                names::list(several)
            ),
        };
        let id = names::find_id(&columns, &of_columns)?;
        notes.extend(geometry.as_ref().map(|column| format!("shapes: {}", quoted(&column.name))));
        notes.push(names::describe_id(id.as_ref()));
        let decimal = options.decimal.or(found_mark).unwrap_or('.');
        notes.extend((decimal == ',').then(|| "numbers: with decimal commas".into()));
        let types = Types::new(&columns, decimal, &[])?;
        Ok(Self { file, layout: Layout { id, geometry }, types, metric, notes })
    }

    /// Checks every row against a schema, and gives each column its type. Returns what it found.
    pub fn check(&mut self, schema: Schema) -> Result<String> {
        let mut ids = HashSet::new();
        let mut number = 0;
        for_each_row(&self.file, "checking", |mut row, line| {
            number += 1;
            Ok(self.layout.take(&mut row, number).and_then(|(id, source)| {
                if let Err(read::Error::Invalid(invalid)) = read::shape(&source, schema, usize::MAX)
                {
                    return Err(Problem::new(format!("zone {}: {invalid}", quoted(&id))));
                }
                if let Some(id) = ids.replace(id) {
                    let advice = "name another column with --id, or give --number-rows";
                    return Err(Problem::new(format!("the id {} repeats; {advice}", quoted(id))));
                }
                self.types.observe_cells(&row, line)
            }))
        })?;
        Ok(self.types.describe(self.file.unit()))
    }

    /// Shows `each` every zone. The file must have been checked.
    pub fn read(&self, mut each: impl FnMut(ZoneRow) -> Result<()>) -> Result<()> {
        let mut number = 0;
        for_each_row(&self.file, "storing", |mut row, _| {
            number += 1;
            let zone = self.layout.take(&mut row, number).and_then(|(id, source)| {
                Ok(ZoneRow { id, source, attributes: self.types.attributes(&row)? })
            });
            zone.map_or_else(|problem| Ok(Err(problem)), |zone| each(zone).map(Ok))
        })
    }
}

/// Stops at the first problem, and says where it is. `each` gets a row and its line.
fn for_each_row(
    file: &File,
    activity: &'static str,
    mut each: impl FnMut(Row, u64) -> Result<Result<(), Problem>>,
) -> Result<()> {
    let bar = progress::start(activity);
    let outcome = file.read(&bar, Wanted::Shapes, &mut |line, row| {
        let taken = row.map_or_else(|problem| Ok(Err(problem)), |row| each(row, line))?;
        taken.map_err(|problem| anyhow!(problem.at(file.unit(), line)))
    });
    bar.finish_and_clear();
    outcome
}

impl Layout {
    /// Takes the id and the shape out of a row. `number` is the id unless a column has one.
    fn take(&self, row: &mut Row, number: u64) -> Result<(String, geometry::Source), Problem> {
        let own_shape = row.shape.take();
        let mut remove = |is_it: &dyn Fn(&Column) -> bool| {
            let at = row.cells.iter().position(|(column, _)| is_it(column))?;
            Some(row.cells.remove(at).1)
        };
        let id = match &self.id {
            None => number.to_string(),
            Some(column) => {
                let cell = remove(&|it| it.index == column.index);
                let id = cell.map_or(Err("the id is missing".into()), |cell| read_id(&cell));
                id.map_err(|problem| Problem::in_column(&column.name, problem))?
            }
        };
        let geometry = match &self.geometry {
            None => own_shape.ok_or_else(|| Problem::new("the geometry is missing"))?,
            Some(column) => to_geometry(remove(&|it| it.index == column.index))
                .map_err(|problem| Problem::in_column(&column.name, problem))?,
        };
        let buffer = match remove(&|it| it.name == BUFFER) {
            None | Some(Cell::Null) => Some(0.0),
            Some(Cell::Written(text) | Cell::Digits(text)) => text.trim().parse().ok(),
            Some(Cell::Float(number)) => Some(number),
            Some(_) => None,
        };
        let buffer = buffer.ok_or_else(|| Problem::in_column(BUFFER, "expected a number"))?;
        Ok((id, geometry::Source { geometry, buffer }))
    }
}

fn to_geometry(cell: Option<Cell>) -> Result<Written> {
    match cell.context("the shape is missing")? {
        Cell::Written(text) | Cell::Text(text) => recognize(text.into()),
        other => bail!("got {}, expected WKT", other.shown()),
    }
}
