//! Finding which columns hold a file's coordinates, and what kind they are.

use anyhow::{Result, anyhow, bail, ensure};

use super::names::{self, Choices, PairOrder, Position};
use super::place::{Form, Place};
use super::row::{Cell, Column, Kind, Row};
use crate::formats::system::{Evidence, Placement};
use crate::formats::{describe_schema, numbers};
use crate::geometry::envelope_of_vertices;
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;

/// Where a file's coordinates are, going by its first rows.
pub struct Coordinates {
    pub columns: Vec<Column>,
    pub schema: Schema,
    /// Which comes first, if one cell holds degrees in a list or a pair.
    pub pair_order: Option<PairOrder>,
    pub placement: Placement,
    /// Other readings that are likely enough for the user to check.
    pub warnings: Vec<String>,
}

/// `existing` is the collection that the points are for.
pub fn choose(
    all: &[Column],
    sample: &[Row],
    choices: &Choices,
    existing: Option<Schema>,
) -> Result<Coordinates> {
    let Position { mut columns, is_geographic } = match names::find_position(all, choices)? {
        Some(position) => position,
        None => find_by_content(all, sample, choices)?,
    };
    let places: Vec<_> = match &columns[..] {
        [only] => cells(sample, only).filter_map(|cell| Place::of(cell)?.ok()).collect(),
        _ => Vec::new(),
    };
    let values: Vec<[f64; 2]> = match &columns[..] {
        [x, y, ..] => sample.iter().filter_map(|row| pair(row.get(x)?, row.get(y)?)).collect(),
        _ => places.iter().filter_map(|it| pair(it.values.first()?, it.values.get(1)?)).collect(),
    };
    let are_within =
        |[x, y]: [f64; 2]| values.iter().all(|at| at[0].abs() <= x && at[1].abs() <= y);
    let may_be_degrees = are_within([180.0, 90.0]);

    // A collection of another kind shows that two numbers or a geometry are not degrees.
    let may_be_geographic = existing.is_none_or(|schema| schema.metric().is_geographic());
    let seems_geographic = match places.first().map(|place| place.form) {
        Some(Form::Geometry) => choices.coordinates.is_empty() || !has_wkt(sample, &columns[0]),
        Some(Form::Pair) => true,
        Some(Form::List) => {
            choices.pair_order.is_some() || names::pair_order(&columns[0]).is_some()
        }
        None => false,
    };
    let is_geographic =
        is_geographic || seems_geographic && may_be_geographic && are_within([180.0; 2]);
    // What a file says of its geometry does not hold for columns of degrees beside it.
    let first = sample.first().filter(|_| !(columns.len() == 2 && is_geographic && may_be_degrees));
    let declared = first.and_then(|row| row.system.clone());
    let is_of_file = declared.is_some();
    let placement = Placement::choose(Evidence {
        declared: declared.or_else(|| places.first()?.system.clone()),
        extent: envelope_of_vertices(values.iter().copied()),
        asked: choices.metric,
        existing: existing.map(Schema::metric),
    })?;
    // A file that is in degrees as a whole does not become another kind by going into a collection.
    let stated = if is_of_file && placement.is_geographic() {
        Some(Metric::Haversine)
    } else {
        placement.metric
    };
    let settled = (choices.metric.or(first.and_then(|row| row.metric)).or(stated))
        .or(is_geographic.then_some(Metric::Haversine))
        .or(existing.map(Schema::metric));
    let metric = settled.unwrap_or(Metric::Euclidean);
    let is_reprojected = placement.reprojection.is_some();
    if is_reprojected && choices.coordinates.is_empty() {
        columns.truncate(2);
    }
    let dimensions = match &columns[..] {
        [_] if (is_geographic || placement.declared().is_some()) && metric.is_geographic() => 2,
        _ => places.first().map_or(columns.len(), |place| place.values.len()),
    };
    if let (Some(name), Some(existing)) = (placement.name(), existing) {
        ensure!(
            !metric.is_geographic() || existing.metric().is_geographic(),
            "its coordinates are degrees of {name}, for haversine, and the collection is {}; convert the file to the collection's projected system, as ogr2ogr -t_srs does",
            describe_schema(existing)
        );
    }
    let schema = check_schema(dimensions, metric, existing)?;

    let has = |form: Form| places.iter().any(|place| place.form == form);
    let may_be_swapped = metric.is_geographic()
        && !is_reprojected
        && columns[0].kind != Kind::Geometry
        && (has(Form::Pair) || has(Form::List));
    let pair_order = match choices.pair_order.or_else(|| names::pair_order(&columns[0])) {
        _ if !may_be_swapped => None,
        Some(order) => Some(order),
        None if !has(Form::Pair) => Some(PairOrder::LongitudeFirst),
        None if may_be_degrees && !are_within([90.0, 180.0]) => Some(PairOrder::LongitudeFirst),
        None if !may_be_degrees && are_within([90.0, 180.0]) => Some(PairOrder::LatitudeFirst),
        None => bail!(
            "the pairs in {} may start with the latitude or the longitude; give --pair-order lat,lon or --pair-order lon,lat, or --metric euclidean if they are not degrees",
            quoted(&columns[0].name)
        ),
    };

    let mut warnings = placement.warnings.clone();
    let has_fractions = values.iter().flatten().any(|value| value.fract() != 0.0);
    if settled.is_none()
        && dimensions == 2
        && may_be_degrees
        && has_fractions
        && !are_within([1.0; 2])
    {
        warnings.push(format!(
            "the values of {} look like degrees, and Euclidean distance between degrees finds wrong neighbors; if they are, give --metric haversine when the longitude is first, or else --lon and --lat",
            names::list(&columns)
        ));
    }
    if choices.coordinates.is_empty() && !is_geographic {
        warnings.extend(names::other_reading(all, &columns));
    }
    Ok(Coordinates { columns, schema, pair_order, placement, warnings })
}

/// Whether a column holds WKT points, which are Euclidean if `--coordinates` names them.
fn has_wkt(sample: &[Row], column: &Column) -> bool {
    let first = cells(sample, column).next();
    matches!(first, Some(Cell::Written(text) | Cell::Text(text)) if text.trim().to_uppercase().starts_with("POINT"))
}

fn cells<'a>(sample: &'a [Row], column: &'a Column) -> impl Iterator<Item = &'a Cell> {
    sample.iter().filter_map(|row| row.get(column)).filter(|cell| **cell != Cell::Null)
}

fn pair(first: &Cell, second: &Cell) -> Option<[f64; 2]> {
    Some([first.number()?, second.number()?])
}

/// The column that holds positions, under whatever name.
fn find_by_content(all: &[Column], sample: &[Row], choices: &Choices) -> Result<Position> {
    choices.coordinates.iter().try_for_each(|name| names::named(all, name).map(drop))?;
    let where_most = |passes: &dyn Fn(&Cell) -> bool| -> Vec<Column> {
        let is_most = |column: &&Column| {
            2 * cells(sample, column).filter(|cell| passes(cell)).count()
                > cells(sample, column).count()
        };
        all.iter().filter(is_most).cloned().collect()
    };
    let is_geometry = |cell: &Cell| {
        Place::of(cell).is_some_and(|it| it.is_ok_and(|it| it.form == Form::Geometry))
    };
    let is_other_geometry = |cell: &Cell| Place::of(cell).is_some_and(|it| it.is_err());
    let is_list_of_degrees = |cell: &Cell| {
        let is_degrees = |value: &Cell| value.number().is_some_and(|it| it.abs() <= 360.0);
        matches!(cell, Cell::List(items) if matches!(items.len(), 2 | 3) && items[..2].iter().all(is_degrees))
    };
    for passes in [&is_geometry as &dyn Fn(&Cell) -> bool, &Place::is_evident, &is_other_geometry] {
        match &where_most(passes)[..] {
            [] => {}
            [only] => return Ok(Position { columns: vec![only.clone()], is_geographic: false }),
            several => bail!(
                "the columns {} all hold positions; choose with --coordinates",
                names::list(several)
            ),
        }
    }

    let mut lists = where_most(&is_list_of_degrees);
    let list_names = names::list(&lists);
    lists.retain(|column| names::pair_order(column).is_some());
    if lists.len() == 1 {
        return Ok(Position { columns: lists, is_geographic: false });
    }

    let numeric = where_most(&|cell| cell.number().is_some());
    let is_header_data =
        all.iter().filter(|column| numbers::parse_either(&column.name).is_some()).count() >= 2;
    let problem = format!("found no coordinates among its columns {}", names::list(all));
    let naming = "name them with --lon and --lat, or with --coordinates";
    Err(match numeric.len() {
        _ if is_header_data => {
            anyhow!("{problem}; if that line is data, give --no-header, and {naming}")
        }
        _ if !list_names.is_empty() => {
            anyhow!("{problem}; {naming}. Those with lists of numbers are {list_names}")
        }
        0 if all.len() == 1 => anyhow!("{problem}; if that is several columns, give --delimiter"),
        0 if !sample.is_empty() => anyhow!("{problem}, and none of them holds numbers"),
        count if count == 0 || count == all.len() => anyhow!("{problem}; {naming}"),
        _ => anyhow!("{problem}; {naming}. Those with numbers are {}", names::list(&numeric)),
    })
}

fn check_schema(dimensions: usize, metric: Metric, existing: Option<Schema>) -> Result<Schema> {
    let schema = Schema::new(dimensions as i64, metric).ok().filter(|_| dimensions > 0);
    let schema = schema.ok_or_else(|| {
        let most = if metric.is_geographic() { "2 for haversine" } else { "1 to 128" };
        anyhow!(
            "it has {dimensions} coordinates a row, expected {most}; choose them with --coordinates"
        )
    })?;
    if let Some(existing) = existing {
        ensure!(
            schema == existing,
            "its points are {}, and the collection's are {}; if they are meant for it, name their columns with --coordinates",
            describe_schema(schema),
            describe_schema(existing)
        );
    }
    Ok(schema)
}
