//! Finding out what kind of system a code or a definition is.

use proj_core::CrsDef;
use serde_json::Value;

use super::{Declared, definition};
use crate::support::invalid::quoted;

/// EPSG ends a datum's name with the city of its prime meridian, in brackets, if that is not Greenwich.
const OTHER_MERIDIANS: [&str; 12] = [
    "Athens",
    "Bern",
    "Bogota",
    "Brussels",
    "Ferro",
    "Jakarta",
    "Lisbon",
    "Madrid",
    "Oslo",
    "Paris",
    "Rome",
    "Stockholm",
];

/// What a system's coordinates are.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Longitudes and latitudes, in degrees from Greenwich.
    Geographic,
    /// Angles of another unit, or from another meridian.
    OtherAngles,
    /// Lengths on a map.
    Projected,
    /// Lengths that are not on a map, as in a building's plan.
    Local,
    Unknown,
}

/// A coordinate system that has been looked up.
pub struct System {
    pub declared: Declared,
    /// For messages, such as `EPSG:2154 "RGF93 v1 / Lambert-93"`.
    pub name: String,
    pub kind: Kind,
    /// Its horizontal part, or why that cannot be worked with.
    pub definition: Result<CrsDef, String>,
}

impl System {
    pub fn new(declared: Declared) -> Self {
        let (name, kind, definition) = match &declared {
            Declared::Missing => ("no system".into(), Kind::Unknown, Err("it has none".into())),
            &Declared::Code(code) => of_code(code),
            Declared::Definition(text) => of_definition(text),
        };
        Self { declared, name, kind, definition }
    }
}

type Found = (String, Kind, Result<CrsDef, String>);

fn of_code(code: u32) -> Found {
    let Some(found) = proj_core::lookup_epsg(code) else {
        let problem = "nigh does not have that code's definition";
        return (format!("EPSG:{code}"), Kind::Unknown, Err(problem.into()));
    };
    // The library's list leaves out prime meridians, and with them the only systems that are in grads.
    let is_greenwich =
        !OTHER_MERIDIANS.iter().any(|city| found.name().contains(&format!("({city})")));
    let kind = if found.as_projected().is_some() {
        Kind::Projected
    } else if found.as_geographic().is_some() {
        angles(is_greenwich)
    } else {
        Kind::Local
    };
    let definition = if is_greenwich {
        horizontal(&found)
    } else {
        Err("its prime meridian is not Greenwich".into())
    };
    (format!("EPSG:{code} {}", quoted(found.name())), kind, definition)
}

fn horizontal(whole: &CrsDef) -> Result<CrsDef, String> {
    whole.horizontal_crs().ok_or_else(|| "it is not on the Earth's surface".into())
}

/// A code that the definition gives counts first. Otherwise the kind is read from the text itself, so that
/// it is known even if the parser lacks the projection.
fn of_definition(text: &str) -> Found {
    let (name, kind, code) = match serde_json::from_str(text) {
        Ok(json) => describe_projjson(&json),
        Err(_) => describe_wkt(text),
    };
    match code {
        Some(code) if Declared::Code(code).is_known() => of_code(code),
        _ => (name, kind, definition::parse(text).and_then(|whole| horizontal(&whole))),
    }
}

/// A name, a kind, and any code of EPSG's.
type Described = (String, Kind, Option<u32>);

fn describe_projjson(json: &Value) -> Described {
    let kind = match json["type"].as_str().unwrap_or_default() {
        "CompoundCRS" => return describe_projjson(&json["components"][0]),
        "BoundCRS" => return describe_projjson(&json["source_crs"]),
        "ProjectedCRS" | "DerivedProjectedCRS" => Kind::Projected,
        "EngineeringCRS" | "DerivedEngineeringCRS" => Kind::Local,
        "GeodeticCRS" if json["coordinate_system"]["subtype"] == "Cartesian" => Kind::Local,
        "DerivedGeographicCRS" => Kind::OtherAngles,
        "GeographicCRS" | "GeodeticCRS" => {
            let meridian = &json["datum"]["prime_meridian"]["longitude"];
            let unit = &json["coordinate_system"]["axis"][0]["unit"];
            let unit = unit.as_str().or(unit["name"].as_str()).unwrap_or("degree");
            let is_greenwich = meridian.is_null() || meridian.as_f64() == Some(0.0);
            angles(is_greenwich && unit.to_lowercase().starts_with("degree"))
        }
        _ => Kind::Unknown,
    };
    let code = json["id"]["code"].as_u64().filter(|_| json["id"]["authority"] == "EPSG");
    let name = quoted(json["name"].as_str().unwrap_or("unnamed"));
    (name, kind, code.and_then(|code| code.try_into().ok()))
}

fn describe_wkt(text: &str) -> Described {
    let upper = text.to_uppercase();
    let has = |words: &[&str]| words.iter().any(|word| upper.contains(word));
    let kind = if has(&["PROJCS", "PROJCRS", "PROJECTEDCRS"]) {
        Kind::Projected
    } else if has(&["UNDEFINED"]) {
        Kind::Unknown
    } else if has(&["LOCAL_CS", "ENGCRS", "ENGINEERINGCRS", "GEOCCS", "CS[CARTESIAN"]) {
        Kind::Local
    } else if has(&["GEOGCS", "GEOGCRS", "GEOGRAPHICCRS", "GEODCRS", "GEODETICCRS"]) {
        let meridian =
            upper.split_once("PRIMEM").and_then(|(_, rest)| rest.split([',', ']']).nth(1));
        let is_greenwich = meridian.is_none_or(|longitude| longitude.trim().parse() == Ok(0.0));
        angles(is_greenwich && !has(&["\"GRAD", "\"GON\"", "\"RADIAN", "DERIVINGCONVERSION"]))
    } else {
        Kind::Unknown
    };
    (quoted(text.split('"').nth(1).unwrap_or(text)), kind, definition::code_in_wkt(text))
}

fn angles(are_degrees_from_greenwich: bool) -> Kind {
    if are_degrees_from_greenwich { Kind::Geographic } else { Kind::OtherAngles }
}
