//! Finding the id and the coordinates among the names of columns.

use anyhow::{Result, anyhow, bail};
use clap::ValueEnum;

use super::row::{Column, Kind};
use crate::kdtree::Metric;
use crate::support::invalid::quoted;

pub const LONGITUDES: &[&str] = &["longitude", "lon", "lng", "long", "decimallongitude"];
pub const LATITUDES: &[&str] = &["latitude", "lat", "decimallatitude"];
/// These count only if no column has one of the names above, or `x` and `y`.
const OTHER_LONGITUDES: &[&str] = &[
    "longitud",
    "longitudine",
    "longitudinea",
    "längengrad",
    "laengengrad",
    "lengtegraad",
    "längdgrad",
    "længdegrad",
    "lengdegrad",
    "pituusaste",
    "długość",
    "dlugosc",
    "délka",
    "hosszúság",
    "boylam",
    "bujur",
    "долгота",
    "довгота",
    "μήκος",
    "الطول",
    "देशांतर",
    "ลองจิจูด",
    "経度",
    "经度",
    "經度",
    "경도",
];
const OTHER_LATITUDES: &[&str] = &[
    "latitud",
    "latitudine",
    "latitudinea",
    "breitengrad",
    "breedtegraad",
    "breddgrad",
    "breddegrad",
    "leveysaste",
    "szerokość",
    "szerokosc",
    "šířka",
    "szélesség",
    "enlem",
    "lintang",
    "широта",
    "πλάτος",
    "العرض",
    "अक्षांश",
    "ละติจูด",
    "緯度",
    "纬度",
    "위도",
];
/// Words that by themselves mean only a length or a width, and so need a word for "geographic".
const NOT_ALONE: &[&str] = &[
    "długość",
    "dlugosc",
    "délka",
    "hosszúság",
    "μήκος",
    "الطول",
    "szerokość",
    "szerokosc",
    "šířka",
    "szélesség",
    "πλάτος",
    "العرض",
];
const GEOGRAPHIC_WORDS: &[&str] = &["geo", "zeměpis", "földrajzi", "γεωγραφ", "خط"];
/// A message lists no more columns.
const LISTED: usize = 200;
const NOT_DEGREES: &[&str] =
    &["w", "west", "s", "south", "rad", "radians", "err", "error", "std", "delta", "min", "max"];
const GEOGRAPHIC: &str = "--lon and --lat";
pub const EXPIRY: &str = "expire_time";

/// Which of a pair of degrees is written first.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum PairOrder {
    #[value(name = "lat,lon")]
    LatitudeFirst,
    #[value(name = "lon,lat")]
    LongitudeFirst,
}

/// What the user has settled.
#[derive(Clone, Default)]
pub struct Choices {
    pub id: Option<String>,
    pub number_rows: bool,
    /// Empty unless they are given.
    pub coordinates: Vec<String>,
    /// Whether those are a longitude and a latitude.
    pub are_geographic: bool,
    pub metric: Option<Metric>,
    pub pair_order: Option<PairOrder>,
    /// Whether longitudes run from 0 to 360.
    pub wraps_longitudes: bool,
    /// Whether each row has a shape, and not coordinates.
    pub wants_shapes: bool,
}

impl Choices {
    /// From `--id`, `--lon` and `--lat`, and `--coordinates`.
    pub fn new(id: &Option<String>, degrees: [&Option<String>; 2], coordinates: &[String]) -> Self {
        let are_geographic = coordinates.is_empty();
        let coordinates = degrees.into_iter().flatten().chain(coordinates).cloned().collect();
        Self { id: id.clone(), coordinates, are_geographic, ..Self::default() }
    }
}

/// The columns of the coordinates. A single one may hold a list of them.
pub struct Position {
    pub columns: Vec<Column>,
    pub is_geographic: bool,
}

/// The names under which the coordinates of a collection are found again.
pub fn of_axes(dimensions: usize, is_geographic: bool) -> Vec<String> {
    match dimensions {
        _ if is_geographic => vec![LONGITUDES[0].into(), LATITUDES[0].into()],
        2 | 3 => ["x", "y", "z"][..dimensions].iter().map(|&name| name.into()).collect(),
        _ => (1..=dimensions).map(|axis| format!("x{axis}")).collect(),
    }
}

/// For a column that has no name.
pub fn of_unnamed(index: usize) -> String {
    format!("column_{}", index + 1)
}

/// Whether a column of this name could be taken for something other than an attribute.
pub fn is_reserved(name: &str) -> bool {
    let name = folded(name);
    let others = ["id", "y", "z", "coordinates", "attributes", EXPIRY];
    [LONGITUDES, LATITUDES, &others].iter().any(|names| names.contains(&name.as_str()))
        || name.strip_prefix('x').is_some_and(|axis| axis.bytes().all(|byte| byte.is_ascii_digit()))
}

/// NumPy and CloudCompare write their headers as comments.
fn folded(name: &str) -> String {
    name.trim().trim_start_matches(['#', '/', ' ']).to_lowercase()
}

pub fn list(columns: &[Column]) -> String {
    let names: Vec<_> = columns.iter().take(LISTED).map(|column| quoted(&column.name)).collect();
    names.join(", ") + if columns.len() > names.len() { " and more" } else { "" }
}

/// The one column that passes, if any does. `flags` settle it if several do.
fn only(
    columns: &[Column],
    flags: &str,
    passes: impl Fn(&Column) -> bool,
) -> Result<Option<Column>> {
    let mut found: Vec<_> = columns.iter().filter(|column| passes(column)).cloned().collect();
    if found.len() > 1 {
        bail!("the columns {} could mean the same; choose with {flags}", list(&found));
    }
    Ok(found.pop())
}

fn plain(columns: &[Column], flags: &str, names: &[&str]) -> Result<Option<Column>> {
    only(columns, flags, |column| {
        column.kind == Kind::Plain && names.contains(&&*folded(&column.name))
    })
}

/// A column that a flag names: as written, or else in any case, or else by its number.
pub fn named(columns: &[Column], name: &str) -> Result<Column> {
    let numbered = name.parse().ok().and_then(|number: usize| columns.get(number.checked_sub(1)?));
    let exact = columns.iter().find(|column| column.name == name);
    let similar = || columns.iter().find(|column| folded(&column.name) == folded(name));
    let missing = || anyhow!("it has no column {}, only {}", quoted(name), list(columns));
    exact.or_else(similar).or(numbered).cloned().ok_or_else(missing)
}

pub fn find_id(columns: &[Column], choices: &Choices) -> Result<Option<Column>> {
    match &choices.id {
        Some(name) => named(columns, name).map(Some),
        None if choices.number_rows => Ok(None),
        None => match plain(columns, "--id", &["id"])? {
            None => only(columns, "--id", is_id),
            own => Ok(own),
        },
    }
}

/// Tells the user what [`find_id`] found.
pub fn describe_id(column: Option<&Column>) -> String {
    match column {
        Some(column) => format!("ids: {}", quoted(&column.name)),
        None => "ids: the rows' numbers; --id names a column".into(),
    }
}

pub fn is_id(column: &Column) -> bool {
    column.name.trim().eq_ignore_ascii_case("id")
}

pub fn is_expiry(column: &Column) -> bool {
    column.kind == Kind::Plain && column.name.eq_ignore_ascii_case(EXPIRY)
}

/// `Ok(None)` if nothing looks like coordinates, and an error if too much does.
pub fn find_position(columns: &[Column], choices: &Choices) -> Result<Option<Position>> {
    let found = |columns, is_geographic| Ok(Some(Position { columns, is_geographic }));
    if !choices.coordinates.is_empty() {
        let chosen = choices.coordinates.iter().map(|name| named(columns, name).ok());
        let is_swapped =
            matches!(&choices.coordinates[..], [first, _] if LATITUDES.contains(&&*folded(first)));
        if is_swapped && !choices.are_geographic && choices.metric == Some(Metric::Haversine) {
            bail!(
                "--coordinates starts with the latitude, and haversine needs the longitude first; give --lon and --lat"
            );
        }
        let position = |columns| Position { columns, is_geographic: choices.are_geographic };
        return Ok(chosen.collect::<Option<_>>().map(position));
    }
    if let Some(geometry) = columns.iter().find(|column| column.kind == Kind::Geometry) {
        return found(vec![geometry.clone()], true);
    }
    if let Some(longitude) = plain(columns, GEOGRAPHIC, LONGITUDES)?
        && let Some(latitude) = plain(columns, GEOGRAPHIC, LATITUDES)?
    {
        return found(vec![longitude, latitude], true);
    }

    let numbered = |first: usize| (first..).map(|axis| format!("x{axis}"));
    for (names, least) in [
        (&mut of_axes(3, false).into_iter() as &mut dyn Iterator<Item = String>, 2),
        (&mut numbered(0), 1),
        (&mut numbered(1), 1),
        (&mut std::iter::once("coordinates".into()), 1),
    ] {
        let axes = names.map_while(|name| plain(columns, "--coordinates", &[&name]).transpose());
        let axes = axes.collect::<Result<Vec<_>>>()?;
        if axes.len() >= least {
            return found(axes, false);
        }
    }
    if let Some(text) = plain(columns, "--coordinates", &["wkt", "geometry", "geom"])? {
        return found(vec![text], true);
    }
    Ok(find_degrees(columns)?.map(|columns| Position { columns, is_geographic: true }))
}

/// Such as `stop_lat`, `Latitude (deg)` and `緯度`, unless another word changes the meaning.
fn find_degrees(columns: &[Column]) -> Result<Option<Vec<Column>>> {
    for pair in [[LONGITUDES, LATITUDES], [OTHER_LONGITUDES, OTHER_LATITUDES]] {
        let [longitude, latitude] = [[0, 1], [1, 0]].map(|[own, other]| {
            only(columns, GEOGRAPHIC, |column| {
                let name = folded(&column.name);
                // A name with both, such as `lat_long`, holds pairs.
                mentions(&name, pair[own])
                    && !mentions(&name, pair[other])
                    && !mentions(&name, NOT_DEGREES)
            })
        });
        if let (Some(longitude), Some(latitude)) = (longitude?, latitude?) {
            return Ok(Some(vec![longitude, latitude]));
        }
    }
    Ok(None)
}

fn mentions(name: &str, any: &[&str]) -> bool {
    let name = name.strip_suffix("e7").unwrap_or(name);
    let is_geographic = || GEOGRAPHIC_WORDS.iter().any(|word| name.contains(word));
    any.iter().any(|&wanted| {
        // From Devanagari on, scripts have no spaces, or have marks that are not letters.
        let is_there = if wanted.starts_with(|c| c >= '\u{900}') {
            name.contains(wanted)
        } else {
            name.split(|c: char| !c.is_alphabetic()).any(|word| word == wanted)
        };
        is_there && (!NOT_ALONE.contains(&wanted) || is_geographic())
    })
}

/// Whether a column has degrees times 10,000,000, as Google's `latitudeE7` has.
pub fn is_scaled(column: &Column) -> bool {
    let name = folded(&column.name);
    name.ends_with("e7") && (mentions(&name, LONGITUDES) || mentions(&name, LATITUDES))
}

/// What the name of a column of pairs says of their order. Opendatasoft's geo points start with the
/// latitude.
pub fn pair_order(column: &Column) -> Option<PairOrder> {
    let name = Some(folded(&column.name)).filter(|name| !mentions(name, NOT_DEGREES))?;
    let name = name.replace(['_', ' '], "");
    let longitude = name.find("lon").or(name.find("lng"));
    match name.find("lat").zip(longitude) {
        Some((latitude, longitude)) if latitude > longitude => Some(PairOrder::LongitudeFirst),
        Some(_) => Some(PairOrder::LatitudeFirst),
        None => matches!(&*name, "geopoint" | "geopoint2d").then_some(PairOrder::LatitudeFirst),
    }
}

/// A warning if other columns could as well be the coordinates as the Euclidean ones chosen.
pub fn other_reading(all: &[Column], chosen: &[Column]) -> Option<String> {
    if let Ok(Some(degrees)) = find_degrees(all) {
        return Some(format!("it also has {}; to use those, give --lon and --lat", list(&degrees)));
    }
    let number = folded(&chosen[0].name).strip_prefix('x')?.parse::<u8>().ok()?;
    let axes = ["x", "y", "z"].iter().map_while(|axis| named(all, &format!("{axis}{number}")).ok());
    let axes: Vec<_> = axes.map(|column| column.name).collect();
    (axes.len() > 1).then(|| {
        format!(
            "{} are taken as one point; to use others, give them as in --coordinates {}",
            list(chosen),
            quoted(axes.join(","))
        )
    })
}
