//! The flags that say where to look, and for what.

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use prost_types::{Struct, Value};

use super::shape;
use crate::cli::space::Space;
use crate::client::proto::filter::Region;
use crate::client::proto::{Ball, Bounds, Filter};
use crate::formats::numbers;
use crate::formats::read::parse_value;
use crate::formats::system::{Declared, Placement};
use crate::kdtree::Schema;
use crate::support::invalid::quoted;

/// In meters.
const UNITS: [(&str, f64); 5] =
    [("km", 1000.0), ("nmi", 1852.0), ("mi", 1609.344), ("ft", 0.3048), ("m", 1.0)];

/// A list of numbers given as one value.
#[derive(Clone)]
pub struct Numbers(pub Vec<f64>);

fn number_list(text: &str) -> Result<Numbers> {
    let words = text.trim_matches(['[', ']', '(', ')']).split(',');
    let numbers = words.map(|word| numbers::parse(word, '.')).collect::<Option<_>>();
    Ok(Numbers(numbers.context("expected numbers separated by commas, such as 2.35,48.85")?))
}

/// The coordinates of a query or of a point.
#[derive(Args)]
pub struct Place {
    /// The coordinates. On the sphere: longitude, then latitude
    #[arg(long, value_name = "X,Y", value_parser = number_list, allow_hyphen_values = true, conflicts_with_all = ["lon", "lat"])]
    pub at: Option<Numbers>,

    /// The longitude
    #[arg(long, value_name = "DEGREES", allow_hyphen_values = true, requires = "lat")]
    pub lon: Option<String>,

    /// The latitude
    #[arg(long, value_name = "DEGREES", allow_hyphen_values = true, requires = "lon")]
    pub lat: Option<String>,
}

impl Place {
    pub fn find(&self, space: &Space) -> Result<Option<Vec<f64>>> {
        let degrees = |flag, text: &str| {
            numbers::parse(text, '.').with_context(|| {
                format!("{flag}: got {}, expected degrees such as 48.85", quoted(text))
            })
        };
        let (flag, coordinates) = match (&self.at, &self.lon, &self.lat) {
            (Some(Numbers(at)), ..) => ("--at", at.clone()),
            (_, Some(lon), Some(lat)) => {
                ("--lon and --lat", vec![degrees("--lon", lon)?, degrees("--lat", lat)?])
            }
            _ => return Ok(None),
        };
        space.schema.check_point(&coordinates).map_err(|invalid| invalid.within(flag))?;
        if let [x, y] = coordinates[..] {
            let system = self.lon.is_some().then_some(Declared::WGS_84);
            space.warn_of_mismatch(flag, &Placement::unchanged(system, [[x; 2], [y; 2]]));
        }
        Ok(Some(coordinates))
    }

    pub fn require(&self, space: &Space) -> Result<Vec<f64>> {
        self.find(space)?.context("say where, with --at X,Y or with --lon and --lat")
    }
}

/// A distance, in meters if it was given with a unit.
#[derive(Clone, Copy)]
pub struct Distance {
    amount: f64,
    has_unit: bool,
}

impl Distance {
    pub fn in_units_of(self, schema: Schema, flag: &str) -> Result<f64> {
        ensure!(
            !self.has_unit || schema.metric().is_geographic(),
            "{flag} has a unit, which only a haversine collection knows; give a plain number, in the units of the coordinates"
        );
        Ok(self.amount)
    }
}

pub fn distance(text: &str) -> Result<Distance> {
    let text = text.to_lowercase();
    let unit = UNITS.iter().find_map(|(unit, meters)| Some((text.strip_suffix(unit)?, *meters)));
    let (number, scale) = unit.unwrap_or((&text, 1.0));
    let amount = numbers::parse(number, '.').filter(|amount| *amount >= 0.0);
    let amount =
        amount.context("expected a distance such as 5km, 800m, 3mi, 500ft, 2nmi or 0.25")?;
    Ok(Distance { amount: amount * scale, has_unit: unit.is_some() })
}

/// The unit of distance that a name such as `radius_km` ends with, and its meters.
pub fn unit_in_name(name: &str) -> Option<(&'static str, f64)> {
    let name = name.to_lowercase();
    let unit = match name.split(|c: char| !c.is_alphabetic()).rfind(|word| !word.is_empty())? {
        "kilometers" | "kilometres" | "radiuskm" => "km",
        "miles" => "mi",
        "feet" => "ft",
        other => other,
    };
    UNITS.into_iter().find(|(its, _)| *its == unit)
}

/// `NAME=VALUE`, where a value that is not JSON is text.
pub fn assignment(text: &str) -> Result<(String, Value)> {
    let (name, value) = text.split_once('=').context("expected NAME=VALUE")?;
    Ok((name.into(), parse_value(value).unwrap_or_else(|_| value.into())))
}

/// The flags that become a filter and a greatest distance.
#[derive(Args)]
pub struct Criteria {
    /// Only points this near: 5km, 800m, 3mi, or a plain number in the collection's units
    #[arg(long, value_name = "DISTANCE", value_parser = distance, allow_hyphen_values = true)]
    within: Option<Distance>,

    /// Only points whose attributes pass this SQL condition, such as "country = 'FR'"
    #[arg(long = "where", value_name = "CONDITION", allow_hyphen_values = true)]
    condition: Option<String>,

    /// The value of :NAME in the condition; one that is not JSON is text
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = assignment, requires = "condition")]
    parameters: Vec<(String, Value)>,

    /// Only points in this box: all its lowest coordinates, then all its highest
    #[arg(long, value_name = "W,S,E,N", value_parser = number_list, allow_hyphen_values = true)]
    bounds: Option<Numbers>,

    /// Only points in this shape: WKT, a file of WKT or WKB, or any file of zones
    #[arg(long, value_name = "FILE|WKT", conflicts_with = "bounds")]
    shape: Option<String>,

    /// Also the points this near to the shape: 500m, or a plain number in the collection's units
    #[arg(long, value_name = "DISTANCE", value_parser = distance, allow_hyphen_values = true, requires = "shape")]
    buffer: Option<Distance>,

    /// Join the shape's vertices by great circles, the shorter way, as S2 and H3 do
    #[arg(long, requires = "shape")]
    great_circles: bool,

    /// Only points in the collection's zone with this id
    #[arg(long, value_name = "ID", conflicts_with_all = ["bounds", "shape"], allow_negative_numbers = true)]
    zone: Option<String>,
}

impl Criteria {
    pub fn max_distance(&self, schema: Schema) -> Result<Option<f64>> {
        self.within.map(|within| within.in_units_of(schema, "--within")).transpose()
    }

    /// All but `--within`.
    pub fn filter(&self, space: &Space) -> Result<Option<Filter>> {
        let schema = space.schema;
        let mut region = self.zone.clone().map(Region::Zone);
        if let Some(Numbers(corners)) = &self.bounds {
            let got = corners.len();
            let expected = 2 * schema.dimensions();
            ensure!(got == expected, "--bounds: got {got} numbers, expected {expected}");
            let (min, max) = corners.split_at(schema.dimensions());
            if let [west, south, east, north] = corners[..] {
                let placement = Placement::unchanged(None, [[west, east], [south, north]]);
                space.warn_of_mismatch("--bounds", &placement);
            }
            region = Some(Region::Bounds(Bounds { min: min.into(), max: max.into() }));
        }
        if let Some(value) = &self.shape {
            let buffer = self.buffer.map(|it| it.in_units_of(schema, "--buffer")).transpose()?;
            region = Some(Region::Shape(shape::read(value, buffer, self.great_circles, space)?));
        }
        let parameters = Some(Struct { fields: self.parameters.iter().cloned().collect() });
        let is_needed = region.is_some() || self.condition.is_some();
        Ok(is_needed.then(|| Filter {
            expression: self.condition.clone().unwrap_or_default(),
            parameters,
            region,
        }))
    }

    /// With `--within` as a ball around the place.
    pub fn filter_around(&self, place: &Place, space: &Space) -> Result<Option<Filter>> {
        let filter = self.filter(space)?;
        let Some(radius) = self.max_distance(space.schema)? else { return Ok(filter) };
        if filter.as_ref().is_some_and(|filter| filter.region.is_some()) {
            bail!("a filter has one region; give --within or --bounds, --shape or --zone");
        }
        let region = Some(Region::Ball(Ball { center: place.require(space)?, radius }));
        Ok(Some(Filter { region, ..filter.unwrap_or_default() }))
    }

    /// For a command in which a place means nothing without a distance.
    pub fn region_filter(&self, place: &Place, space: &Space) -> Result<Option<Filter>> {
        ensure!(
            self.within.is_some() || place.find(space)?.is_none(),
            "say how far around that place, with --within"
        );
        self.filter_around(place, space)
    }
}
