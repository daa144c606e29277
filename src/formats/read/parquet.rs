//! Parquet, and the geometries of GeoParquet.

use std::fs::File;

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use indicatif::ProgressBar;
use parquet::basic::{LogicalType, TimeUnit};
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use prost_types::Timestamp;

use super::damage::contain_panics;
use super::row::{Cell, Columns, Each, Kind, MEASURE, Problem, Row, Wanted, not_a_point};
use crate::geometry::Written;
use crate::kdtree::Metric;

const DAMAGED: &str = "its Parquet is damaged, or has a type that cannot be read";

pub fn read(file: File, bar: &ProgressBar, wanted: Wanted, each: Each) -> Result<()> {
    let reader = contain_panics(|| Ok(SerializedFileReader::new(file)?)).context(DAMAGED)?;
    let metadata = reader.metadata().file_metadata();
    let geometry = find_geometry(metadata);
    let fields = metadata.schema().get_fields();
    let mut rows = reader.get_row_iter(None)?;
    let mut columns = Columns::default();
    // So that columns are numbered in the file's order, whichever are null at first.
    for field in fields {
        let is_geometry = geometry.as_ref().is_some_and(|(name, _)| name == field.name());
        columns.get(field.name().into(), if is_geometry { Kind::Geometry } else { Kind::Plain });
    }
    bar.set_length(metadata.num_rows() as u64);

    let mut to_row = |values: Vec<(String, Field)>| {
        let mut row =
            Row { metric: geometry.as_ref().map(|(_, metric)| *metric), ..Row::default() };
        for ((name, value), field) in values.into_iter().zip(fields) {
            if value == Field::Null {
                continue;
            }
            let is_geometry = geometry.as_ref().is_some_and(|(its, _)| *its == name);
            if is_geometry && wanted == Wanted::Shapes {
                let Field::Bytes(wkb) = value else {
                    return Err(Problem::in_column(
                        &name,
                        "its geometry is not WKB; write the file with geometry_encoding=\"WKB\"",
                    ));
                };
                row.shape = Some(Written::Wkb(wkb.data().into()));
            } else if is_geometry {
                let (position, measure) =
                    to_position(value).map_err(|problem| Problem::in_column(&name, problem))?;
                row.cells.push((columns.get(name, Kind::Geometry), Cell::List(position)));
                columns.add_once(&mut row, MEASURE, measure);
            } else {
                columns.add(
                    &mut row,
                    name,
                    to_cell(&value, field.get_basic_info().logical_type_ref()),
                );
            }
        }
        Ok(row)
    };
    for number in 1.. {
        let next =
            contain_panics(|| Ok(rows.next().transpose()?.map(|row| to_row(row.into_columns()))));
        let Some(row) = next.with_context(|| format!("{DAMAGED}, at row {number}"))? else { break };
        each(number, row)?;
        bar.inc(1);
    }
    Ok(())
}

/// The column of the geometries. They are longitudes and latitudes unless a projection is named.
fn find_geometry(metadata: &FileMetaData) -> Option<(String, Metric)> {
    let by_metadata = || {
        let entry = metadata.key_value_metadata()?.iter().find(|entry| entry.key == "geo")?;
        let geo: serde_json::Value = serde_json::from_str(entry.value.as_ref()?).ok()?;
        let name = geo["primary_column"].as_str()?;
        let is_projected = geo["columns"][name]["crs"]["type"] == "ProjectedCRS";
        Some((name.into(), if is_projected { Metric::Euclidean } else { Metric::Haversine }))
    };
    by_metadata().or_else(|| {
        let field = metadata.schema().get_fields().iter().find(|field| {
            let logical = field.get_basic_info().logical_type_ref();
            matches!(logical, Some(LogicalType::Geometry(_) | LogicalType::Geography(_)))
        });
        Some((field?.name().into(), Metric::Haversine))
    })
}

/// A point's coordinates, and its measure if it has one.
type Measured = (Vec<Cell>, Option<Cell>);

/// From well-known binary or from GeoArrow's struct.
fn to_position(value: Field) -> Result<Measured, String> {
    match &value {
        Field::Group(axes) => {
            let has_measure = axes.get_column_iter().last().is_some_and(|(name, _)| name == "m");
            let mut values: Vec<_> =
                axes.get_column_iter().map(|(_, axis)| to_cell(axis, None)).collect();
            let measure = values.pop_if(|_| has_measure);
            Ok((values, measure))
        }
        Field::Bytes(bytes) => {
            from_binary(bytes.data()).unwrap_or(Err("its WKB is damaged".into()))
        }
        _ => Err("its geometry is not a Point".into()),
    }
}

fn from_binary(wkb: &[u8]) -> Option<Result<Measured, String>> {
    const KINDS: [&str; 7] = [
        "Point",
        "LineString",
        "Polygon",
        "MultiPoint",
        "MultiLineString",
        "MultiPolygon",
        "GeometryCollection",
    ];
    let (&is_little, rest) = wkb.split_first()?;
    let (&code, rest) = rest.split_first_chunk()?;
    let code = if is_little == 1 { u32::from_le_bytes(code) } else { u32::from_be_bytes(code) };
    // ISO counts Z and M in the thousands. PostGIS has flags for them, and for an SRID.
    let iso = code & 0x0fff_ffff;
    let has_height = iso / 1000 % 2 == 1 || code & 0x8000_0000 != 0;
    let has_measure = iso >= 2000 || code & 0x4000_0000 != 0;
    let rest = rest.get(if code & 0x2000_0000 != 0 { 4.. } else { 0.. })?;
    let kind = KINDS.get((iso as usize % 1000).checked_sub(1)?)?;
    if *kind != "Point" {
        return Some(Err(not_a_point(kind)));
    }
    let double = if is_little == 1 { f64::from_le_bytes } else { f64::from_be_bytes };
    let mut values: Vec<_> =
        rest.as_chunks().0.iter().map(|&bytes| Cell::Float(double(bytes))).collect();
    let measure = values.pop_if(|_| has_measure);
    let axes = 2 + usize::from(has_height) + usize::from(has_measure);
    (rest.len() == 8 * axes).then_some(Ok((values, measure)))
}

fn time(ticks: i64, per_second: i64, logical: Option<&LogicalType>) -> Cell {
    let nanos = (ticks.rem_euclid(per_second) * (1_000_000_000 / per_second)) as i32;
    let text = Timestamp { seconds: ticks.div_euclid(per_second), nanos }.to_string();
    let is_local =
        matches!(logical, Some(LogicalType::Timestamp(time)) if !time.is_adjusted_to_u_t_c);
    Cell::Text(if is_local { text.trim_end_matches('Z').into() } else { text })
}

fn to_cell(value: &Field, logical: Option<&LogicalType>) -> Cell {
    match (value, logical) {
        (Field::Null, _) => Cell::Null,
        (Field::Bool(flag), _) => Cell::Bool(*flag),
        (Field::Float16(number), _) => Cell::Float((*number).into()),
        (Field::Float(number), _) => Cell::Float((*number).into()),
        (Field::Double(number), _) => Cell::Float(*number),
        (Field::Str(text), _) => Cell::Text(text.clone()),
        (Field::TimestampMillis(ticks), _) => time(*ticks, 1000, logical),
        (Field::TimestampMicros(ticks), _) => time(*ticks, 1_000_000, logical),
        (Field::Long(ticks), Some(LogicalType::Timestamp(its))) if its.unit == TimeUnit::NANOS => {
            time(*ticks, 1_000_000_000, logical)
        }
        (Field::Long(ticks), Some(LogicalType::Time(_))) => {
            let whole =
                Timestamp { seconds: ticks / 1_000_000_000, nanos: (ticks % 1_000_000_000) as i32 }
                    .to_string();
            Cell::Text(whole.trim_start_matches("1970-01-01T").trim_end_matches('Z').into())
        }
        (Field::Date(_) | Field::TimeMillis(_) | Field::TimeMicros(_), _) => {
            Cell::Text(value.to_string())
        }
        (Field::Bytes(bytes), Some(LogicalType::Uuid)) if bytes.len() == 16 => {
            let hex: String = bytes.data().iter().map(|byte| format!("{byte:02x}")).collect();
            Cell::Text([0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &hex[group]).join("-"))
        }
        (Field::Bytes(bytes), _) => Cell::Text(BASE64_STANDARD.encode(bytes.data())),
        (Field::Group(row), _) => Cell::Object(
            row.get_column_iter()
                .map(|(name, value)| (name.clone(), to_cell(value, None)))
                .collect(),
        ),
        (Field::ListInternal(list), _) => {
            Cell::List(list.elements().iter().map(|item| to_cell(item, None)).collect())
        }
        (Field::MapInternal(map), _) => {
            let key = |key: &Field| {
                if let Field::Str(text) = key { text.clone() } else { key.to_string() }
            };
            Cell::Object(
                map.entries()
                    .iter()
                    .map(|(name, value)| (key(name), to_cell(value, None)))
                    .collect(),
            )
        }
        // Integers and decimals.
        (number, _) => Cell::Digits(number.to_string().trim_end_matches('.').into()),
    }
}
