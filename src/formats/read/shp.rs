//! Shapefiles: the shapes of a `.shp`, with the `.dbf`, `.shx`, `.prj` and `.cpg` beside it.

use std::fs::File;
use std::io::{BufReader, Read, Seek, Write};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use shapefile::record::traits::HasXY;
use shapefile::{NO_DATA, PolygonRing, Shape, ShapeReader};

use super::damage::contain_panics;
use super::dbf::Table;
use super::encoding::{self, Charset};
use super::outline::{self, Line};
use super::row::{Cell, Columns, Each, Kind, MEASURE, Problem, Row, Wanted, not_a_point};
use super::source::Source;
use crate::formats::system::Declared;
use crate::geometry::Written;
use crate::support::invalid::quoted;

pub const MAGIC: &[u8] = b"\0\0\x27\x0a";
const DAMAGED: &str = "its Shapefile is cut short or damaged";

/// What the files beside a `.shp` hold.
pub struct Shapefile {
    table: Option<File>,
    index: Option<File>,
    encoding: Charset,
    system: Declared,
}

impl Shapefile {
    pub fn open(
        source: &mut Source,
        given: Option<Charset>,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let system = Declared::from_text(&small_text(source.companion("prj")?)?);
        let table = source.companion("dbf")?;
        let code_page = small_text(source.companion("cpg")?)?;
        let encoding = match (given.or(encoding::of_code_page(&code_page)), &table) {
            (_, None) => {
                notes.push("warning: no .dbf file is beside it, so there are no attributes".into());
                Charset::UTF_8
            }
            (Some(known), _) => known,
            (None, Some(table)) => {
                if !code_page.trim().is_empty() {
                    let name = quoted(code_page.trim());
                    notes.push(format!(
                        "warning: nigh does not know the encoding {name} of its .cpg file"
                    ));
                }
                find_encoding(table, notes)?
            }
        };
        Ok(Self { table, index: source.companion("shx")?, encoding, system })
    }

    pub fn read(&self, shapes: File, bar: &ProgressBar, wanted: Wanted, each: Each) -> Result<()> {
        let mut table =
            self.table.as_ref().map(|file| Table::open(from_start(file)?)).transpose()?;
        let names = table.as_ref().map_or(Vec::new(), |table| table.names(self.encoding));
        let mut reader = contain_panics(|| {
            Ok(match &self.index {
                Some(index) => ShapeReader::with_shx(BufReader::new(shapes), from_start(index)?)?,
                None => ShapeReader::new(BufReader::new(shapes))?,
            })
        })
        .context(DAMAGED)?;
        let mut shapes = reader.iter_shapes();
        let mut all = Columns::default();
        let columns: Vec<_> =
            names.into_iter().map(|name| all.get(name, Kind::Attribute)).collect();
        let records = table.as_ref().map(|table| table.records);
        bar.set_length(records.unwrap_or(0));
        for number in 1.. {
            let shape = contain_panics(|| Ok(shapes.next().transpose()?));
            let shape = shape.with_context(|| format!("{DAMAGED}, at row {number}"))?;
            ensure!(
                records.is_none_or(|records| shape.is_some() == (number <= records)),
                "its .shp and .dbf files have different numbers of rows"
            );
            let Some(shape) = shape else { break };
            bar.inc(1);
            let cells = match &mut table {
                Some(table) => table.next(self.encoding)?,
                None => Some(Ok(Vec::new())),
            };
            let Some(cells) = cells else { continue };
            let row = cells.and_then(|cells| {
                let cells =
                    columns.iter().cloned().zip(cells).filter(|(_, cell)| *cell != Cell::Null);
                let mut row = Row {
                    cells: cells.collect(),
                    system: Some(self.system.clone()),
                    ..Row::default()
                };
                let added = match wanted {
                    Wanted::Points => add_point(&shape, &mut row, &mut all),
                    Wanted::Shapes => to_outline(&shape).map(|outline| row.shape = outline),
                };
                added.map(|()| row).map_err(|problem| Problem::in_column("geometry", problem))
            });
            each(number, row)?;
        }
        Ok(())
    }
}

fn from_start(mut file: &File) -> Result<BufReader<&File>> {
    file.rewind()?;
    Ok(BufReader::new(file))
}

fn small_text(file: Option<File>) -> Result<String> {
    let mut bytes = Vec::new();
    file.map(|file| file.take(64 << 10).read_to_end(&mut bytes)).transpose()?;
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into())
}

/// By the table's header, or else by all of its texts.
fn find_encoding(file: &File, notes: &mut Vec<String>) -> Result<Charset> {
    let mut table = Table::open(from_start(file)?)?;
    if let Some(stated) = table.stated_encoding() {
        return Ok(stated);
    }
    let mut texts = std::io::BufWriter::new(tempfile::tempfile()?);
    for _ in 0..table.records {
        texts.write_all(&table.next_text()?)?;
    }
    encoding::detect(&Source::temporary(texts.into_inner()?), notes)
}

fn add_point(shape: &Shape, row: &mut Row, columns: &mut Columns) -> Result<(), String> {
    let (position, measure) = match shape {
        Shape::NullShape => return Ok(()),
        Shape::Point(it) => (vec![it.x, it.y], NO_DATA),
        Shape::PointM(it) => (vec![it.x, it.y], it.m),
        Shape::PointZ(it) => (vec![it.x, it.y, it.z], it.m),
        other => return Err(not_a_point(&other.shapetype().to_string())),
    };
    let position = Cell::List(position.into_iter().map(Cell::Float).collect());
    row.cells.push((columns.get("geometry".into(), Kind::Geometry), position));
    // The format takes any measure below this as none.
    columns.add_once(row, MEASURE, (measure > -1e38).then_some(Cell::Float(measure)));
    Ok(())
}

fn to_outline(shape: &Shape) -> Result<Option<Written>, String> {
    Ok(Some(match shape {
        Shape::NullShape => return Ok(None),
        Shape::Point(it) => outline::points(&[[it.x, it.y]]),
        Shape::PointM(it) => outline::points(&[[it.x, it.y]]),
        Shape::PointZ(it) => outline::points(&[[it.x, it.y]]),
        Shape::Multipoint(it) => outline::points(&to_line(it.points())),
        Shape::MultipointM(it) => outline::points(&to_line(it.points())),
        Shape::MultipointZ(it) => outline::points(&to_line(it.points())),
        Shape::Polyline(it) => to_lines(it.parts()),
        Shape::PolylineM(it) => to_lines(it.parts()),
        Shape::PolylineZ(it) => to_lines(it.parts()),
        Shape::Polygon(it) => to_polygons(it.rings()),
        Shape::PolygonM(it) => to_polygons(it.rings()),
        Shape::PolygonZ(it) => to_polygons(it.rings()),
        Shape::Multipatch(_) => {
            return Err("got a Multipatch, expected a polygon, a line or a point".into());
        }
    }))
}

fn to_line(points: &[impl HasXY]) -> Line {
    points.iter().map(|point| [point.x(), point.y()]).collect()
}

fn to_lines(parts: &[Vec<impl HasXY>]) -> Written {
    outline::lines(&parts.iter().map(|part| to_line(part)).collect::<Vec<_>>())
}

fn to_polygons(rings: &[PolygonRing<impl HasXY>]) -> Written {
    outline::rings(rings.iter().map(|ring| to_line(ring.points())).collect())
}
