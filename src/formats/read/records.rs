//! Splitting delimited text into records.

use std::collections::VecDeque;
use std::io::{BufRead, Read};

use anyhow::{Result, ensure};
use csv_core::ReadRecordResult;

use super::Quoting;
use super::lines::{MAX_ROW_BYTES, count_lines, read_line};

/// The cells of one row, and the line on which it starts.
pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
    /// The first cell whose quotes do not enclose it. Parsers drop those, and may join rows.
    pub misquoted: Option<usize>,
    /// Whether a line break follows it. Only the last record can lack one.
    pub is_ended: bool,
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
    has_quotes: bool,
    pub max_bytes: usize,
    line: u64,
    /// Whether the last record ended in CR, so that an LF now is the same line break.
    is_after_cr: bool,
    raw: Vec<u8>,
    fields: Vec<u8>,
    ends: Vec<usize>,
}

impl<R: BufRead> Records<R> {
    pub fn new(text: R, delimiter: u8, quoting: Quoting) -> Self {
        let has_quotes = quoting == Quoting::Standard;
        let parser =
            csv_core::ReaderBuilder::new().delimiter(delimiter).quoting(has_quotes).build();
        Self {
            text,
            returned: VecDeque::new(),
            parser,
            has_quotes,
            max_bytes: MAX_ROW_BYTES,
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

            let is_ended = raw.ends_with(b"\n") || raw.ends_with(b"\r");
            let mut record =
                Record { line, cells: Vec::with_capacity(count), misquoted: None, is_ended };
            let mut start = 0;
            for &end in &self.ends[..count] {
                let cell = str::from_utf8(&self.fields[start..end])?;
                let mut len = cell.len();
                if self.has_quotes && raw.starts_with(b"\"") {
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
            len += written;
            count += ended;
            let line = self.line;
            ensure!(
                self.raw.len() <= self.max_bytes,
                "the row at line {line} is longer than {} MiB; a quote in it may be unclosed",
                self.max_bytes >> 20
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
