//! Points in each format, with what a query adds to them.

use std::io::Write;

use anyhow::{Result, ensure};
use prost_types::Value;
use prost_types::value::Kind;

use super::grid::{Grid, write_csv};
use super::{Format, Out, stdout};
use crate::formats::read::names;
use crate::formats::spreadsheet::guard;
use crate::formats::{Point, json_text as json};
use crate::kdtree::{Metric, Schema};
use crate::support::terminal::escaped;

/// A column that comes from the query and not from the point.
#[derive(Clone, Copy, PartialEq)]
pub enum Extra {
    Query,
    Change,
    Revision,
    Distance,
}

impl Extra {
    fn name(self) -> &'static str {
        ["query", "change", "revision", "distance"][self as usize]
    }
}

/// Writes the points of one answer to standard output.
pub struct Printer {
    format: Format,
    schema: Schema,
    extras: Vec<Extra>,
    /// Whether each row is printed as it comes, because there is no last one.
    is_live: bool,
    /// Whether each row has to tell an import the metric.
    states_metric: bool,
    grid: Option<Grid>,
    out: Out,
    rows: u64,
}

impl Printer {
    /// Rows with [`Extra::Change`] are live.
    pub fn new(format: Format, schema: Schema, extras: &[Extra]) -> Result<Self> {
        ensure!(
            format != Format::Geojson || matches!(schema.dimensions(), 2 | 3),
            "GeoJSON has 2 or 3 dimensions, and the collection has {}; choose another --format",
            schema.dimensions()
        );
        let is_live = extras.contains(&Extra::Change);
        let out = stdout();
        let mut printer = Self {
            format,
            schema,
            extras: extras.into(),
            is_live,
            states_metric: false,
            grid: None,
            out,
            rows: 0,
        };
        let axes = names::of_axes(schema.dimensions(), schema.metric().is_geographic());
        let (before, after) =
            printer.around_id(extras.iter().map(|extra| extra.name().to_owned()).collect());
        let mut header =
            [before, vec!["id".into()], after, axes, vec![names::EXPIRY.into()]].concat();
        match (format, is_live) {
            (Format::Table | Format::Csv, false) => {
                printer.grid = Some(Grid::new(format == Format::Table, header))
            }
            (Format::Csv, true) => {
                header.push("attributes::json".into());
                write_csv(&mut printer.out, &header)?;
            }
            _ => {}
        }
        Ok(printer)
    }

    /// Makes it write all that an import needs in order to get the same points back.
    pub fn for_export(mut self) -> Self {
        self.states_metric = true;
        if let Some(grid) = &mut self.grid {
            grid.is_export = true;
        }
        self
    }

    /// The distance follows the id, and the other extras come before it.
    fn around_id<T>(&self, mut extras: Vec<T>) -> (Vec<T>, Vec<T>) {
        let distance =
            extras.split_off(extras.len() - usize::from(self.extras.contains(&Extra::Distance)));
        (extras, distance)
    }

    /// What opens and closes the list of rows, if they are in one.
    fn brackets(&self) -> Option<[&'static str; 2]> {
        match self.format {
            Format::Json if !self.is_live => Some(["[", "]"]),
            Format::Geojson if !self.is_live => {
                Some([r#"{"type":"FeatureCollection","features":["#, "]}"])
            }
            _ => None,
        }
    }

    /// `extras` has a value for each of this printer's, without a kind if it does not apply.
    pub fn push(&mut self, extras: Vec<Value>, point: Point) -> Result<()> {
        self.rows += 1;
        let text = match self.format {
            Format::Table | Format::Csv => return self.push_cells(extras, point),
            Format::Json | Format::Jsonl => self.to_json(&extras, &point),
            Format::Geojson => self.to_feature(&extras, &point),
        };
        Ok(match self.brackets() {
            Some([open, _]) => {
                write!(self.out, "{}\n{text}", if self.rows == 1 { open } else { "," })
            }
            None => writeln!(self.out, "{text}"),
        }?)
    }

    fn push_cells(&mut self, extras: Vec<Value>, point: Point) -> Result<()> {
        let (before, mut distance) = self.around_id(extras);
        if let [Value { kind: Some(Kind::NumberValue(exact)) }] = distance[..]
            && self.format == Format::Table
        {
            distance[0] = readable(exact, self.schema.metric()).into();
        }
        let coordinates = (0..self.schema.dimensions()).map(|axis| {
            point.coordinates.get(axis).map_or_else(Value::default, |&value| value.into())
        });
        let expiry = point.expire_time.map_or_else(Value::default, |time| time.to_string().into());
        let cells =
            [before, vec![point.id.into()], distance, coordinates.collect(), vec![expiry]].concat();
        if let Some(grid) = &mut self.grid {
            return grid.push(cells, point.attributes);
        }

        let text = |cell: &Value| {
            cell.kind.as_ref().map_or_else(String::new, |_| escaped(&json::bare(cell)).into())
        };
        let attributes = point.attributes.as_ref().map(json::attributes);
        let mut cells: Vec<_> =
            cells.iter().map(text).chain([attributes.unwrap_or_default()]).collect();
        if self.format == Format::Csv {
            return write_csv(
                &mut self.out,
                &cells.iter().map(|cell| guard(cell).into()).collect::<Vec<_>>(),
            );
        }
        cells.retain(|cell| !cell.is_empty());
        Ok(writeln!(self.out, "{}", cells.join("  "))?)
    }

    fn extra_members(&self, extras: &[Value]) -> impl Iterator<Item = (&'static str, String)> {
        let present = self.extras.iter().zip(extras).filter(|(_, value)| value.kind.is_some());
        present.map(|(extra, value)| (extra.name(), json::value(value)))
    }

    /// The members that follow the point's own.
    fn closing_members(&self, point: &Point) -> impl Iterator<Item = (&'static str, String)> {
        let expiry = point.expire_time.map(|time| (names::EXPIRY, json::string(&time.to_string())));
        let is_implied = self.format == Format::Geojson && self.schema.metric().is_geographic();
        let metric = (self.states_metric && !is_implied)
            .then(|| ("metric", json::string(self.schema.metric().name())));
        expiry.into_iter().chain(metric)
    }

    fn to_json(&self, extras: &[Value], point: &Point) -> String {
        let mut members = vec![("id", json::string(&point.id))];
        members.extend(self.extra_members(extras));
        members.extend(position(point).map(|list| ("coordinates", list)));
        members.extend(
            point.attributes.as_ref().map(|object| ("attributes", json::attributes(object))),
        );
        json::object(members.into_iter().chain(self.closing_members(point)))
    }

    /// Maps show only properties, so the extras go there, under names that no attribute has.
    fn to_feature(&self, extras: &[Value], point: &Point) -> String {
        let geometry = position(point)
            .map(|list| json::object([("type", json::string("Point")), ("coordinates", list)]));
        let extras: Vec<_> = self
            .extra_members(extras)
            .map(|(name, value)| {
                let mut name = name.to_owned();
                while point
                    .attributes
                    .as_ref()
                    .is_some_and(|object| object.fields.contains_key(&name))
                {
                    name.insert(0, '_');
                }
                (name, value)
            })
            .collect();
        let properties = (point.attributes.is_some() || !extras.is_empty()).then(|| {
            let extras = extras.iter().map(|(name, value)| (name.as_str(), value.clone()));
            json::object(extras.chain(point.attributes.iter().flat_map(json::members)))
        });
        let [geometry, properties] =
            [geometry, properties].map(|member| member.unwrap_or("null".into()));
        let members = [
            ("type", json::string("Feature")),
            ("id", json::string(&point.id)),
            ("geometry", geometry),
            ("properties", properties),
        ];
        json::object(members.into_iter().chain(self.closing_members(point)))
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.out.flush()?)
    }

    /// Returns the number of rows. A table of none is left out.
    pub fn finish(mut self) -> Result<u64> {
        if let Some([open, close]) = self.brackets() {
            writeln!(self.out, "{}{close}", if self.rows == 0 { open } else { "\n" })?;
        }
        if let Some(grid) = self.grid.take().filter(|_| self.rows > 0 || self.format == Format::Csv)
        {
            grid.write(&mut self.out)?;
        }
        self.flush().map(|()| self.rows)
    }
}

fn position(point: &Point) -> Option<String> {
    (!point.coordinates.is_empty())
        .then(|| json::list(point.coordinates.iter().map(|&value| json::number(value))))
}

fn readable(distance: f64, metric: Metric) -> String {
    if !metric.is_geographic() {
        let six_digits = format!("{distance:.5e}").parse().unwrap_or(distance);
        json::number(six_digits)
    } else if distance < 1000.0 {
        format!("{distance:.1} m")
    } else {
        format!("{:.2} km", distance / 1000.0)
    }
}
