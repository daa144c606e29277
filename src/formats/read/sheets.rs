//! Choosing the sheet of a workbook that holds the points.

use anyhow::{Context, Result, bail, ensure};

use super::archive::Archive;
use super::dialect::Dialect;
use super::source::Source;
use super::workbook::{self, Workbook};
use super::{Charset, Choices, Options, Quoting, encoding};
use crate::support::invalid::quoted;

/// A sheet is judged by this many rows.
const SAMPLE_ROWS: u32 = 200;

pub fn is_workbook(archive: &Archive) -> bool {
    archive.has("xl/workbook.xml")
}

/// The sheet that was asked for, or else the only one with coordinates: as CSV, with its dialect,
/// and described for the user.
pub fn open(
    source: &Source,
    mut archive: Archive,
    options: &Options,
    choices: &Choices,
) -> Result<(Source, Dialect, String)> {
    ensure!(is_workbook(&archive), "it is an archive within an archive; unpack the outer one");
    archive.check()?;
    let mut workbook = Workbook::open(source.file()?, archive.limit)?;
    let sheets = workbook.sheets();
    let list = |names: &[String]| names.iter().map(quoted).collect::<Vec<_>>().join(", ");
    let mut open = |sheet: &str, rows: u32| {
        let source = Source::temporary(workbook.write_csv(sheet, rows)?);
        let sample = encoding::sample(&source, Charset::UTF_8)?;
        let mut dialect = Dialect::detect(&sample, Some(b','), options, choices)?;
        dialect.line_end = workbook::LINE_BREAK;
        dialect.quoting = Quoting::Standard;
        dialect.keeps_apostrophes = true;
        anyhow::Ok((source, dialect))
    };
    let sheet = match (&options.sheet, &sheets[..]) {
        (Some(wanted), _) => {
            let named = sheets.iter().find(|name| name.to_lowercase() == wanted.to_lowercase());
            let numbered = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
            let missing = || format!("it has no sheet {}, only {}", quoted(wanted), list(&sheets));
            named.or_else(numbered).with_context(missing)?.clone()
        }
        (None, [only]) => only.clone(),
        (None, _) => {
            let mut fitting = sheets.clone();
            fitting.retain(|name| open(name, SAMPLE_ROWS).is_ok_and(|(_, its)| its.has_positions));
            match &fitting[..] {
                [only] => only.clone(),
                [] => bail!("it has the sheets {}; choose with --sheet", list(&sheets)),
                several => {
                    bail!("the sheets {} all have coordinates; choose with --sheet", list(several))
                }
            }
        }
    };
    let (source, dialect) =
        open(&sheet, u32::MAX).with_context(|| format!("in the sheet {}", quoted(&sheet)))?;
    let name = format!("Excel, the sheet {}{}", quoted(sheet), dialect.remarks("row"));
    Ok((source, dialect, name))
}
