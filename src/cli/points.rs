//! Converting between the client's points and those of files.

use crate::client::proto;
use crate::formats;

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
