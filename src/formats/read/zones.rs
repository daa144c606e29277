//! A file of zones: one whose format has geometries, or a table with a column of shapes or with points.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use prost_types::Struct;

use super::file::{File, Numbering, Reader, identify};
use super::input::own_id;
use super::layout::read_id;
use super::row::{Cell, Column, Problem, Row, Wanted};
use super::source::Source;
use super::{Choices, Input, Options, Types, json, names};
use crate::formats::numbers;
use crate::formats::shape::{self, prepare_to_send, recognize, seems_shape};
use crate::formats::system::{Declared, Evidence, Placement};
use crate::geometry::{self, Edges, Part, Rect, Written, envelope_of, joined};
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;
use crate::support::progress;

/// The columns of a zone's buffer and of its kind of edges, which `nigh zones export` writes.
pub const BUFFER: &str = "zone_buffer";
pub const GREAT_CIRCLES: &str = "zone_great_circles";

/// What kind of coordinates a file has is judged by this many shapes.
const SAMPLE_SHAPES: usize = 100;

/// What the user has settled.
#[derive(Default)]
pub struct ZoneChoices {
    pub id: Option<String>,
    pub number_rows: bool,
    /// Whether rows are meant to share ids.
    pub joins_parts: bool,
    /// The column of the shapes, in a table.
    pub geometry: Option<String>,
    /// The column of the buffers, if that is not [`BUFFER`].
    pub buffer: Option<String>,
    pub metric: Option<Metric>,
    /// The texts that stand for no attribute.
    pub missing: Vec<String>,
}

/// A row with an id and a shape, in the coordinates of its collection. Its other cells are still without types.
pub struct ZoneRow {
    pub id: String,
    pub source: geometry::Source,
    rest: Row,
}

/// A file whose columns are known. It can be read any number of times, a row at a time.
pub struct ZoneInput {
    rows: Rows,
    columns: Vec<Column>,
    /// The name of the column of the buffers.
    buffer: String,
    decimal: char,
    missing: Vec<String>,
    pub schema: Schema,
    /// All that was inferred, for the user to check.
    pub notes: Vec<String>,
}

enum Rows {
    Shapes(Box<Shapes>),
    /// Each zone is a point, which a buffer can make a circle.
    Points(Box<Input>),
}

/// A file with a shape in each row.
struct Shapes {
    file: File,
    id: Option<Column>,
    /// `None` if the format has geometries of its own.
    geometry: Option<Column>,
    placement: Placement,
}

/// What a first pass over all the rows has found.
#[derive(Default)]
struct Survey {
    columns: BTreeMap<usize, Column>,
    /// The first shapes of each column that has any. `None` stands for the format's own geometries.
    samples: BTreeMap<Option<usize>, Sample>,
    decimal: Option<char>,
    ids: HashSet<String>,
    lacks_distinct_ids: bool,
    first_problem: Option<String>,
}

/// The first shapes of a column.
#[derive(Default)]
struct Sample {
    count: usize,
    system: Option<Declared>,
    extent: Option<Rect>,
}

impl ZoneInput {
    /// Reads the file once, to find its columns. `existing` is the metric of the collection, if there is one.
    pub fn open(
        path: &Path,
        options: &Options,
        choices: &ZoneChoices,
        existing: Option<Metric>,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let mut of_columns = Choices {
            id: choices.id.clone(),
            number_rows: choices.number_rows,
            metric: choices.metric,
            wants_shapes: true,
            ..Choices::default()
        };
        let source = Source::open(path)?;
        let file = identify(source.duplicate()?, options, &of_columns, &mut notes)?;
        let mut survey = Survey::of(&file)?;
        let columns: Vec<_> = survey.columns.values().cloned().collect();
        let Some(geometry) = survey.find_shapes(&columns, choices)? else {
            let no_shapes = format!(
                "found no shapes among its columns {}; name a column of WKT with --geometry",
                names::list(&columns)
            );
            let of_points = Choices { wants_shapes: false, ..of_columns };
            let existing = existing.map(|metric| Schema::new(2, metric)).transpose()?;
            let input = Input::of_source(source, options, &of_points, existing).ok();
            let input = input.filter(|input| input.schema().dimensions() == 2);
            return Self::of_points(input.context(no_shapes)?, choices);
        };

        let may_number = choices.id.is_none() && !choices.joins_parts;
        of_columns.number_rows |=
            may_number && file.may_have_unused_ids() && survey.lacks_distinct_ids;
        let id = names::find_id(&columns, &of_columns)?;
        let sample = survey.samples.remove(&geometry.as_ref().map(|column| column.index));
        let Sample { system: declared, extent, .. } = sample.unwrap_or_default();
        let placement =
            Placement::choose(Evidence { declared, extent, asked: choices.metric, existing })?;
        let schema = Schema::new(2, placement.metric.or(existing).unwrap_or(Metric::Haversine))?;
        let decimal = options.decimal.or(survey.decimal).unwrap_or('.');

        notes.extend(geometry.as_ref().map(|column| format!("shapes: {}", quoted(&column.name))));
        notes.push(names::describe_id(id.as_ref()));
        notes.extend((decimal == ',').then(|| "numbers: with decimal commas".into()));
        notes.extend(placement.warnings.iter().map(|warning| format!("warning: {warning}")));
        let buffer = buffer_column(&columns, choices)?;
        let rows = Rows::Shapes(Box::new(Shapes { file, id, geometry, placement }));
        Ok(Self { rows, columns, buffer, decimal, missing: choices.missing.clone(), schema, notes })
    }

    fn of_points(input: Input, choices: &ZoneChoices) -> Result<Self> {
        let (columns, decimal) = input.columns_and_decimal();
        Ok(Self {
            buffer: buffer_column(&columns, choices)?,
            columns,
            decimal,
            missing: choices.missing.clone(),
            schema: input.schema(),
            notes: input.notes.clone(),
            rows: Rows::Points(Box::new(input)),
        })
    }

    /// The number of the first row, if the rows have no ids.
    pub fn numbered_from(&self) -> Option<u64> {
        match &self.rows {
            Rows::Shapes(shapes) => shapes.id.is_none().then_some(1),
            Rows::Points(input) => input.numbered_from(),
        }
    }

    pub fn numbering(&self) -> Numbering {
        match &self.rows {
            Rows::Shapes(shapes) => shapes.file.numbering(),
            Rows::Points(input) => input.numbering(),
        }
    }

    pub fn placement(&self) -> &Placement {
        match &self.rows {
            Rows::Shapes(shapes) => &shapes.placement,
            Rows::Points(input) => input.placement(),
        }
    }

    /// The name of the column of the buffers, which the file need not have.
    pub fn buffer_column(&self) -> &str {
        &self.buffer
    }

    /// The name of a column that may be meant as each zone's buffer, and is not read as that.
    pub fn radius_column(&self) -> Option<&str> {
        let mut names = self.columns.iter().map(|column| column.name.as_str());
        names.find(|name| *name != self.buffer && name.to_lowercase().contains("radius"))
    }

    /// The columns named in `text` stay text.
    pub fn types(&self, text: &[String]) -> Result<Types> {
        Types::new(&self.columns, self.decimal, text)
    }

    /// Shows `each` every row with its line, under a progress bar.
    pub fn read(
        &self,
        activity: &'static str,
        mut each: impl FnMut(u64, Result<ZoneRow, Problem>) -> Result<()>,
    ) -> Result<()> {
        match &self.rows {
            Rows::Points(input) => input.read(activity, |line, row| {
                let zone = row.and_then(|located| {
                    let point = [located.coordinates[0], located.coordinates[1]];
                    let geometry = shape::to_wkb(&[Part::Line(vec![point; 2])]);
                    self.to_zone(located.id, geometry, located.rest)
                });
                each(line, zone)
            }),
            Rows::Shapes(shapes) => {
                let mut number = 0;
                for_each_row(&shapes.file, activity, |line, row| {
                    number += 1;
                    let zone = row.and_then(|mut row| {
                        let id = shapes.take_id(&mut row, number)?;
                        let geometry = shapes.take_shape(&mut row)?;
                        let zone = self.to_zone(id, geometry, row)?;
                        let source =
                            prepare_to_send(zone.source, &shapes.placement).map_err(|error| {
                                Problem::new(format!("zone {}: {error}", quoted(&zone.id)))
                            })?;
                        Ok(ZoneRow { source, ..zone })
                    });
                    each(line, zone)
                })
            }
        }
    }

    /// Takes the buffer and the kind of edges out of a row.
    fn to_zone(&self, id: String, geometry: Written, mut rest: Row) -> Result<ZoneRow, Problem> {
        let is_missing = |text: &str| self.missing.iter().any(|word| word == text.trim());
        rest.cells.retain(|(_, cell)| !matches!(cell, Cell::Written(text) if is_missing(text)));
        let buffer = match remove(&mut rest, |column| column.name == self.buffer) {
            None | Some(Cell::Null) => Some(0.0),
            Some(Cell::Written(text)) => numbers::parse(&text, self.decimal),
            Some(Cell::Text(text) | Cell::Digits(text)) => numbers::parse(&text, '.'),
            Some(other) => other.decimal(),
        };
        let buffer = buffer.ok_or_else(|| Problem::in_column(&self.buffer, "expected a number"))?;
        let edges = match remove(&mut rest, |column| column.name == GREAT_CIRCLES) {
            None | Some(Cell::Null) => Some(rest.edges),
            Some(Cell::Bool(flag)) => Some(Edges::new(flag)),
            Some(Cell::Written(text) | Cell::Text(text)) => {
                numbers::parse_bool(&text).map(Edges::new)
            }
            Some(_) => None,
        };
        let edges =
            edges.ok_or_else(|| Problem::in_column(GREAT_CIRCLES, "expected true or false"))?;
        Ok(ZoneRow { id, source: geometry::Source { geometry, buffer, edges }, rest })
    }
}

impl ZoneRow {
    /// Checks that its other cells can be attributes, and if so lets them bear on the types.
    pub fn observe(&self, types: &mut Types, line: u64) -> Result<(), Problem> {
        types.observe_cells(&self.rest, line)
    }

    pub fn attributes(&self, types: &Types) -> Result<Option<Struct>, Problem> {
        types.attributes(&self.rest)
    }
}

fn buffer_column(columns: &[Column], choices: &ZoneChoices) -> Result<String> {
    let Some(name) = &choices.buffer else { return Ok(BUFFER.into()) };
    let column = names::named(columns, name).context("--buffer is no distance such as 500m")?;
    Ok(column.name)
}

fn for_each_row(
    file: &File,
    activity: &'static str,
    mut each: impl FnMut(u64, Result<Row, Problem>) -> Result<()>,
) -> Result<()> {
    let bar = progress::start(activity);
    let outcome = file.read(&bar, Wanted::Shapes, &mut each);
    bar.finish_and_clear();
    outcome
}

fn remove(row: &mut Row, is_it: impl Fn(&Column) -> bool) -> Option<Cell> {
    let at = row.cells.iter().position(|(column, _)| is_it(column))?;
    Some(row.cells.remove(at).1)
}

impl Survey {
    fn of(file: &File) -> Result<Self> {
        let mut survey = Self::default();
        let may_have_commas = matches!(&file.reader, Reader::Delimited(it) if it.delimiter != b',');
        for_each_row(file, "reading", |line, row| {
            match row {
                Ok(row) => survey.add(file, &row, may_have_commas),
                Err(problem) => {
                    _ = survey.first_problem.get_or_insert(problem.at(file.unit(), line))
                }
            }
            Ok(())
        })?;
        Ok(survey)
    }

    fn add(&mut self, file: &File, row: &Row, may_have_commas: bool) {
        if file.may_have_unused_ids() && !self.lacks_distinct_ids {
            self.lacks_distinct_ids = !own_id(row).is_some_and(|id| self.ids.insert(id));
        }
        if row.shape.is_some() {
            self.samples.entry(None).or_default().add(row, || row.shape.clone());
        }
        for (column, cell) in &row.cells {
            self.columns.entry(column.index).or_insert_with(|| Column::clone(column));
            if let Cell::Written(text) = cell
                && may_have_commas
                && let Some((mark, false)) = numbers::mark_in(text)
            {
                self.decimal.get_or_insert(mark);
            }
            if matches!(cell, Cell::Written(text) | Cell::Text(text) if seems_shape(text)) {
                let sample = self.samples.entry(Some(column.index)).or_default();
                sample.add(row, || to_geometry(Some(cell.clone())).ok());
            }
        }
    }

    /// `None` if there are no shapes. Otherwise their column, unless they are the format's own.
    fn find_shapes(
        &self,
        columns: &[Column],
        choices: &ZoneChoices,
    ) -> Result<Option<Option<Column>>> {
        if let Some(name) = &choices.geometry {
            return Ok(Some(Some(names::named(columns, name)?)));
        }
        if self.samples.contains_key(&None) {
            return Ok(Some(None));
        }
        let has_shapes = |column: &&Column| self.samples.contains_key(&Some(column.index));
        let with_shapes: Vec<_> = columns.iter().filter(has_shapes).cloned().collect();
        match (&with_shapes[..], &self.first_problem) {
            ([only], _) => Ok(Some(Some(only.clone()))),
            ([], Some(problem)) if columns.is_empty() => Err(anyhow!("{problem}")),
            ([], _) => {
                ensure!(!columns.is_empty(), "it holds no rows");
                Ok(None)
            }
            (several, _) => {
                bail!(
                    "the columns {} all hold shapes; choose with --geometry",
                    names::list(several)
                )
            }
        }
    }
}

impl Sample {
    fn add(&mut self, row: &Row, shape: impl FnOnce() -> Option<Written>) {
        self.count += 1;
        if self.count > SAMPLE_SHAPES {
            return;
        }
        let Some(shape) = shape() else { return };
        if self.count == 1 {
            self.system = row.system.clone().or_else(|| system_of_shape(&shape));
        }
        let envelope = shape::parts(&shape).ok().and_then(|parts| envelope_of(&parts));
        self.extent = self.extent.into_iter().chain(envelope).reduce(joined);
    }
}

impl Shapes {
    /// `number` is the id unless a column has one.
    fn take_id(&self, row: &mut Row, number: u64) -> Result<String, Problem> {
        let Some(column) = &self.id else { return Ok(number.to_string()) };
        let cell = remove(row, |it| it.index == column.index);
        let id = cell.map_or(Err("the id is missing".into()), |cell| read_id(&cell));
        id.map_err(|problem| Problem::in_column(&column.name, problem))
    }

    fn take_shape(&self, row: &mut Row) -> Result<Written, Problem> {
        let shape = match &self.geometry {
            None => row.shape.take().ok_or_else(|| Problem::new("the geometry is missing"))?,
            Some(column) => to_geometry(remove(row, |it| it.index == column.index))
                .map_err(|problem| Problem::in_column(&column.name, problem))?,
        };
        let system = row.system.take().or_else(|| system_of_shape(&shape));
        self.placement.check_same(system.as_ref()).map_err(Problem::new)?;
        Ok(shape)
    }
}

/// The coordinate system that a geometry names within itself.
pub fn system_of_shape(shape: &Written) -> Option<Declared> {
    match shape {
        Written::Wkt(text) => Declared::before_wkt(text).0,
        Written::Wkb(bytes) => Declared::in_wkb(bytes),
        Written::GeoJson(text) if !text.contains("\"crs\"") => None,
        Written::GeoJson(text) => match json::parse(text.trim_start_matches('\u{feff}')).ok()? {
            Cell::Object(members) => json::system_in(&members),
            _ => None,
        },
    }
}

fn to_geometry(cell: Option<Cell>) -> Result<Written> {
    match cell.context("the shape is missing")? {
        Cell::Written(text) | Cell::Text(text) => recognize(text.into()),
        other => bail!("got {}, expected WKT", other.shown()),
    }
}
