//! Giving each column one type, and making attributes of a row's cells.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use prost::Message;
use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};

use super::layout::Located;
use super::row::{Cell, Column, Problem, Row};
use super::{json, names};
use crate::collection::attributes;
use crate::formats::{Point, numbers};
use crate::support::invalid::quoted;
use crate::support::terminal::tell;

/// What the cells of one column have been.
#[derive(Default)]
struct ColumnStats {
    name: String,
    numbers: u64,
    bools: u64,
    texts: u64,
    nested: u64,
    /// The first cell that keeps numbers or booleans as text, and its line.
    first_text: Option<(String, u64)>,
    has_nested_digits: bool,
    nans: u64,
}

impl ColumnStats {
    fn is_text(&self) -> bool {
        self.first_text.is_some()
    }

    /// Whether it is text that a user may expect to be numbers or booleans, as `1,234` is.
    fn looks_typed(&self) -> bool {
        let is_grouped =
            |cell: &str| cell.chars().all(|c| c.is_ascii_digit() || "\".,' ".contains(c));
        self.first_text
            .as_ref()
            .is_some_and(|(cell, _)| self.numbers + self.bools > 0 || is_grouped(cell))
    }

    fn is_surprising(&self) -> bool {
        self.looks_typed() || self.has_nested_digits || self.nans > 0
    }

    fn describe(&self, unit: &str) -> String {
        let counts = [
            (self.numbers, "number"),
            (self.bools, "boolean"),
            (self.texts, "text"),
            (self.nested, "JSON"),
        ];
        let kinds: Vec<_> =
            counts.iter().filter(|(count, _)| *count > 0).map(|(_, kind)| *kind).collect();
        let mut kind = match &self.first_text {
            Some((cell, line)) if self.looks_typed() => {
                format!("text, for {cell} in {unit} {line}")
            }
            Some(_) => "text".into(),
            None if kinds.is_empty() => "empty".into(),
            None => kinds.join(" or "),
        };
        if self.has_nested_digits {
            kind += ", with numbers too long for a double as text";
        }
        if self.nans > 0 {
            kind += &format!(", without its {} NaN", self.nans);
        }
        format!("{} ({kind})", quoted(&self.name))
    }
}

/// The type of each column, which a first pass over all the rows decides.
pub struct Types {
    /// By column.
    columns: BTreeMap<usize, ColumnStats>,
    forced_text: Vec<usize>,
    decimal: char,
}

impl Types {
    /// The columns named in `text` stay text.
    pub(super) fn new(columns: &[Column], decimal: char, text: &[String]) -> Result<Self> {
        let forced = text.iter().map(|name| Ok(names::named(columns, name)?.index));
        let forced_text = forced.collect::<Result<_>>()?;
        Ok(Self { columns: BTreeMap::new(), forced_text, decimal })
    }

    /// Checks that a row's cells can be attributes, and if so lets them bear on the types.
    pub fn observe(&mut self, row: &Located, line: u64) -> Result<(), Problem> {
        self.observe_cells(&row.rest, line)
    }

    pub(super) fn observe_cells(&mut self, row: &Row, line: u64) -> Result<(), Problem> {
        // Cells of plain text in few bytes cannot fail, and are most of what there is.
        let sizes = row.cells.iter().map(|(column, cell)| match cell {
            Cell::Written(text) => column.name.len() + text.len() + 32,
            _ => attributes::MAX_BYTES,
        });
        if sizes.sum::<usize>() >= attributes::MAX_BYTES {
            self.attributes(row)?;
        }
        for (column, cell) in &row.cells {
            let new = || ColumnStats { name: column.name.clone(), ..ColumnStats::default() };
            let stats = self.columns.entry(column.index).or_insert_with(new);
            let forces_text = match cell {
                Cell::Written(_) | Cell::Digits(_) if self.forced_text.contains(&column.index) => {
                    true
                }
                Cell::Written(text) if numbers::parse_faithfully(text, self.decimal).is_some() => {
                    stats.numbers += 1;
                    stats.bools > 0
                }
                Cell::Written(text) if numbers::parse_bool(text).is_some() => {
                    stats.bools += 1;
                    stats.numbers > 0
                }
                Cell::Written(_) => true,
                Cell::Digits(digits) => {
                    stats.numbers += 1;
                    numbers::parse_exactly(digits).is_none()
                }
                other => {
                    match other {
                        _ if is_nan(other) => stats.nans += 1,
                        _ if other.float().is_some() => stats.numbers += 1,
                        Cell::Bool(_) => stats.bools += 1,
                        Cell::Text(_) => stats.texts += 1,
                        Cell::Null => {}
                        _ => stats.nested += 1,
                    }
                    stats.has_nested_digits |= long_digits(other).is_some();
                    false
                }
            };
            if forces_text && stats.first_text.is_none() {
                stats.first_text = Some((cell.shown(), line));
            }
        }
        Ok(())
    }

    /// Fails for just the rows that [`Self::observe`] refuses.
    pub fn point(&self, row: Located) -> Result<Point, Problem> {
        let attributes = self.attributes(&row.rest)?;
        Ok(Point {
            id: row.id,
            coordinates: row.coordinates,
            attributes,
            expire_time: row.expire_time,
        })
    }

    pub(super) fn attributes(&self, row: &Row) -> Result<Option<Struct>, Problem> {
        let mut object = Struct::default();
        for (column, cell) in row.cells.iter().filter(|(_, cell)| !is_nan(cell)) {
            let within = |text| Problem::in_column(&column.name, text);
            if depth(cell) >= attributes::MAX_DEPTH {
                return Err(within(format!(
                    "got deeper nesting, expected at most {} levels",
                    attributes::MAX_DEPTH
                )));
            }
            let value = match cell {
                Cell::Written(text) | Cell::Digits(text)
                    if self.columns.get(&column.index).is_some_and(ColumnStats::is_text) =>
                {
                    text.as_str().into()
                }
                Cell::Written(text) => {
                    match (numbers::parse_faithfully(text, self.decimal), numbers::parse_bool(text))
                    {
                        (Some(number), _) => number.into(),
                        (_, Some(flag)) => flag.into(),
                        _ => text.as_str().into(),
                    }
                }
                typed => to_value(typed).map_err(within)?,
            };
            insert(&mut object, &column.name, value).map_err(within)?;
        }
        if object.encoded_len() > attributes::MAX_BYTES {
            let longest = object.fields.iter().max_by_key(|(_, value)| value.encoded_len());
            let problem = format!(
                "the attributes take {} bytes, expected at most {}",
                object.encoded_len(),
                attributes::MAX_BYTES
            );
            return Err(Problem::in_column(longest.map_or("", |(name, _)| name), problem));
        }
        Ok((row.has_attributes || !object.fields.is_empty()).then_some(object))
    }

    /// The columns that could be either: each name, and whether it is text here and not numbers.
    pub fn numeric_columns(&self) -> impl Iterator<Item = (&str, bool)> {
        let numeric =
            self.columns.values().filter(|stats| stats.numbers > 0 || stats.looks_typed());
        numeric.map(|stats| (stats.name.as_str(), stats.is_text()))
    }

    /// The first columns, and any later one whose type may surprise.
    pub fn describe(&self, unit: &str) -> String {
        let columns = self.columns.values().enumerate();
        let shown = columns.filter(|(at, stats)| *at < 30 || stats.is_surprising());
        let mut shown: Vec<_> = shown.map(|(_, stats)| stats.describe(unit)).collect();
        let more = self.columns.len() - shown.len();
        if more > 0 {
            shown.push(format!("and {more} more"));
        }
        format!("attributes: {}", if shown.is_empty() { "none".into() } else { shown.join(", ") })
    }
}

fn is_nan(cell: &Cell) -> bool {
    cell.float().is_some_and(f64::is_nan)
}

fn depth(cell: &Cell) -> usize {
    match cell {
        Cell::List(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Cell::Object(members) => 1 + members.iter().map(|(_, cell)| depth(cell)).max().unwrap_or(0),
        _ => 0,
    }
}

/// The first number in a cell that a double would change.
fn long_digits(cell: &Cell) -> Option<&str> {
    match cell {
        Cell::Digits(digits) if numbers::parse_exactly(digits).is_none() => Some(digits),
        Cell::List(items) => items.iter().find_map(long_digits),
        Cell::Object(members) => members.iter().find_map(|(_, cell)| long_digits(cell)),
        _ => None,
    }
}

fn insert(object: &mut Struct, key: &str, value: Value) -> Result<(), String> {
    match object.fields.insert(key.into(), value) {
        Some(earlier) if earlier != object.fields[key] => {
            Err(format!("{} has two values", quoted(key)))
        }
        _ => Ok(()),
    }
}

/// A value given on the command line.
pub fn parse_value(text: &str) -> Result<Value> {
    let cell = json::parse(text).map_err(|problem| anyhow!("{problem}"))?;
    if let Some(digits) = long_digits(&cell) {
        tell(format_args!(
            "note: {digits} has more digits than a double holds, so it is stored and compared as text"
        ));
    }
    to_value(&cell).map_err(|problem| anyhow!(problem))
}

/// Digits that a double would change stay text.
fn to_value(cell: &Cell) -> Result<Value, String> {
    Ok(match cell {
        Cell::Written(text) | Cell::Text(text) => text.as_str().into(),
        Cell::Digits(digits) => {
            numbers::parse_exactly(digits).map_or_else(|| digits.as_str().into(), Value::from)
        }
        Cell::Float(_) | Cell::Single(_) | Cell::Half(_) => match cell.decimal() {
            Some(number) if number.is_finite() => number.into(),
            _ => return Err(format!("got {}, expected a finite number", cell.shown())),
        },
        Cell::Bool(flag) => (*flag).into(),
        Cell::Null => Kind::NullValue(0).into(),
        Cell::List(items) => Kind::ListValue(ListValue {
            values: items.iter().map(to_value).collect::<Result<_, _>>()?,
        })
        .into(),
        Cell::Object(members) => {
            let mut object = Struct::default();
            members.iter().try_for_each(|(key, cell)| insert(&mut object, key, to_value(cell)?))?;
            Kind::StructValue(object).into()
        }
    })
}
