//! GeoPackage: the features of one layer in an SQLite database.

use std::path::Path;

use anyhow::{Context, Result, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use indicatif::ProgressBar;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use tempfile::TempDir;

use super::place::Place;
use super::row::{Cell, Columns, Each, Problem, Row, Wanted};
use super::source::Source;
use super::{Choices, Options, unsupported};
use crate::formats::system::Declared;
use crate::geometry::Written;
use crate::support::invalid::quoted;

pub const MAGIC: &[u8] = b"SQLite format 3\0";
const DAMAGED: &str = "its GeoPackage is cut short or damaged";

/// An open database, and the layer that is read from it.
pub struct GeoPackage {
    database: Connection,
    pub layer: Layer,
    fields: Vec<Field>,
    /// Holds a copy of the database, if that cannot be read where it is.
    _folder: Option<TempDir>,
}

/// A table of features.
pub struct Layer {
    pub name: String,
    geometry_column: String,
    geometry_type: String,
    system: Declared,
}

/// A column of a layer, other than its geometry.
struct Field {
    name: String,
    /// As the table declares it, in upper case.
    declared_type: String,
}

impl GeoPackage {
    pub fn open(source: &mut Source, options: &Options, choices: &Choices) -> Result<Self> {
        let (database, folder) = connect(source)?;
        let has_layers = "SELECT 1 FROM sqlite_schema WHERE name = 'gpkg_geometry_columns'";
        if !database.prepare(has_layers).and_then(|mut it| it.exists([])).context(DAMAGED)? {
            return unsupported::refuse("SQLite", unsupported::GDAL, &source.name());
        }
        let layers = layers(&database).context(DAMAGED)?;
        let layer = choose(layers, options.sheet.as_deref(), choices.wants_shapes)?;
        let fields = fields(&database, &layer, choices).with_context(|| cannot_read(&layer))?;
        Ok(Self { database, layer, fields, _folder: folder })
    }

    pub fn read(&self, bar: &ProgressBar, wanted: Wanted, each: Each) -> Result<()> {
        let Layer { name, geometry_column, .. } = &self.layer;
        let failed = || cannot_read(&self.layer);
        let table = identifier(name);
        if !bar.is_hidden() {
            let count = format!("SELECT count(*) FROM {table}");
            let count: i64 =
                self.database.query_row(&count, [], |it| it.get(0)).with_context(failed)?;
            bar.set_length(count as u64);
        }
        let names = self.fields.iter().map(|field| &field.name);
        let list: Vec<_> =
            [geometry_column].into_iter().chain(names).map(|it| identifier(it)).collect();
        // Without an index, the rows come in the order of their keys.
        let query = format!("SELECT {} FROM {table} NOT INDEXED", list.join(", "));
        let mut statement = self.database.prepare(&query).with_context(failed)?;
        let mut records = statement.query([]).with_context(failed)?;
        let mut columns = Columns::default();
        let mut number = 0;
        while let Some(record) = records.next().with_context(failed)? {
            number += 1;
            each(number, self.to_row(record, wanted, &mut columns))?;
            bar.inc(1);
        }
        Ok(())
    }

    fn to_row(
        &self,
        record: &rusqlite::Row,
        wanted: Wanted,
        columns: &mut Columns,
    ) -> Result<Row, Problem> {
        let value = |index: usize| record.get_ref(index).unwrap_or(ValueRef::Null);
        let mut row = Row { system: Some(self.layer.system.clone()), ..Row::default() };
        for (index, field) in self.fields.iter().enumerate() {
            let cell = to_cell(value(1 + index), &field.declared_type);
            let cell =
                cell.ok_or_else(|| Problem::in_column(&field.name, "its text is not UTF-8"))?;
            if cell != Cell::Null {
                columns.add(&mut row, field.name.clone(), cell);
            }
        }

        let name = &self.layer.geometry_column;
        let damaged = || Problem::in_column(name, "its geometry is damaged");
        let wkb = match value(0) {
            ValueRef::Null => return Err(Problem::in_column(name, "the geometry is missing")),
            ValueRef::Blob(blob) => without_header(blob).ok_or_else(damaged)?,
            _ => return Err(damaged()),
        };
        match wanted {
            Wanted::Shapes => row.shape = Some(Written::Wkb(wkb.into())),
            Wanted::Points => {
                let place = Place::of_wkb(wkb).ok_or_else(damaged)?;
                let place = place.map_err(|problem| Problem::in_column(name, problem))?;
                place.add_to(&mut row, name.clone(), columns);
            }
        }
        Ok(row)
    }
}

fn cannot_read(layer: &Layer) -> String {
    format!("cannot read the layer {} of its GeoPackage", quoted(&layer.name))
}

/// Never changes the user's files, and runs no code that the database holds.
fn connect(source: &mut Source) -> Result<(Connection, Option<TempDir>)> {
    // A program that has the database open keeps its latest changes in a log beside it.
    let log = source.companion(&format!("{}-wal", source.extension()))?;
    let (database, folder) = match source.path_on_disk().filter(|_| log.is_none()) {
        Some(path) => {
            let path = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            (Connection::open_with_flags(format!("file:{path}?immutable=1"), flags), None)
        }
        None => {
            let failed = "cannot copy it to a temporary folder in TMPDIR";
            let folder = tempfile::tempdir().context(failed)?;
            let path = folder.path().join("copy");
            copy(source.file()?, &path).context(failed)?;
            if let Some(log) = log {
                copy(log, &folder.path().join("copy-wal")).context(failed)?;
            }
            (Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE), Some(folder))
        }
    };
    let database = database.context(DAMAGED)?;
    // A view can be a query that never ends.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
    // Otherwise the name of a column that does not exist is taken as a text.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
    database.execute_batch("PRAGMA cell_size_check = ON").context(DAMAGED)?;
    Ok((database, folder))
}

fn copy(mut from: std::fs::File, to: &Path) -> std::io::Result<u64> {
    std::io::copy(&mut from, &mut std::fs::File::create(to)?)
}

fn layers(database: &Connection) -> rusqlite::Result<Vec<Layer>> {
    let mut statement = database.prepare(
        "SELECT table_name, column_name, geometry_type_name, organization, organization_coordsys_id, definition
         FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id) ORDER BY table_name",
    )?;
    let layers = statement.query_map([], |record| {
        let text = |index| record.get::<_, Option<String>>(index).map(Option::unwrap_or_default);
        let code = record
            .get::<_, Option<i64>>(4)?
            .filter(|_| text(3).is_ok_and(|it| it.eq_ignore_ascii_case("EPSG")));
        let definition = text(5)?;
        // The definition serves if the code is newer than nigh's list of them.
        let system = match code {
            Some(code) if Declared::from_code(code).is_known() => Declared::from_code(code),
            _ if !definition.eq_ignore_ascii_case("undefined") => Declared::from_text(&definition),
            Some(code) => Declared::from_code(code),
            None => Declared::Missing,
        };
        let geometry_type = text(2)?.to_uppercase();
        Ok(Layer { name: text(0)?, geometry_column: text(1)?, geometry_type, system })
    })?;
    layers.collect()
}

/// The layer that was asked for, or else the only one with the kind of geometry that is wanted.
fn choose(mut layers: Vec<Layer>, wanted: Option<&str>, wants_shapes: bool) -> Result<Layer> {
    let list = |layers: &[Layer]| {
        layers.iter().take(100).map(|layer| quoted(&layer.name)).collect::<Vec<_>>().join(", ")
    };
    if layers.is_empty() {
        bail!("its GeoPackage has no layer of features");
    }
    if let Some(wanted) = wanted {
        let named = layers.iter().position(|it| it.name.to_lowercase() == wanted.to_lowercase());
        let numbered = wanted.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        return match named.or(numbered).filter(|&at| at < layers.len()) {
            Some(at) => Ok(layers.swap_remove(at)),
            None => bail!("it has no layer {}, only {}", quoted(wanted), list(&layers)),
        };
    }
    let suits = |layer: &Layer| match layer.geometry_type.as_str() {
        "GEOMETRY" => true,
        kind => kind.ends_with("POINT") != wants_shapes,
    };
    if layers.iter().any(suits) {
        layers.retain(suits);
    }
    if layers.len() > 1 {
        bail!("it has the layers {}; choose with --layer", list(&layers));
    }
    Ok(layers.remove(0))
}

/// The key is only a row's number, so it is left out unless it is named `id` or is asked for as the id.
fn fields(database: &Connection, layer: &Layer, choices: &Choices) -> rusqlite::Result<Vec<Field>> {
    let mut statement =
        database.prepare(&format!("PRAGMA table_info({})", identifier(&layer.name)))?;
    let mut records = statement.query([])?;
    let mut fields = Vec::new();
    while let Some(record) = records.next()? {
        let name: String = record.get("name")?;
        let is_key = record.get::<_, i64>("pk")? > 0;
        let is_id = name.eq_ignore_ascii_case(choices.id.as_deref().unwrap_or("id"));
        if !name.eq_ignore_ascii_case(&layer.geometry_column) && (is_id || !is_key) {
            let declared_type = record.get::<_, String>("type")?.to_uppercase();
            fields.push(Field { name, declared_type });
        }
    }
    Ok(fields)
}

/// A name from the file, as SQL that can only be a name.
fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// `None` if a text is not UTF-8.
fn to_cell(value: ValueRef, declared_type: &str) -> Option<Cell> {
    Some(match (value, declared_type) {
        (ValueRef::Null, _) => Cell::Null,
        (ValueRef::Integer(flag), "BOOLEAN") => Cell::Bool(flag != 0),
        (ValueRef::Integer(number), _) => Cell::Digits(number.to_string()),
        (ValueRef::Real(number), "FLOAT") if f64::from(number as f32) == number => {
            Cell::Single(number as f32)
        }
        (ValueRef::Real(number), _) => Cell::Float(number),
        (ValueRef::Text(text), _) => Cell::Text(str::from_utf8(text).ok()?.into()),
        (ValueRef::Blob(bytes), _) => Cell::Text(BASE64_STANDARD.encode(bytes)),
    })
}

/// The WKB that follows a geometry's header, which ends with a box of one of several sizes.
fn without_header(blob: &[u8]) -> Option<&[u8]> {
    let [b'G', b'P', _, flags, ..] = blob else { return None };
    let box_bytes = [0, 32, 48, 48, 64].get(usize::from(flags >> 1 & 7))?;
    blob.get(8 + box_bytes..)
}
