//! CSV and TSV.

use std::collections::VecDeque;
use std::io::{BufRead, Read};

use anyhow::{Result, ensure};
use csv_core::ReadRecordResult;

use super::dialect::Dialect;
use super::json;
use super::lines::{MAX_ROW_BYTES, count_lines, read_line};
use super::row::{Cell, Columns, Each, Problem, Row};
use crate::cli::spreadsheet::{Cast, unguard};
use crate::cli::terminal::tell_once;

pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
    /// The first cell whose quotes do not enclose it. Parsers drop those, and may join rows.
    misquoted: Option<usize>,
}

impl Record {
    /// Up to the last cell that is not blank.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !is_blank(cell)).map_or(0, |last| last + 1)
    }
}

/// DOS ends a file with Ctrl-Z.
fn is_blank(cell: &str) -> bool {
    matches!(cell.trim(), "" | "\x1a")
}

/// The records that are not blank. Unlike the `csv` crate's reader, it sees their raw bytes.
pub struct Records<R> {
    text: R,
    /// Lines that a stray quote swallowed, which come before the rest of the text.
    returned: VecDeque<u8>,
    parser: csv_core::Reader,
    line: u64,
    /// Whether the last record ended in CR, so that an LF now is the same line break.
    is_after_cr: bool,
    raw: Vec<u8>,
    fields: Vec<u8>,
    ends: Vec<usize>,
}

impl<R: BufRead> Records<R> {
    pub fn new(text: R, delimiter: u8) -> Self {
        let parser = csv_core::ReaderBuilder::new().delimiter(delimiter).build();
        Self {
            text,
            returned: VecDeque::new(),
            parser,
            line: 1,
            is_after_cr: false,
            raw: Vec::new(),
            fields: vec![0; 1024],
            ends: vec![0; 64],
        }
    }

    pub fn next(&mut self) -> Result<Option<Record>> {
        while let Some(count) = self.parse()? {
            let breaks = self.raw.iter().take_while(|byte| b"\r\n".contains(byte)).count();
            let (before, mut raw) = self.raw.split_at(breaks);
            let is_one_break = std::mem::replace(&mut self.is_after_cr, raw.ends_with(b"\r"))
                && before.starts_with(b"\n");
            let line = self.line + count_lines(before) - u64::from(is_one_break);
            self.line = line + count_lines(raw);

            let mut record = Record { line, cells: Vec::with_capacity(count), misquoted: None };
            let mut start = 0;
            for &end in &self.ends[..count] {
                let cell = str::from_utf8(&self.fields[start..end])?;
                let mut len = cell.len();
                if raw.starts_with(b"\"") {
                    let enclosed = format!("\"{}\"", cell.replace('"', "\"\""));
                    record.misquoted = record
                        .misquoted
                        .or((!raw.starts_with(enclosed.as_bytes())).then_some(record.cells.len()));
                    len = enclosed.len();
                }
                record.cells.push(cell.into());
                raw = raw.get(len + 1..).unwrap_or_default();
                start = end;
            }
            if record.misquoted.is_some() && self.line > line {
                let mut rest = &self.raw[breaks..];
                let mut first = Vec::new();
                read_line(&mut rest, &mut first)?;
                rest.iter().rev().for_each(|&byte| self.returned.push_front(byte));
                self.line = line + 1;
                self.is_after_cr = first.ends_with(b"\r");
                self.parser.reset();
            }
            if record.width() > 0 {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// Fills the buffers with the next record, and counts its fields.
    fn parse(&mut self) -> Result<Option<usize>> {
        let mut len = 0;
        let mut count = 0;
        self.raw.clear();
        loop {
            let mut text = self.returned.by_ref().chain(&mut self.text);
            let ready = text.fill_buf()?;
            let (result, read, written, ended) =
                self.parser.read_record(ready, &mut self.fields[len..], &mut self.ends[count..]);
            self.raw.extend(&ready[..read]);
            text.consume(read);
            len = len + written;
            count = count + ended;
            let line = self.line;
            ensure!(
                self.raw.len() <= MAX_ROW_BYTES,
                "the row at line {line} is longer than 4 MiB; a quote in it may be unclosed"
            );
            match result {
                ReadRecordResult::InputEmpty => {}
                ReadRecordResult::OutputFull => self.fields.resize(2 * self.fields.len(), 0),
                ReadRecordResult::OutputEndsFull => self.ends.resize(2 * self.ends.len(), 0),
                ReadRecordResult::Record => return Ok(Some(count)),
                ReadRecordResult::End => return Ok(None),
            }
        }
    }
}

pub fn read(text: impl BufRead, dialect: &Dialect, each: Each) -> Result<()> {
    let mut records = Records::new(text, dialect.delimiter);
    let mut all = Columns::default();
    let columns: Vec<_> =
        dialect.columns().into_iter().map(|column| all.get(column.name, column.kind)).collect();
    let mut to_row = |record: Record| {
        let name = |index: usize| columns[index.min(columns.len() - 1)].name.as_str();
        if let Some(index) = record.misquoted {
            return Err(Problem::in_column(
                name(index),
                "its opening quote is not closed at the cell's end; inside quotes, write a quote twice",
            ));
        }
        let got = record.cells.len();
        let expected = dialect.width;
        if got < expected {
            return Err(Problem::in_column(
                name(got),
                format!("the row ends before it, with {got} of {expected} cells"),
            ));
        }
        if record.width() > columns.len() {
            let problem = format!(
                "got {} cells, expected {expected}; quote a cell that has the delimiter in it",
                record.width()
            );
            return Err(Problem::at_character(columns.len() as u64 + 1, problem));
        }
        let holds_row = |cell: &String| {
            cell.contains('\n')
                && cell.matches(char::from(dialect.delimiter)).count() + 1 >= expected
        };
        if record.cells.iter().any(holds_row) {
            tell_once(format_args!(
                "check line {}: a quoted cell spans lines that look like rows",
                record.line
            ));
        }
        let mut row = Row { cells: Vec::with_capacity(columns.len()), ..Row::default() };
        for ((text, column), header) in record.cells.into_iter().zip(&columns).zip(&dialect.headers)
        {
            let cell = match header.cast {
                _ if text.trim().is_empty() => continue,
                Cast::None => Cell::Written(clean(text, dialect)),
                Cast::Text => Cell::Text(clean(text, dialect)),
                Cast::Json => json::parse(&text)
                    .map_err(|problem| Problem::in_column(&column.name, problem))?,
            };
            match cell {
                Cell::Object(_) if !header.is_attribute => {
                    all.add(&mut row, column.name.clone(), cell)
                }
                _ => row.cells.push((column.clone(), cell)),
            }
        }
        Ok(row)
    };
    while let Some(record) = records.next()? {
        if record.line > dialect.header_line {
            each(record.line, to_row(record))?;
        }
    }
    Ok(())
}

/// Undoes what the way of writing added to a cell.
fn clean(mut text: String, dialect: &Dialect) -> String {
    if dialect.is_padded {
        let inside = text.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        text = inside.map_or_else(|| text.trim().into(), |inside| inside.replace("\"\"", "\""));
    }
    if text.contains('\r') {
        text = text.replace(dialect.line_end, "\n");
    }
    match unguard(&text).filter(|_| !dialect.keeps_apostrophes) {
        Some(formula) => {
            tell_once(
                "dropping the apostrophe that guards text such as '=1+1 from spreadsheets; --keep-apostrophes keeps it",
            );
            formula.into()
        }
        None => text,
    }
}
