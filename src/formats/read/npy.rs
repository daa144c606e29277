//! NumPy's `.npy`: a matrix with a point a row, or an array of records.

use std::fs::File;
use std::io::Seek;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};

use super::damage::contain_panics;
use super::lines::MAX_ROW_BYTES;
use super::names;
use super::row::{Cell, Columns, Each, Kind, Problem, Row};

/// NumPy's own limit. The parser allocates what the file declares, and recurses on its brackets.
const MAX_HEADER: usize = 10_000;
const MAX_NESTING: usize = 8;
const BLOCK_BYTES: usize = 1 << 20;

pub fn read(mut file: File, bar: &ProgressBar, each: Each) -> Result<()> {
    let header = read_header(&mut file).context("its NumPy header is damaged")?;
    let (rows, fields): (_, Vec<(String, TypeStr)>) = match (header.dtype(), header.shape()) {
        (DType::Plain(scalar), &[rows]) => (rows, vec![("x1".into(), scalar)]),
        (DType::Plain(scalar), &[rows, width @ 1..=128]) => (
            rows,
            names::of_axes(width as usize, false)
                .into_iter()
                .map(|name| (name, scalar.clone()))
                .collect(),
        ),
        (DType::Record(fields), &[rows]) => {
            let scalar = |field: npyz::Field| match field.dtype {
                DType::Plain(scalar) => Ok((field.name, scalar)),
                _ => bail!("its field {:?} is nested, expected numbers and text", field.name),
            };
            (rows, fields.into_iter().map(scalar).collect::<Result<_>>()?)
        }
        (_, shape) => {
            bail!("its shape is {shape:?}, expected a point a row, with 1 to 128 columns")
        }
    };
    let sizes =
        fields.iter().map(|(_, scalar)| size_of_scalar(scalar)).collect::<Result<Vec<_>>>()?;
    let width = sizes.iter().sum::<usize>();
    let start = file.stream_position()?;
    ensure!(
        (1..=MAX_ROW_BYTES).contains(&width),
        "its rows have {width} bytes, expected 1 to 4 MiB"
    );
    let expected = u128::from(rows) * width as u128;
    let found = file.metadata()?.len() - start;
    ensure!(
        expected == u128::from(found),
        "its header promises {expected} bytes of data, and it has {found}"
    );

    let by_column = header.order() == Order::Fortran && header.shape().len() == 2;
    let mut all = Columns::default();
    let columns: Vec<_> =
        fields.iter().map(|(name, _)| all.get(name.clone(), Kind::Plain)).collect();
    let block_rows = BLOCK_BYTES.div_ceil(width);
    let mut block = Vec::new();
    bar.set_length(rows);
    for first in (0..rows).step_by(block_rows) {
        let count = (rows - first).min(block_rows as u64) as usize;
        block.resize(count * width, 0);
        let item = if by_column { sizes[0] } else { width };
        for (part, index) in block.chunks_mut(count * item).zip(0..) {
            file.read_exact_at(part, start + (index * rows + first) * item as u64)?;
        }
        for at in 0..count {
            let mut offset = 0;
            let cells =
                fields.iter().zip(&sizes).zip(&columns).map(|(((name, scalar), &size), column)| {
                    let from =
                        if by_column { offset * count + at * size } else { at * width + offset };
                    offset += size;
                    let cell = decode(scalar, &block[from..from + size]);
                    Ok((
                        column.clone(),
                        cell.ok_or_else(|| Problem::in_column(name, "its text is not Unicode"))?,
                    ))
                });
            let row = cells.collect::<Result<_, _>>().map(|cells| Row { cells, ..Row::default() });
            each(first + at as u64, row)?;
        }
        bar.inc(count as u64);
    }
    Ok(())
}

fn read_header(file: &mut File) -> Result<NpyHeader> {
    let mut start = [0; 12];
    file.read_exact_at(&mut start, 0)?;
    let size = if start[6] == 1 { 2 } else { 4 };
    let len = start[8..8 + size].iter().rfold(0, |len, &byte| len << 8 | usize::from(byte));
    ensure!(len <= MAX_HEADER, "it is {len} bytes long");
    let mut text = vec![0; len];
    let mut depth = 0usize;
    file.read_exact_at(&mut text, 8 + size as u64)?;
    for byte in text {
        depth = (depth + usize::from(b"([{".contains(&byte)))
            .saturating_sub(b")]}".contains(&byte).into());
        ensure!(depth <= MAX_NESTING, "it is nested too deeply");
    }
    contain_panics(|| Ok(NpyHeader::from_reader(file)?))
}

fn size_of_scalar(scalar: &TypeStr) -> Result<usize> {
    use TypeChar::{Bool, ByteStr, Float, Int, Uint, UnicodeStr};
    match (scalar.type_char(), scalar.num_bytes()) {
        (Float, Some(size @ (2 | 4 | 8)))
        | (Int | Uint | Bool, Some(size @ 1..=8))
        | (ByteStr | UnicodeStr, Some(size @ ..=MAX_ROW_BYTES)) => Ok(size),
        _ => bail!("it holds values of the type {scalar}; convert them with astype(float)"),
    }
}

fn decode(scalar: &TypeStr, bytes: &[u8]) -> Option<Cell> {
    let bits = |bytes: &[u8]| {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if scalar.endianness() == Endianness::Big {
            bytes.iter().fold(0, push)
        } else {
            bytes.iter().rfold(0, push)
        }
    };
    let text = |padded: &str| Cell::Text(padded.trim_end_matches('\0').into());
    Some(match (scalar.type_char(), bytes.len()) {
        (TypeChar::Float, 2) => Cell::Half(half::f16::from_bits(bits(bytes) as u16)),
        (TypeChar::Float, 4) => Cell::Single(f32::from_bits(bits(bytes) as u32)),
        (TypeChar::Float, _) => Cell::Float(f64::from_bits(bits(bytes))),
        (TypeChar::Int, size) => {
            let unused = 64 - 8 * size;
            Cell::Digits((((bits(bytes) << unused) as i64) >> unused).to_string())
        }
        (TypeChar::Uint, _) => Cell::Digits(bits(bytes).to_string()),
        (TypeChar::Bool, _) => Cell::Bool(bits(bytes) != 0),
        (TypeChar::UnicodeStr, _) => text(
            &bytes
                .chunks(4)
                .map(|unit| char::from_u32(bits(unit) as u32))
                .collect::<Option<String>>()?,
        ),
        _ => text(str::from_utf8(bytes).ok()?),
    })
}
