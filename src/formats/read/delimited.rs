//! CSV and TSV.

use std::io::BufRead;

use anyhow::Result;

use super::dialect::Dialect;
use super::records::{Record, Records};
use super::row::{Cell, Columns, Each, Problem, Row, Wanted};
use super::{Quoting, json};
use crate::formats::spreadsheet::{Cast, unguard};
use crate::support::terminal::tell_once;

pub fn read(text: impl BufRead, dialect: &Dialect, wanted: Wanted, each: Each) -> Result<()> {
    let mut records = Records::new(text, dialect.delimiter, dialect.quoting);
    records.max_bytes = wanted.max_row_bytes();
    let mut has_short_rows = false;
    let mut all = Columns::default();
    let columns: Vec<_> =
        dialect.columns().into_iter().map(|column| all.get(column.name, column.kind)).collect();
    let mut to_row = |record: Record| {
        let name = |index: usize| columns[index.min(columns.len() - 1)].name.as_str();
        if let Some(index) = record.misquoted {
            return Err(Problem::in_column(
                name(index),
                "its opening quote is not closed at the cell's end; inside quotes, write a quote twice, or give --quoting none if quotes are only text",
            ));
        }
        let got = record.cells.len();
        let expected = dialect.width;
        if got < expected {
            // If only the last row is short, and has no end, the file was probably cut there.
            if !record.is_ended && !has_short_rows {
                return Err(Problem::in_column(
                    name(got),
                    format!("the row ends before it, with {got} of {expected} cells"),
                ));
            }
            has_short_rows = true;
            tell_once(format_args!(
                "check line {}: it has {got} of {expected} cells; such a row's last cells are taken as empty",
                record.line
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
                "check line {}: a quoted cell spans lines that look like rows; if quotes are only text, give --quoting none",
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
        let inside = inside.filter(|_| dialect.quoting == Quoting::Standard);
        text = inside.map_or_else(|| text.trim().into(), |inside| inside.replace("\"\"", "\""));
    }
    if text.contains(['\r', '\u{b}']) {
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
