//! The dBASE table that holds a Shapefile's attributes.
//!
//! The `dbase` crate is not used: it skips deleted records, which would give shapes the wrong
//! attributes, and it rounds long integers.

use std::io::Read;

use anyhow::{Context, Result, ensure};

use super::encoding::{self, Charset};
use super::row::{Cell, Problem};
use crate::formats::numbers;

const DAMAGED: &str = "its .dbf file is cut short or damaged";
/// The length of the header's first part, and of each field's description.
const BLOCK: usize = 32;

struct Field {
    name: Vec<u8>,
    kind: u8,
    len: usize,
}

/// A table that is being read.
pub struct Table<R> {
    bytes: R,
    fields: Vec<Field>,
    record: Vec<u8>,
    pub records: u64,
    code_page: u8,
}

impl<R: Read> Table<R> {
    pub fn open(mut bytes: R) -> Result<Self> {
        let mut start = [0; BLOCK];
        bytes.read_exact(&mut start).context(DAMAGED)?;
        let short = |at: usize| usize::from(u16::from_le_bytes([start[at], start[at + 1]]));
        let mut rest = vec![0; short(8).saturating_sub(BLOCK)];
        bytes.read_exact(&mut rest).context(DAMAGED)?;
        let blocks = rest.as_chunks::<BLOCK>().0.iter().take_while(|block| block[0] != b'\r');
        let fields = blocks.map(|block| Field {
            name: block[..11].iter().copied().take_while(|&byte| byte != 0).collect(),
            kind: block[11],
            len: block[16].into(),
        });
        let fields: Vec<_> = fields.collect();
        ensure!(fields.iter().map(|field| field.len).sum::<usize>() < short(10), DAMAGED);
        let records = short(4) as u64 | (short(6) as u64) << 16;
        Ok(Self { bytes, fields, record: vec![0; short(10)], records, code_page: start[29] })
    }

    /// By the header's language driver. Programs write the Western ones whatever the text is.
    pub fn stated_encoding(&self) -> Option<Charset> {
        let name = match self.code_page {
            0x13 | 0x7b => "cp932",
            0x4d | 0x7a => "cp936",
            0x4e | 0x79 => "cp949",
            0x4f | 0x78 => "cp950",
            0x50 | 0x7c => "cp874",
            0x26 | 0x65 => "cp866",
            0x1f | 0x22 | 0x23 | 0x40 | 0x64 | 0x87 => "cp852",
            0x6a | 0x86 => "cp737",
            0xc8 => "cp1250",
            0xc9 => "cp1251",
            0xca => "cp1254",
            0xcb => "cp1253",
            _ => return None,
        };
        encoding::named(name).ok()
    }

    pub fn names(&self, encoding: Charset) -> Vec<String> {
        // A name is cut after ten bytes, which may be within a character.
        let name =
            |field: &Field| encoding.decode_lossy(&field.name).trim_end_matches('\u{fffd}').into();
        self.fields.iter().map(name).collect()
    }

    /// The next record's texts, a line each, for guessing the encoding.
    pub fn next_text(&mut self) -> Result<Vec<u8>> {
        self.bytes.read_exact(&mut self.record).context(DAMAGED)?;
        let values = self.values().filter(|(field, _)| field.kind == b'C').map(|(_, value)| value);
        Ok(values.flat_map(|value| value.iter().chain(b"\n")).copied().collect())
    }

    fn values(&self) -> impl Iterator<Item = (&Field, &[u8])> {
        let mut rest = &self.record[1..];
        self.fields.iter().map(move |field| {
            let value = rest.split_off(..field.len).unwrap_or_default();
            (field, value.split(|&byte| byte == 0).next().unwrap_or_default().trim_ascii())
        })
    }

    /// A cell for each field, or `None` if the record is deleted.
    pub fn next(&mut self, encoding: Charset) -> Result<Option<Result<Vec<Cell>, Problem>>> {
        self.bytes.read_exact(&mut self.record).context(DAMAGED)?;
        let cells = self.values().map(|(field, value)| {
            to_cell(field, value, encoding)
                .map_err(|problem| Problem::in_column(&encoding.decode_lossy(&field.name), problem))
        });
        Ok((self.record[0] != b'*').then(|| cells.collect()))
    }
}

fn to_cell(field: &Field, value: &[u8], encoding: Charset) -> Result<Cell, String> {
    let text = encoding.decode(value);
    let text = text.ok_or_else(|| format!("it is not {}; give --encoding", encoding.name()))?;
    Ok(match (field.kind, &*text) {
        (_, "") | (b'L', "?") | (b'D', "00000000") => Cell::Null,
        (b'N' | b'F', stars) if stars.starts_with('*') => Cell::Null,
        (b'N' | b'F', whole) if whole.parse::<i128>().is_ok() => Cell::Digits(whole.into()),
        // A double is padded with more digits than it has.
        (b'N' | b'F', number) => {
            numbers::parse_either(number).map_or(Cell::Text(number.into()), Cell::Float)
        }
        (b'L', flag) => Cell::Bool(flag.starts_with(['T', 't', 'Y', 'y'])),
        (b'D', date) if date.len() == 8 && date.is_ascii() => {
            Cell::Text([&date[..4], &date[4..6], &date[6..]].join("-"))
        }
        (b'C' | b'D', text) => Cell::Text(text.into()),
        (kind, _) => return Err(format!("its dBASE type {:?} cannot be read", char::from(kind))),
    })
}
