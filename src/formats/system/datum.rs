//! Moving longitudes and latitudes from another datum to WGS 84.

use std::cell::Cell;

use proj_core::{
    AreaOfUse, Coord, CoordinateOperationMetadata, CrsDef, GeographicCrsDef, SelectionOptions,
    Transform,
};

use crate::geometry::Vertex;

/// Datums that are defined by satellites have this ellipsoid, and agree within about two meters.
const MODERN_RADIUS: f64 = 6_378_137.0;
const MODERN_ERROR: f64 = 2.0;
/// A way's stated accuracy is taken to hold this far outside its region, as off a coast.
const NEAR_DEGREES: f64 = 0.5;

/// The ways from one datum to WGS 84 that need no grid. An old datum has several, for different regions.
pub struct DatumShift {
    /// The most accurate first. There is at least one.
    ways: Vec<Way>,
    /// Whether EPSG also has a way by a grid, which would be more accurate.
    pub lacks_grid: bool,
    /// The greatest error of the ways used so far. It is infinite if one's is not known.
    error: Cell<f64>,
}

struct Way {
    /// `None` leaves the coordinates as they are.
    transform: Option<Transform>,
    /// `None` is everywhere.
    area: Option<AreaOfUse>,
    /// In meters, as EPSG states it.
    error: f64,
}

impl DatumShift {
    /// From the datum of a geographic or a projected system.
    pub fn new(system: &CrsDef) -> Result<Self, String> {
        let datum = system.datum();
        let code = system.base_geographic_crs_epsg().unwrap_or(0);
        let own = CrsDef::Geographic(GeographicCrsDef::new(code, datum.clone(), "own"));
        let mut lacks_grid = false;
        let mut ways = Vec::new();
        if datum.declares_shift() {
            let transform = proj_wkt::to_wkt(&own)
                .and_then(|own| proj_wkt::transform_from_crs_strings(&own, "EPSG:4326"));
            let transform = Some(transform.map_err(|error| error.to_string())?);
            ways.push(Way { transform, area: None, error: f64::INFINITY });
        } else if let Some(wgs_84) = proj_core::lookup_epsg(4326) {
            for known in proj_core::operation_candidates_between(&own, &wgs_84).unwrap_or_default()
            {
                lacks_grid |= known.uses_grids;
                ways.extend(Way::of_operation(known, &own, &wgs_84));
            }
            ways.sort_by(|a, b| a.error.total_cmp(&b.error).then(b.size().total_cmp(&a.size())));
        }
        if ways.is_empty() {
            if datum.ellipsoid().semi_major_axis() != MODERN_RADIUS {
                let lack = if lacks_grid { "without a grid" } else { "that nigh knows" };
                return Err(format!("its datum has no way to WGS 84 {lack}"));
            }
            let error = if datum.epsg() == 0 { f64::INFINITY } else { MODERN_ERROR };
            ways.push(Way { transform: None, area: None, error });
        }
        Ok(Self { ways, lacks_grid, error: Cell::new(0.0) })
    }

    /// Goes by the most accurate way whose region holds the place. Outside them all, it takes the nearest.
    pub fn apply(&self, place: Vertex) -> Option<Vertex> {
        let apart = |way: &&Way| way.degrees_from(place);
        let way = self.ways.iter().min_by(|a, b| apart(a).total_cmp(&apart(b)))?;
        let error = if apart(&way) < NEAR_DEGREES { way.error } else { f64::INFINITY };
        self.error.set(self.error.get().max(error));
        match &way.transform {
            Some(transform) => transform.convert(<(f64, f64)>::from(place)).ok().map(Into::into),
            None => Some(place),
        }
    }

    /// How far the places so far may be from their true ones, in meters, if that is known.
    pub fn error(&self) -> Option<f64> {
        Some(self.error.get()).filter(|error| error.is_finite())
    }
}

impl Way {
    fn of_operation(
        known: CoordinateOperationMetadata,
        from: &CrsDef,
        to: &CrsDef,
    ) -> Option<Self> {
        if known.uses_grids || known.deprecated {
            return None;
        }
        let mut options = SelectionOptions::new();
        if let Some(id) = known.id {
            options = options.with_operation(id);
        }
        let transform = Transform::from_crs_defs_with_selection_options(from, to, options).ok()?;
        let error = known.accuracy.map_or(f64::INFINITY, |accuracy| accuracy.meters);
        Some(Self { transform: Some(transform), area: known.area_of_use, error })
    }

    /// Of its region, in square degrees.
    fn size(&self) -> f64 {
        let Some(area) = &self.area else { return f64::INFINITY };
        let width = if area.west <= area.east { 0.0 } else { 360.0 } + area.east - area.west;
        width * (area.north - area.south)
    }

    /// 0 inside its region.
    fn degrees_from(&self, [x, y]: Vertex) -> f64 {
        let Some(area) = &self.area else { return 0.0 };
        let latitude = y.clamp(area.south, area.north);
        let across = if area.contains_point(Coord::new(x, latitude)) {
            0.0
        } else {
            (area.west - x).rem_euclid(360.0).min((x - area.east).rem_euclid(360.0))
        };
        across + (latitude - y).abs()
    }
}
