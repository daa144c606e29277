//! PLY: the vertices of a point cloud or a mesh.

use std::io::{BufRead, Read};

use anyhow::{Context, Result, bail, ensure};
use ply_rs_bw::parser::{Parser, Reader};
use ply_rs_bw::ply::{DefaultElement, Encoding, Property};

use super::damage::contain_panics;
use super::lines::{MAX_ROW_BYTES, read_line};
use super::row::{Cell, Columns, Each, Kind, Row};

const DAMAGED: &str = "its PLY is cut short or damaged";

pub fn read(mut bytes: impl BufRead, each: Each) -> Result<()> {
    let parser = Parser::<DefaultElement>::new();
    let mut start = Reader::new(bytes.by_ref().take(MAX_ROW_BYTES as u64));
    let header = contain_panics(|| Ok(parser.read_header(&mut start)?)).context(DAMAGED)?;
    for (name, kind) in &header.elements {
        ensure!(
            kind.count == 0 || !kind.properties.is_empty(),
            "{DAMAGED}: an element has no properties"
        );
        let mut all = Columns::default();
        let columns: Vec<_> =
            kind.properties.keys().map(|name| all.get(name.clone(), Kind::Plain)).collect();
        for number in 1..=kind.count as u64 {
            let mut bytes = bytes.by_ref().take(MAX_ROW_BYTES as u64);
            let element = contain_panics(|| {
                Ok(match header.encoding {
                    Encoding::BinaryBigEndian => {
                        parser.read_big_endian_element(&mut bytes, kind)?
                    }
                    Encoding::BinaryLittleEndian => {
                        parser.read_little_endian_element(&mut bytes, kind)?
                    }
                    Encoding::Ascii => {
                        let mut line = Vec::new();
                        read_line(&mut bytes, &mut line)?;
                        parser.read_ascii_element(str::from_utf8(&line)?.trim(), kind)?
                    }
                })
            });
            let element = element.with_context(|| format!("{DAMAGED}, at row {number}"))?;
            if name == "vertex" {
                let cells = columns.iter().cloned().zip(element.values().map(to_cell));
                each(number, Ok(Row { cells: cells.collect(), ..Row::default() }))?;
            }
        }
        if name == "vertex" {
            return Ok(());
        }
    }
    bail!("its PLY has no element named vertex")
}

fn to_cell(property: &Property) -> Cell {
    fn list(values: &[impl Copy + Into<f64>]) -> Cell {
        Cell::List(values.iter().map(|&value| Cell::Float(value.into())).collect())
    }
    match property {
        &Property::Char(value) => Cell::Float(value.into()),
        &Property::UChar(value) => Cell::Float(value.into()),
        &Property::Short(value) => Cell::Float(value.into()),
        &Property::UShort(value) => Cell::Float(value.into()),
        &Property::Int(value) => Cell::Float(value.into()),
        &Property::UInt(value) => Cell::Float(value.into()),
        &Property::Float(value) => Cell::Single(value),
        &Property::Double(value) => Cell::Float(value),
        Property::ListChar(values) => list(values),
        Property::ListUChar(values) => list(values),
        Property::ListShort(values) => list(values),
        Property::ListUShort(values) => list(values),
        Property::ListInt(values) => list(values),
        Property::ListUInt(values) => list(values),
        Property::ListFloat(values) => {
            Cell::List(values.iter().copied().map(Cell::Single).collect())
        }
        Property::ListDouble(values) => list(values),
    }
}
