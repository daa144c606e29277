//! A whole position in one cell: a list, WKT, WKB, GeoJSON, an object such as `{x, y}`, or a pair.

use super::row::{Cell, Columns, Kind, MEASURE, Row, member, not_a_point};
use super::{angle, json, names};
use crate::formats::numbers;
use crate::formats::shape::{from_hex, seems_shape};
use crate::formats::system::Declared;

/// How much the way of writing a position says about its values.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Coordinates of any kind, in their order.
    List,
    /// The longitude or the easting comes first.
    Geometry,
    /// Two numbers in a text, which may be degrees in either order.
    Pair,
}

/// The position in a cell. Its values are not yet checked.
pub struct Place {
    pub values: Vec<Cell>,
    /// The M of a geometry, which is no coordinate.
    pub measure: Option<Cell>,
    pub form: Form,
    /// What the cell itself says that its coordinates are.
    pub system: Option<Declared>,
}

impl Place {
    fn new(values: Vec<Cell>, form: Form) -> Self {
        Self { values, measure: None, form, system: None }
    }

    /// `None` if the cell is no position, and an error if it is another kind of geometry.
    pub fn of(cell: &Cell) -> Option<Result<Self, String>> {
        match cell {
            Cell::List(items) => Some(Ok(Self::new(items.clone(), Form::List))),
            Cell::Object(members) => of_object(members),
            Cell::Written(text) | Cell::Text(text) => of_text(text.trim()),
            _ => None,
        }
    }

    /// From well-known binary, as ISO defines it or as PostGIS extends it. `None` if that is damaged.
    pub fn of_wkb(wkb: &[u8]) -> Option<Result<Self, String>> {
        const KINDS: [&str; 7] = [
            "Point",
            "LineString",
            "Polygon",
            "MultiPoint",
            "MultiLineString",
            "MultiPolygon",
            "GeometryCollection",
        ];
        let (&is_little, rest) = wkb.split_first()?;
        let (&code, rest) = rest.split_first_chunk()?;
        let code = if is_little == 1 { u32::from_le_bytes(code) } else { u32::from_be_bytes(code) };
        // ISO counts Z and M in the thousands. PostGIS has flags for them, and for an SRID.
        let iso = Some(code & 0x0fff_ffff).filter(|&iso| iso < 4000)?;
        let has_height = iso / 1000 % 2 == 1 || code & 0x8000_0000 != 0;
        let has_measure = iso >= 2000 || code & 0x4000_0000 != 0;
        let system = Declared::in_wkb(wkb);
        let rest = rest.get(if system.is_some() { 4.. } else { 0.. })?;
        let kind = KINDS.get((iso as usize % 1000).checked_sub(1)?)?;
        if *kind != "Point" {
            return Some(Err(not_a_point(kind)));
        }
        if rest.len() != 8 * (2 + usize::from(has_height) + usize::from(has_measure)) {
            return None;
        }
        let double = if is_little == 1 { f64::from_le_bytes } else { f64::from_be_bytes };
        let mut values: Vec<_> =
            rest.as_chunks().0.iter().map(|&bytes| Cell::Float(double(bytes))).collect();
        let measure = values.pop_if(|_| has_measure);
        Some(Ok(Self { values, measure, form: Form::Geometry, system }))
    }

    /// Makes it the geometry of a row, under a name.
    pub fn add_to(self, row: &mut Row, name: String, columns: &mut Columns) {
        row.cells.push((columns.get(name, Kind::Geometry), Cell::List(self.values)));
        columns.add_once(row, MEASURE, self.measure);
    }

    pub fn has_only_numbers(&self) -> bool {
        self.values.len() >= 2 && self.values.iter().all(|value| value.number().is_some())
    }

    /// Whether a cell is surely meant as a position, whatever its column is named.
    pub fn is_evident(cell: &Cell) -> bool {
        let is_degrees = |value: &Cell| {
            let Cell::Text(text) = value else { return false };
            numbers::parse(text, '.').is_some_and(|it| it.abs() <= 180.0 && text.contains('.'))
        };
        Self::of(cell).is_some_and(|place| {
            place.is_ok_and(|place| match place.form {
                Form::List => false,
                Form::Geometry => true,
                Form::Pair => place.values.iter().all(is_degrees),
            })
        })
    }
}

fn of_object(members: &[(String, Cell)]) -> Option<Result<Place, String>> {
    if let (Some(Cell::Text(kind)), Some(Cell::List(items))) =
        (member(members, "type"), member(members, "coordinates"))
    {
        if kind != "Point" {
            return Some(Err(not_a_point(kind)));
        }
        let system = json::system_in(members);
        return Some(Ok(Place { system, ..Place::new(items.clone(), Form::Geometry) }));
    }
    for (key, kind) in [("rings", "Polygon"), ("paths", "LineString")] {
        if member(members, key).is_some() {
            return Some(Err(not_a_point(kind)));
        }
    }
    let find = |names: &[&str]| {
        let found = members.iter().find(|(name, _)| names.contains(&&*name.to_lowercase()));
        found.map(|(_, cell)| cell.clone()).filter(|cell| *cell != Cell::Null)
    };
    let degrees = find(names::LONGITUDES).zip(find(names::LATITUDES));
    let (x, y) = degrees.or_else(|| find(&["x"]).zip(find(&["y"])))?;
    let values = [x, y].into_iter().chain(find(&["z"])).collect();
    Some(Ok(Place {
        values,
        measure: find(&["m"]),
        form: Form::Geometry,
        system: json::system_in(members),
    }))
}

fn of_text(text: &str) -> Option<Result<Place, String>> {
    if text.starts_with('{') {
        let Cell::Object(members) = json::parse(text).ok()? else { return None };
        return of_object(&members);
    }
    // No other position is written with this many characters and no mark between its numbers.
    let may_be_hex = text.len() >= 42 && text.starts_with(['0', '\\']);
    if let Some(wkb) = Some(text).filter(|_| may_be_hex).and_then(from_hex) {
        return Place::of_wkb(&wkb);
    }
    let place = well_known_text(text);
    place.or_else(|| separated(text).map(Ok))
}

/// Such as `POINT ZM (1 2 3 4)`, with or without PostGIS's `SRID=4326;`.
fn well_known_text(text: &str) -> Option<Result<Place, String>> {
    let (system, text) = Declared::before_wkt(text);
    let (kind, inside) = text.strip_suffix(')')?.split_once('(')?;
    let axes = kind.to_uppercase().replace(' ', "");
    let Some(axes @ ("" | "Z" | "M" | "ZM")) = axes.strip_prefix("POINT") else {
        return seems_shape(text).then(|| Err(not_a_point(kind.trim())));
    };
    let mut values: Vec<_> =
        inside.split_whitespace().map(|word| Cell::Text(word.into())).collect();
    // PostGIS writes a height and a measure with no ZM before them.
    let has_measure = axes.ends_with('M') || system.is_some() && values.len() == 4;
    let measure = values.pop_if(|_| has_measure);
    Some(Ok(Place { values, measure, form: Form::Geometry, system }))
}

/// Such as `50.25, 10.5`, `(1 2 3)` and `50°15'N 10°30'E`.
fn separated(text: &str) -> Option<Place> {
    if numbers::parse_either(text).is_some() {
        return None;
    }
    let inside = text.strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']']));
    let text = inside.unwrap_or(text).trim();
    // Only where something else separates the numbers can a comma mark decimals.
    let words: Vec<_> = match [";", ", "].into_iter().find(|between| text.contains(between)) {
        Some(between) => text.split(between).collect(),
        None if text.contains(' ') => text.split_whitespace().collect(),
        None => text.split(',').collect(),
    };
    if words.len() >= 2 && words.iter().all(|word| numbers::parse_either(word).is_some()) {
        let form = if words.len() == 2 { Form::Pair } else { Form::List };
        let values = words.iter().map(|word| Cell::Text(word.trim().replace(',', ".")));
        return Some(Place::new(values.collect(), form));
    }

    // The first angle ends with its letter, or before the second's.
    let (at, _) = text.char_indices().skip(1).find(|&(_, c)| angle::is_hemisphere(c))?;
    let (first, second) = text.split_at(at + usize::from(!text.starts_with(angle::is_hemisphere)));
    let [first, second] = [first, second].map(|it| angle::parse(it.trim_matches([' ', ',', ';'])));
    let degrees = match (first?, second?) {
        (x, y) if (x.axis, y.axis) == (Some(0), Some(1)) => [x.degrees, y.degrees],
        (y, x) if (x.axis, y.axis) == (Some(0), Some(1)) => [x.degrees, y.degrees],
        _ => return None,
    };
    Some(Place::new(degrees.map(Cell::Float).into(), Form::Geometry))
}
