//! What a file's coordinates are, and what has to happen to them on their way into a collection.
//!
//! Readers only pass on what a file [declares](Declared). Points, zones, queries and `--shape` all get
//! their metric and any reprojection from [`Placement::choose`].

mod datum;
mod declared;
mod definition;
mod lookup;
mod reprojection;

use anyhow::{Result, bail};
use datum::DatumShift;
pub use declared::Declared;
use lookup::{Kind, System};
pub use reprojection::Reprojection;

use crate::geometry::{Rect, holds, may_be_degrees, seems_projected};
use crate::kdtree::Metric;

/// Degrees of a datum that is at most this many meters from WGS 84 are taken as they are, without a word.
const SAME_DATUM_METERS: f64 = 5.0;
/// A map's coordinates reach at least this far from its origin, even if that is in its middle.
const MAP_REACH: f64 = 100_000.0;
const CONVERT: &str =
    "convert it with GDAL: ogr2ogr -f GeoJSON -t_srs EPSG:4326 converted.geojson FILE";

/// What is known about some coordinates, and about where they are going.
pub struct Evidence {
    pub declared: Option<Declared>,
    /// Around the first coordinates.
    pub extent: Option<Rect>,
    /// The metric that the user has given.
    pub asked: Option<Metric>,
    /// That of the collection, if it exists.
    pub existing: Option<Metric>,
}

/// How a file's coordinates get into a collection.
pub struct Placement {
    system: Option<System>,
    extent: Option<Rect>,
    /// `None` if nothing but the coordinates themselves can tell it.
    pub metric: Option<Metric>,
    pub reprojection: Option<Reprojection>,
    pub warnings: Vec<String>,
}

/// Coordinates seem to be in another system than those of their collection.
pub struct Mismatch {
    pub problem: String,
    /// Whether they cannot possibly meet the collection's, and nothing says that this is meant.
    pub is_sure: bool,
}

impl Placement {
    pub fn choose(Evidence { declared, extent, asked, existing }: Evidence) -> Result<Self> {
        let system = declared.map(System::new);
        let mut placement =
            Self { system: None, extent, metric: asked, reprojection: None, warnings: Vec::new() };
        if let Some(system) = &system {
            let own = match system.kind {
                Kind::Geographic | Kind::OtherAngles => Metric::Haversine,
                Kind::Projected | Kind::Local => Metric::Euclidean,
                Kind::Unknown if extent.is_some_and(|it| seems_projected(&it)) => Metric::Euclidean,
                Kind::Unknown => Metric::Haversine,
            };
            let metric = asked.or(existing).unwrap_or(own);
            placement.metric = Some(metric);
            if metric.is_geographic() {
                placement.put_on_sphere(system, asked.is_some())?;
            }
            if system.kind == Kind::Unknown && asked.is_none() {
                placement.warnings.push(unknown_warning(system, metric));
            }
        }
        Ok(Self { system, ..placement })
    }

    /// For coordinates that are used as they are.
    pub fn unchanged(declared: Option<Declared>, extent: Rect) -> Self {
        let system = declared.map(System::new);
        Self {
            system,
            extent: Some(extent),
            metric: None,
            reprojection: None,
            warnings: Vec::new(),
        }
    }

    fn put_on_sphere(&mut self, system: &System, is_asked: bool) -> Result<()> {
        let name = &system.name;
        let has_degrees = self.extent.is_some_and(|extent| may_be_degrees(&extent));
        let cannot = |why: &str| {
            format!(
                "its coordinates are in {name}, which nigh cannot turn into WGS 84: {why}; {CONVERT}"
            )
        };
        match system.kind {
            Kind::Geographic => self.warnings.extend(self.datum_warning(system)),
            Kind::OtherAngles => bail!(cannot("they are not degrees from Greenwich")),
            // Files are often saved with the wrong system.
            Kind::Projected | Kind::Local if has_degrees && is_asked => self.warnings.push(format!(
                "it says that its coordinates are in {name}, but they look like degrees and are taken as those"
            )),
            Kind::Projected | Kind::Local if has_degrees => bail!(
                "it says that its coordinates are in {name}, but they look like degrees, as the collection's are; mend the file's system, or if they are degrees give --metric haversine to an import"
            ),
            Kind::Projected => match Reprojection::new(system) {
                Ok(reprojection) => self.reprojection = Some(reprojection),
                Err(why) => bail!(cannot(&why)),
            },
            Kind::Local => bail!(
                "its coordinates are in {name}, which is not a map, and the collection's are degrees"
            ),
            Kind::Unknown if has_degrees || system.declared == Declared::Missing => {}
            Kind::Unknown => bail!(cannot("nigh does not know that system")),
        }
        Ok(())
    }

    /// Degrees are never changed, but those of an old datum can be hundreds of meters from WGS 84's.
    fn datum_warning(&self, system: &System) -> Option<String> {
        let place = self.extent?.map(|[low, high]| low.midpoint(high));
        let how_far = match DatumShift::new(system.definition.as_ref().ok()?) {
            Ok(shift) => match reprojection::meters(place, shift.apply(place)?) {
                ..=SAME_DATUM_METERS => return None,
                meters => format!("are about {meters:.0} m"),
            },
            Err(_) => "may be hundreds of meters".into(),
        };
        Some(format!(
            "its degrees are those of {}, which {how_far} from WGS 84's, and they are used unchanged; to use them with GPS positions, {CONVERT}",
            system.name
        ))
    }

    pub fn declared(&self) -> Option<&Declared> {
        self.system.as_ref().map(|system| &system.declared)
    }

    /// For messages.
    pub fn name(&self) -> Option<&str> {
        self.system.as_ref().map(|system| system.name.as_str())
    }

    pub fn is_geographic(&self) -> bool {
        self.system.as_ref().is_some_and(|system| system.kind == Kind::Geographic)
    }

    /// Tells what was done to the coordinates so far, if anything was.
    pub fn describe(&self) -> Option<String> {
        self.reprojection.as_ref().map(Reprojection::describe)
    }

    /// Checks that a row has the system of the first row. One that names none is taken to have degrees.
    pub fn check_same(&self, declared: Option<&Declared>) -> Result<(), String> {
        let is_same = match (declared, &self.system) {
            (None, None) => true,
            (None, Some(first)) => matches!(first.kind, Kind::Geographic | Kind::Unknown),
            (Some(its), None) => [Declared::WGS_84, Declared::Missing].contains(its),
            (Some(its), Some(first)) => *its == first.declared,
        };
        if is_same {
            return Ok(());
        }
        Err(format!(
            "it has {}, and the first row has {}; a file may have only one coordinate system",
            System::new(declared.cloned().unwrap_or(Declared::Missing)).name,
            self.system.as_ref().map_or("no system", |system| &system.name)
        ))
    }

    /// Compares the coordinates with a box around those of a collection in the plane. That does not keep
    /// its system, so only its values can tell.
    pub fn compare(&self, stored: &Rect) -> Option<Mismatch> {
        let own = self.extent?;
        let kind = self.system.as_ref().map(|system| system.kind);
        let name = self.name();
        let [[x, _], [y, _]] = *stored;
        if may_be_degrees(&own) && matches!(kind, None | Some(Kind::Geographic)) {
            let is_apart = seems_projected(stored);
            // A plan in millimeters can lie that far out too, and its shapes may well start at the origin.
            let seems_plan = reach(stored) <= MAP_REACH || holds(&own, [0.0, 0.0]);
            let is_sure = is_apart && (kind.is_some() || !seems_plan);
            let has_fractions = own.as_flattened().iter().any(|value| value.fract() != 0.0);
            let is_one_place = own.iter().all(|[low, high]| low == high);
            let is_likely =
                reach(stored) > MAP_REACH && (kind.is_some() || has_fractions && !is_one_place);
            let what = match name {
                Some(name) => format!("are degrees of {name}"),
                None => "look like degrees of WGS 84".into(),
            };
            let problem = format!(
                "its coordinates {what}, and the collection's look like those of a projected system, from ({x:.0}, {y:.0}) on"
            );
            return (is_apart || is_likely).then_some(Mismatch { problem, is_sure });
        }
        let is_sure = kind == Some(Kind::Projected) && !may_be_degrees(&own);
        if (is_sure || seems_projected(&own)) && may_be_degrees(stored) && reach(stored) > 1.0 {
            let what = match name.filter(|_| is_sure) {
                Some(name) => format!("are in the projected system {name}"),
                None => "look projected".into(),
            };
            let problem = format!(
                "its coordinates {what}, and the collection's look like degrees of WGS 84, from ({x}, {y}) on"
            );
            return Some(Mismatch { problem, is_sure });
        }
        None
    }
}

/// The greatest magnitude in a box.
fn reach(rect: &Rect) -> f64 {
    rect.as_flattened().iter().fold(0.0, |most, value| value.abs().max(most))
}

fn unknown_warning(system: &System, metric: Metric) -> String {
    let cause = match system.declared {
        Declared::Missing => "it names no coordinate system, as a .prj file or a crs would".into(),
        _ => format!("nigh does not know its coordinate system, {}", system.name),
    };
    if metric.is_geographic() {
        format!(
            "{cause}, so its coordinates are taken as degrees; if they are not, give --metric euclidean"
        )
    } else {
        format!("{cause}, so its coordinates are taken as lengths in a plane")
    }
}
