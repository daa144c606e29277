//! Parquet, and the geometries of GeoParquet.

use std::fs::File;

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use indicatif::ProgressBar;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::Type;
use prost_types::Timestamp;
use serde_json::Value;

use super::damage::contain_panics;
use super::place::{Form, Place};
use super::row::{Cell, Columns, Each, Kind, Problem, Row, Wanted};
use crate::formats::system::Declared;
use crate::geometry::{Edges, Written};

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
        let is_geometry = geometry.as_ref().is_some_and(|it| it.column == field.name());
        columns.get(field.name().into(), if is_geometry { Kind::Geometry } else { Kind::Plain });
    }
    bar.set_length(metadata.num_rows() as u64);

    let mut to_row = |values: Vec<(String, Field)>| {
        let mut row = Row::default();
        if let Some(Geometries { system, edges, .. }) = &geometry {
            row.system = Some(system.clone());
            row.edges = *edges;
        }
        for ((name, value), field) in values.into_iter().zip(fields) {
            if value == Field::Null {
                continue;
            }
            let is_geometry = geometry.as_ref().is_some_and(|it| it.column == name);
            if is_geometry && wanted == Wanted::Shapes {
                let Field::Bytes(wkb) = value else {
                    return Err(Problem::in_column(
                        &name,
                        "its geometry is not WKB; write the file with geometry_encoding=\"WKB\"",
                    ));
                };
                row.shape = Some(Written::Wkb(wkb.data().into()));
            } else if is_geometry {
                let place =
                    to_place(value).map_err(|problem| Problem::in_column(&name, problem))?;
                place.add_to(&mut row, name, &mut columns);
            } else {
                columns.add(&mut row, name, to_cell(&value, Some(field)));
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

/// What a file says of its column of geometries.
struct Geometries {
    column: String,
    system: Declared,
    edges: Edges,
}

/// By GeoParquet's metadata, or else by Parquet's own types. Without a word on it, the system is WGS 84.
fn find_geometry(metadata: &FileMetaData) -> Option<Geometries> {
    let value_of = |key: &str| {
        let entry = metadata.key_value_metadata()?.iter().find(|entry| entry.key == key)?;
        entry.value.as_deref()
    };
    let geo: Value = serde_json::from_str(value_of("geo").unwrap_or_default()).unwrap_or_default();
    if let Some(column) = geo["primary_column"].as_str() {
        let about = &geo["columns"][column];
        let system = match about.get("crs") {
            None => Declared::WGS_84,
            Some(Value::Null) => Declared::Missing,
            Some(Value::String(text)) => Declared::from_text(text),
            Some(projjson) => Declared::from_text(&projjson.to_string()),
        };
        let edges = Edges::new(about["edges"].as_str().is_some_and(|edges| edges != "planar"));
        return Some(Geometries { column: column.into(), system, edges });
    }
    metadata.schema().get_fields().iter().find_map(|field| {
        let (crs, edges) = match field.get_basic_info().logical_type_ref()? {
            LogicalType::Geometry(its) => (its.crs.as_deref(), Edges::Flat),
            LogicalType::Geography(its) => (its.crs.as_deref(), Edges::GreatCircles),
            _ => return None,
        };
        // The definition may be among the file's metadata, under a key that is named here.
        let definition =
            |crs| str::strip_prefix(crs, "projjson:").and_then(value_of).unwrap_or(crs);
        let system = crs.map_or(Declared::WGS_84, |crs| Declared::from_text(definition(crs)));
        Some(Geometries { column: field.name().into(), system, edges })
    })
}

/// From well-known binary or from GeoArrow's struct.
fn to_place(value: Field) -> Result<Place, String> {
    match &value {
        Field::Group(axes) => {
            let has_measure = axes.get_column_iter().last().is_some_and(|(name, _)| name == "m");
            let mut values: Vec<_> =
                axes.get_column_iter().map(|(_, axis)| to_cell(axis, None)).collect();
            let measure = values.pop_if(|_| has_measure);
            Ok(Place { values, measure, form: Form::Geometry, system: None })
        }
        Field::Bytes(wkb) => Place::of_wkb(wkb.data()).unwrap_or(Err("its WKB is damaged".into())),
        _ => Err("its geometry is not a Point".into()),
    }
}

/// The type of a group's field.
fn field_type(group: Option<&Type>, index: usize) -> Option<&Type> {
    group.filter(|it| it.is_group())?.get_fields().get(index).map(AsRef::as_ref)
}

/// The type of a list's items. Older programs leave out one or both of the groups around that.
fn item_type(list: Option<&Type>) -> Option<&Type> {
    if list?.get_basic_info().converted_type() != ConvertedType::LIST {
        return list;
    }
    let repeated = field_type(list, 0)?;
    let is_item = !repeated.is_group()
        || repeated.get_fields().len() != 1
        || repeated.name() == "array"
        || repeated.name().ends_with("_tuple");
    if is_item { Some(repeated) } else { field_type(Some(repeated), 0) }
}

fn time(ticks: i64, per_second: i64, logical: Option<&LogicalType>) -> Cell {
    let nanos = (ticks.rem_euclid(per_second) * (1_000_000_000 / per_second)) as i32;
    let text = Timestamp { seconds: ticks.div_euclid(per_second), nanos }.to_string();
    let is_local =
        matches!(logical, Some(LogicalType::Timestamp(time)) if !time.is_adjusted_to_u_t_c);
    Cell::Text(if is_local { text.trim_end_matches('Z').into() } else { text })
}

/// Only the value's type in the schema tells a local time from an instant, or nanoseconds from a number.
fn to_cell(value: &Field, its_type: Option<&Type>) -> Cell {
    let logical = its_type.and_then(|it| it.get_basic_info().logical_type_ref());
    match (value, logical) {
        (Field::Null, _) => Cell::Null,
        (Field::Bool(flag), _) => Cell::Bool(*flag),
        (Field::Float16(number), _) => Cell::Half(*number),
        (Field::Float(number), _) => Cell::Single(*number),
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
                .enumerate()
                .map(|(at, (name, value))| (name.clone(), to_cell(value, field_type(its_type, at))))
                .collect(),
        ),
        (Field::ListInternal(list), _) => Cell::List(
            list.elements().iter().map(|item| to_cell(item, item_type(its_type))).collect(),
        ),
        (Field::MapInternal(map), _) => {
            let key = |key: &Field| {
                if let Field::Str(text) = key { text.clone() } else { key.to_string() }
            };
            Cell::Object(
                map.entries()
                    .iter()
                    .map(|(name, value)| {
                        (key(name), to_cell(value, field_type(field_type(its_type, 0), 1)))
                    })
                    .collect(),
            )
        }
        // Integers and decimals.
        (number, _) => Cell::Digits(number.to_string().trim_end_matches('.').into()),
    }
}
