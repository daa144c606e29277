//! Making the messages, which cannot be written as literals outside this crate.

use prost_types::Value;

use super::generated::events_request::Start;
use super::generated::filter::Region;
use super::generated::shape::Geometry;
use super::generated::{
    Ball, Bounds, CountRequest, DeleteRequest, DeleteWhereRequest, Filter, GetRequest, GridRequest,
    KnnBatchRequest, KnnRequest, NearestRequest, Neighbor, Point, Polygon, Ring, ScanRequest,
    Shape, UpdateRequest, UpsertBatchRequest, UpsertRequest, WatchRequest,
};
use super::generated::{
    DeleteZonesRequest, EventsRequest, ListZonesRequest, LocateRequest, UpsertZonesRequest, Zone,
};

impl Point {
    /// A point with no attributes, which never expires.
    pub fn new(id: impl Into<String>, coordinates: impl Into<Vec<f64>>) -> Self {
        Self { id: id.into(), coordinates: coordinates.into(), ..Self::default() }
    }

    /// Sets one attribute.
    #[must_use]
    pub fn with_attribute(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.attributes.get_or_insert_default().fields.insert(key.into(), value.into());
        self
    }
}

impl Neighbor {
    /// The id of its point.
    pub fn id(&self) -> &str {
        self.point.as_ref().map_or("", |point| &point.id)
    }
}

impl Filter {
    /// Passes the points whose attributes make a SQL condition true.
    pub fn sql(expression: impl Into<String>) -> Self {
        Self { expression: expression.into(), ..Self::default() }
    }

    /// Sets the value of `:name` in the condition. Give users' input only this way.
    #[must_use]
    pub fn with_parameter(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.parameters.get_or_insert_default().fields.insert(name.into(), value.into());
        self
    }

    /// Sets the region to all that is at most `radius` from `center`. A filter has one region.
    #[must_use]
    pub fn in_ball(self, center: impl Into<Vec<f64>>, radius: f64) -> Self {
        Self { region: Some(Region::Ball(Ball { center: center.into(), radius })), ..self }
    }

    /// Sets the region to a box, with its edges.
    #[must_use]
    pub fn in_bounds(self, min: impl Into<Vec<f64>>, max: impl Into<Vec<f64>>) -> Self {
        Self { region: Some(Region::Bounds(Bounds { min: min.into(), max: max.into() })), ..self }
    }

    /// Sets the region to a polygon. The first ring is the outline, and any others are holes.
    #[must_use]
    pub fn in_polygon(self, rings: impl IntoIterator<Item: AsRef<[[f64; 2]]>>) -> Self {
        let rings = rings.into_iter().map(|ring| Ring { coordinates: ring.as_ref().concat() });
        Self { region: Some(Region::Polygon(Polygon { rings: rings.collect() })), ..self }
    }

    /// Sets the region to a shape.
    #[must_use]
    pub fn in_shape(self, shape: Shape) -> Self {
        Self { region: Some(Region::Shape(shape)), ..self }
    }

    /// Sets the region to the collection's zone with this id.
    #[must_use]
    pub fn in_zone(self, id: impl Into<String>) -> Self {
        Self { region: Some(Region::Zone(id.into())), ..self }
    }
}

impl Shape {
    /// From a GeoJSON geometry, Feature or FeatureCollection.
    pub fn geojson(text: impl Into<String>) -> Self {
        Self { geometry: Some(Geometry::Geojson(text.into())), ..Self::default() }
    }

    /// From well-known text.
    pub fn wkt(text: impl Into<String>) -> Self {
        Self { geometry: Some(Geometry::Wkt(text.into())), ..Self::default() }
    }

    /// From well-known binary.
    pub fn wkb(bytes: impl Into<Vec<u8>>) -> Self {
        Self { geometry: Some(Geometry::Wkb(bytes.into())), ..Self::default() }
    }

    /// Also holds all that is within this distance of it.
    #[must_use]
    pub fn with_buffer(self, buffer: f64) -> Self {
        Self { buffer, ..self }
    }

    /// Joins its vertices by great circles, so that a ring holds its smaller side. Only for haversine.
    #[must_use]
    pub fn with_great_circles(self) -> Self {
        Self { great_circles: true, ..self }
    }
}

impl UpdateRequest {
    /// Changes the parts that these points have. One without coordinates stays where it is.
    pub fn new(collection: impl Into<String>, points: impl IntoIterator<Item = Point>) -> Self {
        Self {
            collection: collection.into(),
            points: points.into_iter().collect(),
            ..Self::default()
        }
    }

    /// Skips each point that, as it is stored, fails a filter.
    #[must_use]
    pub fn with_only_if(self, filter: Filter) -> Self {
        Self { only_if: Some(filter), ..self }
    }
}

impl DeleteWhereRequest {
    /// Removes the points that pass a filter.
    pub fn new(collection: impl Into<String>, filter: Filter) -> Self {
        Self { collection: collection.into(), filter: Some(filter) }
    }
}

impl UpsertRequest {
    /// Adds or replaces these points.
    pub fn new(collection: impl Into<String>, points: impl IntoIterator<Item = Point>) -> Self {
        Self {
            collection: collection.into(),
            points: points.into_iter().collect(),
            ..Self::default()
        }
    }
}

impl UpsertBatchRequest {
    /// Adds or replaces the points with these ids. Their coordinates follow one another.
    pub fn new(
        collection: impl Into<String>,
        ids: impl IntoIterator<Item: Into<String>>,
        coordinates: impl Into<Vec<f64>>,
    ) -> Self {
        Self {
            collection: collection.into(),
            ids: ids.into_iter().map(Into::into).collect(),
            coordinates: coordinates.into(),
            ..Self::default()
        }
    }
}

impl DeleteRequest {
    /// Removes the points with these ids.
    pub fn new(collection: impl Into<String>, ids: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { collection: collection.into(), ids: ids.into_iter().map(Into::into).collect() }
    }
}

impl GetRequest {
    /// Reads the points with these ids.
    pub fn new(collection: impl Into<String>, ids: impl IntoIterator<Item: Into<String>>) -> Self {
        Self {
            collection: collection.into(),
            ids: ids.into_iter().map(Into::into).collect(),
            ..Self::default()
        }
    }
}

impl NearestRequest {
    /// Asks for the point nearest to `query`.
    pub fn new(collection: impl Into<String>, query: impl Into<Vec<f64>>) -> Self {
        Self { collection: collection.into(), query: query.into(), ..Self::default() }
    }
}

impl KnnRequest {
    /// Asks for the `k` points nearest to `query`.
    pub fn new(collection: impl Into<String>, query: impl Into<Vec<f64>>, k: i32) -> Self {
        Self { collection: collection.into(), query: query.into(), k, ..Self::default() }
    }
}

impl KnnBatchRequest {
    /// Asks for the `k` nearest points for each query. Their coordinates follow one another.
    pub fn new(collection: impl Into<String>, queries: impl Into<Vec<f64>>, k: i32) -> Self {
        Self { collection: collection.into(), queries: queries.into(), k, ..Self::default() }
    }
}

impl ScanRequest {
    /// Reads every point.
    pub fn new(collection: impl Into<String>) -> Self {
        Self { collection: collection.into(), ..Self::default() }
    }
}

impl CountRequest {
    /// Counts every point.
    pub fn new(collection: impl Into<String>) -> Self {
        Self { collection: collection.into(), ..Self::default() }
    }
}

impl GridRequest {
    /// Counts every point by its cell. The edges ascend, and are one more than the columns or rows.
    pub fn new(
        collection: impl Into<String>,
        x_edges: impl Into<Vec<f64>>,
        y_edges: impl Into<Vec<f64>>,
    ) -> Self {
        Self {
            collection: collection.into(),
            x_edges: x_edges.into(),
            y_edges: y_edges.into(),
            ..Self::default()
        }
    }
}

impl WatchRequest {
    /// Follows every point. Set `query` and `k` to follow only the nearest.
    pub fn new(collection: impl Into<String>) -> Self {
        Self { collection: collection.into(), ..Self::default() }
    }
}

impl Zone {
    /// A zone with no attributes.
    pub fn new(id: impl Into<String>, shape: Shape) -> Self {
        Self { id: id.into(), shape: Some(shape), attributes: None }
    }
}

impl UpsertZonesRequest {
    /// Adds or replaces these zones.
    pub fn new(collection: impl Into<String>, zones: impl IntoIterator<Item = Zone>) -> Self {
        Self { collection: collection.into(), zones: zones.into_iter().collect() }
    }
}

impl DeleteZonesRequest {
    /// Removes the zones with these ids.
    pub fn new(collection: impl Into<String>, ids: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { collection: collection.into(), ids: ids.into_iter().map(Into::into).collect() }
    }
}

impl ListZonesRequest {
    /// Reads every zone, with its shape.
    pub fn new(collection: impl Into<String>) -> Self {
        Self { collection: collection.into(), ..Self::default() }
    }
}

impl LocateRequest {
    /// Asks which zones hold each position. Their coordinates follow one another.
    pub fn new(collection: impl Into<String>, queries: impl Into<Vec<f64>>) -> Self {
        Self { collection: collection.into(), queries: queries.into(), min_revision: 0 }
    }
}

impl EventsRequest {
    /// Follows the events of every zone, from the next write on.
    pub fn new(collection: impl Into<String>) -> Self {
        Self { collection: collection.into(), ..Self::default() }
    }

    /// Resumes after a cursor.
    #[must_use]
    pub fn after(self, cursor: impl Into<String>) -> Self {
        Self { start: Some(Start::Cursor(cursor.into())), ..self }
    }

    /// Starts with the oldest event that is kept.
    #[must_use]
    pub fn starting_with_oldest(self) -> Self {
        Self { start: Some(Start::FromOldest(true)), ..self }
    }
}

macro_rules! takes_a_filter {
    ($($request:ty),*) => {$(
        impl $request {
            /// Restricts it to the points that pass a filter.
            #[must_use]
            pub fn with_filter(self, filter: Filter) -> Self {
                Self { filter: Some(filter), ..self }
            }
        }
    )*};
}

takes_a_filter!(
    NearestRequest,
    KnnRequest,
    KnnBatchRequest,
    ScanRequest,
    CountRequest,
    GridRequest,
    WatchRequest
);
