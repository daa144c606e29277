//! Excel workbooks. A sheet becomes CSV, so that its header and types are found as any table's are.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, Write};

use anyhow::{Context, Result, ensure};
use calamine::{DataRef, ExcelDateTime, Reader, SheetType, Xlsx};

use super::damage::contain_panics;

/// Stands for a line break within a cell, so that a line of the CSV is a row of the sheet. XML
/// cannot hold this character.
pub const LINE_BREAK: &str = "\u{b}";
const DAMAGED: &str = "its workbook is damaged";
const MAX_COLUMNS: u32 = 1 << 14;
const MAX_ROWS: u32 = 1 << 20;

/// An open `.xlsx` file. It holds the workbook's distinct texts in memory, but not its rows.
pub struct Workbook {
    xlsx: Xlsx<BufReader<File>>,
    /// The most bytes that a sheet may take as CSV.
    limit: u64,
}

impl Workbook {
    pub fn open(file: File, limit: u64) -> Result<Self> {
        let xlsx = contain_panics(|| Ok(Xlsx::new(BufReader::new(file))?)).context(DAMAGED)?;
        Ok(Self { xlsx, limit })
    }

    pub fn sheets(&self) -> Vec<String> {
        let sheets = self.xlsx.sheets_metadata().iter();
        sheets.filter(|it| it.typ == SheetType::WorkSheet).map(|it| it.name.clone()).collect()
    }

    /// A temporary file with at most the first `rows` rows of a sheet, all equally wide.
    pub fn write_csv(&mut self, sheet: &str, rows: u32) -> Result<File> {
        let mut width = 0;
        self.for_each_cell(sheet, rows, |(_, column), _| {
            width = width.max(column);
            Ok(())
        })?;

        let mut out =
            BufWriter::new(tempfile::tempfile().context("cannot make a temporary file in TMPDIR")?);
        let limit = self.limit;
        let mut written = 0;
        let mut last = None;
        let commas = |count: u32| ",".repeat(count as usize);
        self.for_each_cell(sheet, rows, |(row, column), text| {
            ensure!(last < Some((row, column)), "{DAMAGED}: row {} is out of order", row + 1);
            let before = match last.replace((row, column)) {
                Some((its_row, its_column)) if its_row == row => commas(column - its_column),
                Some((its_row, its_column)) => {
                    commas(width - its_column)
                        + &"\n".repeat((row - its_row) as usize)
                        + &commas(column)
                }
                None => "\n".repeat(row as usize) + &commas(column),
            };
            let text = text.replace("\r\n", LINE_BREAK).replace(['\r', '\n'], LINE_BREAK);
            written += (before.len() + text.len()) as u64;
            ensure!(written <= limit, "its sheet is far larger than the file; save it as CSV");
            Ok(write!(out, "{before}\"{}\"", text.replace('"', "\"\""))?)
        })?;
        if let Some((_, column)) = last {
            writeln!(out, "{}", commas(width - column))?;
        }
        let mut file = out.into_inner()?;
        file.rewind()?;
        Ok(file)
    }

    /// Shows `each` the row, the column and the text of every cell that is not empty.
    fn for_each_cell(
        &mut self,
        sheet: &str,
        rows: u32,
        mut each: impl FnMut((u32, u32), String) -> Result<()>,
    ) -> Result<()> {
        contain_panics(|| {
            let mut cells = self.xlsx.worksheet_cells_reader(sheet).context(DAMAGED)?;
            while let Some(cell) = cells.next_cell().context(DAMAGED)? {
                let (row, column) = cell.get_position();
                ensure!(
                    row < MAX_ROWS && column < MAX_COLUMNS,
                    "{DAMAGED}: a cell is off the sheet"
                );
                if row >= rows {
                    break;
                }
                let text = to_text(cell.get_value());
                if !text.is_empty() {
                    each((row, column), text)?;
                }
            }
            Ok(())
        })
    }
}

fn to_text(value: &DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        // Written out in full, these would be taken for codes that a double cannot hold.
        DataRef::Float(number) if number.abs() > 9e15 => format!("{number:e}").replace('e', "e+"),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::SharedString(text) => (*text).into(),
        DataRef::DateTime(time) => time_text(time),
        DataRef::Error(error) => error.to_string(),
    }
}

/// ISO 8601, without a zone. A duration stays a number of days.
fn time_text(time: &ExcelDateTime) -> String {
    let days = time.as_f64();
    if time.is_duration() {
        return days.to_string();
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let fraction = if milli == 0 { String::new() } else { format!(".{milli:03}") };
    let clock = format!("{hour:02}:{minute:02}:{second:02}{fraction}");
    match days {
        0.0..1.0 => clock,
        _ if days.fract() == 0.0 => date,
        _ => format!("{date}T{clock}"),
    }
}
