//! Converting between the client's points and shapes, and those of files.

use crate::client::proto;
use crate::client::proto::shape::Geometry;
use crate::formats;
use crate::geometry::{Edges, Source, Written};

impl From<proto::Point> for formats::Point {
    fn from(point: proto::Point) -> Self {
        let proto::Point { id, coordinates, attributes, expire_time } = point;
        Self { id, coordinates, attributes, expire_time }
    }
}

impl From<formats::Point> for proto::Point {
    fn from(point: formats::Point) -> Self {
        let formats::Point { id, coordinates, attributes, expire_time } = point;
        Self { id, coordinates, attributes, expire_time }
    }
}

impl From<Source> for proto::Shape {
    fn from(Source { geometry, buffer, edges }: Source) -> Self {
        let plain = match geometry {
            Written::GeoJson(text) => Self::geojson(text),
            Written::Wkt(text) => Self::wkt(text),
            Written::Wkb(bytes) => Self::wkb(bytes),
        };
        Self { buffer, great_circles: edges == Edges::GreatCircles, ..plain }
    }
}

pub fn written(geometry: Geometry) -> Written {
    match geometry {
        Geometry::Geojson(text) => Written::GeoJson(text),
        Geometry::Wkt(text) => Written::Wkt(text),
        Geometry::Wkb(bytes) => Written::Wkb(bytes),
    }
}
