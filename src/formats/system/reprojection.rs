//! Turning projected points and shapes into longitudes and latitudes of WGS 84.

use proj_core::{
    CrsDef, Datum, DatumToWgs84, GeographicCrsDef, ProjectedCrsDef, ProjectionMethod, Transform,
};

use super::datum::DatumShift;
use super::lookup::System;
use crate::geometry::{Edges, Part, Vector, Vertex, dot, minus, plus, wrapped};
use crate::kdtree::{RADIUS_METERS, unit_vector};

/// An edge that is straight on the map gets vertices until it strays less than this many meters.
const TOLERANCE: f64 = 0.01;
/// An edge is halved at most this often. That is reached only at a pole, or where two regions of a datum meet.
const MAX_HALVINGS: u32 = 30;
const MAX_VERTICES: usize = 4_000_000;

/// The way from one projected system to WGS 84.
pub struct Reprojection {
    name: String,
    /// To the degrees of the system's own datum, and back.
    unproject: Transform,
    project: Transform,
    shift: DatumShift,
}

/// A vertex as it is written, and in degrees.
#[derive(Clone, Copy)]
struct Pair {
    written: Vertex,
    degrees: Vertex,
}

impl Reprojection {
    pub(super) fn new(system: &System) -> Result<Self, String> {
        let whole = system.definition.as_ref()?;
        let projected = whole.as_projected().ok_or("it is not a projection")?;
        let is_disputed = match projected.method() {
            ProjectionMethod::EquidistantCylindrical { .. }
            | ProjectionMethod::LambertAzimuthalEqualAreaSpherical { .. } => true,
            // ArcGIS's definition of this one does not say that its projection is the spherical one.
            _ => system.name.contains("US_National_Atlas"),
        };
        if is_disputed && projected.datum().ellipsoid().flattening() > 0.0 {
            return Err("programs differ on that projection by hundreds of meters or more".into());
        }
        let transforms = || {
            // Both sides get a datum that needs no shift, so that only the projection is undone. Files
            // have the easting first, whatever order the definition gives.
            let datum = Datum::new(projected.datum().ellipsoid(), DatumToWgs84::Identity)?;
            let (method, unit) = (projected.method(), projected.linear_unit());
            let map =
                CrsDef::Projected(ProjectedCrsDef::new(0, datum.clone(), method, unit, "map"));
            let globe = CrsDef::Geographic(GeographicCrsDef::new(0, datum, "globe"));
            proj_core::Result::Ok((
                Transform::from_crs_defs(&map, &globe)?,
                Transform::from_crs_defs(&globe, &map)?,
            ))
        };
        let (unproject, project) = transforms().map_err(|error| error.to_string())?;
        Ok(Self { name: system.name.clone(), unproject, project, shift: DatumShift::new(whole)? })
    }

    /// Tells the user what was done to the places so far, and how accurate that is.
    pub fn describe(&self) -> String {
        let accuracy = match self.shift.error() {
            Some(0.0) => String::new(),
            Some(meters) => format!(", to within about {meters} m"),
            None => ", with a shift of the datum whose accuracy there is not known".into(),
        };
        let needs_grid = self.shift.lacks_grid && self.shift.error().is_none_or(|it| it > 1.0);
        let grid = if needs_grid { "; a grid would do better, and nigh has none" } else { "" };
        format!("reprojected from {} to WGS 84{accuracy}{grid}", self.name)
    }

    /// The longitude and the latitude of an easting and a northing.
    pub fn point(&self, written @ [x, y]: Vertex) -> Result<Vertex, String> {
        let degrees = || {
            let own: (f64, f64) = self.unproject.convert((x, y)).ok()?;
            // Far outside its region, a projection gives a place that does not lead back.
            let (back_x, back_y) = self.project.convert(own).ok()?;
            let is_at_seam = own.0.abs() > 179.999_999 || own.1.abs() > 89.999_999;
            if !is_at_seam && (back_x - x).hypot(back_y - y) > 1.0 {
                return None;
            }
            let [longitude, latitude] = self.shift.apply(own.into())?;
            (longitude.is_finite() && latitude.abs() <= 90.0)
                .then(|| [wrapped(longitude), latitude])
        };
        degrees().ok_or_else(|| format!("{written:?} is no place on the map of {}", self.name))
    }

    /// A shape in degrees whose edges follow those on the map. One that circles a pole needs great circles.
    pub fn shape(&self, parts: &[Part]) -> Result<(Vec<Part>, Edges), String> {
        let mut room = MAX_VERTICES;
        let mut edges = Edges::Flat;
        let mut moved = Vec::with_capacity(parts.len());
        for part in parts {
            let is_line = matches!(part, Part::Line(_));
            let mut chains: Vec<Vec<Vertex>> = Vec::new();
            for written in part.chains() {
                let outline_middle = chains.first().map(|outline| middle_longitude(outline));
                let mut chain = self.chain(written, is_line, &mut room)?;
                let turn = chain[chain.len() - 1][0] - chain[0][0];
                if !is_line && turn.abs() > 180.0 {
                    edges = Edges::GreatCircles;
                    chain.iter_mut().for_each(|vertex| vertex[0] = wrapped(vertex[0]));
                } else {
                    move_near(&mut chain, outline_middle.unwrap_or(0.0));
                }
                if !is_line {
                    let first = chain[0];
                    chain.pop();
                    chain.push(first);
                }
                chains.push(chain);
            }
            moved.push(if is_line { Part::Line(chains.concat()) } else { Part::Polygon(chains) });
        }
        Ok((moved, edges))
    }

    /// Its longitudes run on past 180, and never jump.
    fn chain(
        &self,
        written: &[Vertex],
        is_line: bool,
        room: &mut usize,
    ) -> Result<Vec<Vertex>, String> {
        let mut from = self.pair(written[0])?;
        let mut chain = vec![from.degrees];
        for &vertex in &written[1..] {
            let to = self.pair(vertex)?;
            self.add_edge([from, to], is_line, MAX_HALVINGS, &mut chain)?;
            if chain.len() > *room {
                return Err(format!("in degrees it needs over {MAX_VERTICES} vertices"));
            }
            from = to;
        }
        *room -= chain.len();
        Ok(chain)
    }

    fn pair(&self, written: Vertex) -> Result<Pair, String> {
        Ok(Pair { written, degrees: self.point(written)? })
    }

    /// Adds the end of an edge, after any vertices that it needs on the way.
    fn add_edge(
        &self,
        [from, to]: [Pair; 2],
        is_line: bool,
        halvings: u32,
        chain: &mut Vec<Vertex>,
    ) -> Result<(), String> {
        let end = [near(to.degrees[0], from.degrees[0]), to.degrees[1]];
        if halvings > 0 && from.written != to.written && chain.len() <= MAX_VERTICES {
            let middle = self.pair(between(from.written, to.written, 0.5))?;
            // An edge may cross the straight line at its middle, and stray to either side of that.
            let quarter = self.point(between(from.written, to.written, 0.25))?;
            let mut straying = meters(middle.degrees, between(from.degrees, end, 0.5))
                .max(meters(quarter, between(from.degrees, end, 0.25)));
            // A buffer is measured from the great circles between a line's vertices.
            if is_line {
                straying = straying.max(meters_from_middle(middle.degrees, [from.degrees, end]));
            }
            if straying > TOLERANCE {
                self.add_edge([from, middle], is_line, halvings - 1, chain)?;
                return self.add_edge([middle, to], is_line, halvings - 1, chain);
            }
        }
        let last = chain[chain.len() - 1];
        let expected = last[0] + (end[0] - from.degrees[0]);
        chain.push([near(to.degrees[0], expected), to.degrees[1]]);
        Ok(())
    }
}

/// The same meridian, within 180° of another.
fn near(longitude: f64, other: f64) -> f64 {
    longitude - 360.0 * ((longitude - other) / 360.0).round()
}

fn middle_longitude(chain: &[Vertex]) -> f64 {
    let longitudes = || chain.iter().map(|vertex| vertex[0]);
    longitudes().fold(f64::MAX, f64::min).midpoint(longitudes().fold(f64::MIN, f64::max))
}

/// Moves a chain by whole turns, so that its middle is within 180° of a longitude.
fn move_near(chain: &mut [Vertex], longitude: f64) {
    let turns = ((middle_longitude(chain) - longitude) / 360.0).round();
    chain.iter_mut().for_each(|vertex| vertex[0] -= 360.0 * turns);
}

fn between(a: Vertex, b: Vertex, share: f64) -> Vertex {
    [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis]))
}

/// The length of the chord between two places.
pub(super) fn meters(a: Vertex, b: Vertex) -> f64 {
    let [a, b] = [a, b].map(|[x, y]| unit_vector(x, y));
    RADIUS_METERS * length(minus(a, b))
}

/// From a place to the middle of the arc between two others.
fn meters_from_middle([x, y]: Vertex, ends: [Vertex; 2]) -> f64 {
    let [a, b] = ends.map(|[x, y]| unit_vector(x, y));
    let sum = plus(a, b);
    let place = unit_vector(x, y);
    let size = length(sum).max(f64::MIN_POSITIVE);
    RADIUS_METERS * length(minus(place, sum.map(|value| value / size)))
}

fn length(vector: Vector) -> f64 {
    dot(vector, vector).sqrt()
}
