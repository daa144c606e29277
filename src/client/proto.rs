//! The messages of `proto/nigh/v1/nigh.proto`.
//!
//! Later releases add fields. So make a message with its `new` or its `default`, and then set any
//! other field: `request.ids_only = true`.

/// The types of attributes, times and durations.
pub use prost_types;

pub use super::generated::{
    AttributeKey, BackupResponse, Ball, Bounds, Collection, CountRequest, CountResponse,
    DeleteRequest, DeleteResponse, DeleteWhereRequest, DeleteWhereResponse, DeleteZonesRequest,
    DeleteZonesResponse, Event, EventCause, EventKind, EventsRequest, EventsResponse, Filter,
    GetRequest, GetResponse, GridRequest, GridResponse, KnnBatchRequest, KnnBatchResponse,
    KnnRequest, KnnResponse, ListNodesResponse, ListZonesRequest, ListZonesResponse, LocateRequest,
    LocateResponse, Metric, NearestRequest, NearestResponse, Neighbor, Node, Point, Polygon, Ring,
    ScanRequest, ScanResponse, Shape, Summary, UpdateRequest, UpdateResponse, UpsertBatchRequest,
    UpsertBatchResponse, UpsertRequest, UpsertResponse, UpsertZonesRequest, UpsertZonesResponse,
    WatchRequest, WatchResponse, Zone, ZoneLimits, events_request, filter, shape,
};
