from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import struct_pb2 as _struct_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Metric(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    METRIC_UNSPECIFIED: _ClassVar[Metric]
    METRIC_EUCLIDEAN: _ClassVar[Metric]
    METRIC_MANHATTAN: _ClassVar[Metric]
    METRIC_CHEBYSHEV: _ClassVar[Metric]
    METRIC_HAVERSINE: _ClassVar[Metric]
    METRIC_COSINE: _ClassVar[Metric]

class EventKind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    EVENT_KIND_UNSPECIFIED: _ClassVar[EventKind]
    EVENT_KIND_ENTER: _ClassVar[EventKind]
    EVENT_KIND_EXIT: _ClassVar[EventKind]
    EVENT_KIND_CROSS: _ClassVar[EventKind]

class EventCause(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    EVENT_CAUSE_UNSPECIFIED: _ClassVar[EventCause]
    EVENT_CAUSE_WRITTEN: _ClassVar[EventCause]
    EVENT_CAUSE_DELETED: _ClassVar[EventCause]
    EVENT_CAUSE_EXPIRED: _ClassVar[EventCause]
    EVENT_CAUSE_ZONE_CHANGED: _ClassVar[EventCause]
METRIC_UNSPECIFIED: Metric
METRIC_EUCLIDEAN: Metric
METRIC_MANHATTAN: Metric
METRIC_CHEBYSHEV: Metric
METRIC_HAVERSINE: Metric
METRIC_COSINE: Metric
EVENT_KIND_UNSPECIFIED: EventKind
EVENT_KIND_ENTER: EventKind
EVENT_KIND_EXIT: EventKind
EVENT_KIND_CROSS: EventKind
EVENT_CAUSE_UNSPECIFIED: EventCause
EVENT_CAUSE_WRITTEN: EventCause
EVENT_CAUSE_DELETED: EventCause
EVENT_CAUSE_EXPIRED: EventCause
EVENT_CAUSE_ZONE_CHANGED: EventCause

class Collection(_message.Message):
    __slots__ = ("name", "dimensions", "metric", "point_count", "revision")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DIMENSIONS_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    POINT_COUNT_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    name: str
    dimensions: int
    metric: Metric
    point_count: int
    revision: int
    def __init__(self, name: _Optional[str] = ..., dimensions: _Optional[int] = ..., metric: _Optional[_Union[Metric, str]] = ..., point_count: _Optional[int] = ..., revision: _Optional[int] = ...) -> None: ...

class Point(_message.Message):
    __slots__ = ("id", "coordinates", "attributes", "expire_time")
    ID_FIELD_NUMBER: _ClassVar[int]
    COORDINATES_FIELD_NUMBER: _ClassVar[int]
    ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    EXPIRE_TIME_FIELD_NUMBER: _ClassVar[int]
    id: str
    coordinates: _containers.RepeatedScalarFieldContainer[float]
    attributes: _struct_pb2.Struct
    expire_time: _timestamp_pb2.Timestamp
    def __init__(self, id: _Optional[str] = ..., coordinates: _Optional[_Iterable[float]] = ..., attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., expire_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class Neighbor(_message.Message):
    __slots__ = ("point", "distance")
    POINT_FIELD_NUMBER: _ClassVar[int]
    DISTANCE_FIELD_NUMBER: _ClassVar[int]
    point: Point
    distance: float
    def __init__(self, point: _Optional[_Union[Point, _Mapping]] = ..., distance: _Optional[float] = ...) -> None: ...

class Filter(_message.Message):
    __slots__ = ("expression", "parameters", "ball", "bounds", "polygon", "shape", "zone")
    EXPRESSION_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    BALL_FIELD_NUMBER: _ClassVar[int]
    BOUNDS_FIELD_NUMBER: _ClassVar[int]
    POLYGON_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    expression: str
    parameters: _struct_pb2.Struct
    ball: Ball
    bounds: Bounds
    polygon: Polygon
    shape: Shape
    zone: str
    def __init__(self, expression: _Optional[str] = ..., parameters: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., ball: _Optional[_Union[Ball, _Mapping]] = ..., bounds: _Optional[_Union[Bounds, _Mapping]] = ..., polygon: _Optional[_Union[Polygon, _Mapping]] = ..., shape: _Optional[_Union[Shape, _Mapping]] = ..., zone: _Optional[str] = ...) -> None: ...

class Shape(_message.Message):
    __slots__ = ("geojson", "wkt", "wkb", "buffer", "great_circles")
    GEOJSON_FIELD_NUMBER: _ClassVar[int]
    WKT_FIELD_NUMBER: _ClassVar[int]
    WKB_FIELD_NUMBER: _ClassVar[int]
    BUFFER_FIELD_NUMBER: _ClassVar[int]
    GREAT_CIRCLES_FIELD_NUMBER: _ClassVar[int]
    geojson: str
    wkt: str
    wkb: bytes
    buffer: float
    great_circles: bool
    def __init__(self, geojson: _Optional[str] = ..., wkt: _Optional[str] = ..., wkb: _Optional[bytes] = ..., buffer: _Optional[float] = ..., great_circles: bool = ...) -> None: ...

class Zone(_message.Message):
    __slots__ = ("id", "shape", "attributes")
    ID_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    id: str
    shape: Shape
    attributes: _struct_pb2.Struct
    def __init__(self, id: _Optional[str] = ..., shape: _Optional[_Union[Shape, _Mapping]] = ..., attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class Ball(_message.Message):
    __slots__ = ("center", "radius")
    CENTER_FIELD_NUMBER: _ClassVar[int]
    RADIUS_FIELD_NUMBER: _ClassVar[int]
    center: _containers.RepeatedScalarFieldContainer[float]
    radius: float
    def __init__(self, center: _Optional[_Iterable[float]] = ..., radius: _Optional[float] = ...) -> None: ...

class Bounds(_message.Message):
    __slots__ = ("min", "max")
    MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_FIELD_NUMBER: _ClassVar[int]
    min: _containers.RepeatedScalarFieldContainer[float]
    max: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, min: _Optional[_Iterable[float]] = ..., max: _Optional[_Iterable[float]] = ...) -> None: ...

class Polygon(_message.Message):
    __slots__ = ("rings",)
    RINGS_FIELD_NUMBER: _ClassVar[int]
    rings: _containers.RepeatedCompositeFieldContainer[Ring]
    def __init__(self, rings: _Optional[_Iterable[_Union[Ring, _Mapping]]] = ...) -> None: ...

class Ring(_message.Message):
    __slots__ = ("coordinates",)
    COORDINATES_FIELD_NUMBER: _ClassVar[int]
    coordinates: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, coordinates: _Optional[_Iterable[float]] = ...) -> None: ...

class CreateCollectionRequest(_message.Message):
    __slots__ = ("name", "dimensions", "metric")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DIMENSIONS_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    name: str
    dimensions: int
    metric: Metric
    def __init__(self, name: _Optional[str] = ..., dimensions: _Optional[int] = ..., metric: _Optional[_Union[Metric, str]] = ...) -> None: ...

class CreateCollectionResponse(_message.Message):
    __slots__ = ("collection",)
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ...) -> None: ...

class GetCollectionRequest(_message.Message):
    __slots__ = ("name", "with_summary")
    NAME_FIELD_NUMBER: _ClassVar[int]
    WITH_SUMMARY_FIELD_NUMBER: _ClassVar[int]
    name: str
    with_summary: bool
    def __init__(self, name: _Optional[str] = ..., with_summary: bool = ...) -> None: ...

class GetCollectionResponse(_message.Message):
    __slots__ = ("collection", "summary")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    collection: Collection
    summary: Summary
    def __init__(self, collection: _Optional[_Union[Collection, _Mapping]] = ..., summary: _Optional[_Union[Summary, _Mapping]] = ...) -> None: ...

class Summary(_message.Message):
    __slots__ = ("extent", "keys", "zone_count")
    EXTENT_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    ZONE_COUNT_FIELD_NUMBER: _ClassVar[int]
    extent: Bounds
    keys: _containers.RepeatedCompositeFieldContainer[AttributeKey]
    zone_count: int
    def __init__(self, extent: _Optional[_Union[Bounds, _Mapping]] = ..., keys: _Optional[_Iterable[_Union[AttributeKey, _Mapping]]] = ..., zone_count: _Optional[int] = ...) -> None: ...

class AttributeKey(_message.Message):
    __slots__ = ("name", "types")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    name: str
    types: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, name: _Optional[str] = ..., types: _Optional[_Iterable[str]] = ...) -> None: ...

class ListCollectionsRequest(_message.Message):
    __slots__ = ("page_size", "page_token")
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListCollectionsResponse(_message.Message):
    __slots__ = ("collections", "next_page_token")
    COLLECTIONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    collections: _containers.RepeatedCompositeFieldContainer[Collection]
    next_page_token: str
    def __init__(self, collections: _Optional[_Iterable[_Union[Collection, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class DeleteCollectionRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class DeleteCollectionResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class UpsertRequest(_message.Message):
    __slots__ = ("collection", "points", "ttl")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    collection: str
    points: _containers.RepeatedCompositeFieldContainer[Point]
    ttl: _duration_pb2.Duration
    def __init__(self, collection: _Optional[str] = ..., points: _Optional[_Iterable[_Union[Point, _Mapping]]] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class UpsertResponse(_message.Message):
    __slots__ = ("revision",)
    REVISION_FIELD_NUMBER: _ClassVar[int]
    revision: int
    def __init__(self, revision: _Optional[int] = ...) -> None: ...

class UpsertBatchRequest(_message.Message):
    __slots__ = ("collection", "coordinates", "ids", "numeric_ids", "ttl")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    COORDINATES_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    NUMERIC_IDS_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    collection: str
    coordinates: _containers.RepeatedScalarFieldContainer[float]
    ids: _containers.RepeatedScalarFieldContainer[str]
    numeric_ids: _containers.RepeatedScalarFieldContainer[int]
    ttl: _duration_pb2.Duration
    def __init__(self, collection: _Optional[str] = ..., coordinates: _Optional[_Iterable[float]] = ..., ids: _Optional[_Iterable[str]] = ..., numeric_ids: _Optional[_Iterable[int]] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class UpsertBatchResponse(_message.Message):
    __slots__ = ("revision",)
    REVISION_FIELD_NUMBER: _ClassVar[int]
    revision: int
    def __init__(self, revision: _Optional[int] = ...) -> None: ...

class UpdateRequest(_message.Message):
    __slots__ = ("collection", "points", "ttl", "only_if", "newer_by", "create_missing")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    ONLY_IF_FIELD_NUMBER: _ClassVar[int]
    NEWER_BY_FIELD_NUMBER: _ClassVar[int]
    CREATE_MISSING_FIELD_NUMBER: _ClassVar[int]
    collection: str
    points: _containers.RepeatedCompositeFieldContainer[Point]
    ttl: _duration_pb2.Duration
    only_if: Filter
    newer_by: str
    create_missing: bool
    def __init__(self, collection: _Optional[str] = ..., points: _Optional[_Iterable[_Union[Point, _Mapping]]] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., only_if: _Optional[_Union[Filter, _Mapping]] = ..., newer_by: _Optional[str] = ..., create_missing: bool = ...) -> None: ...

class UpdateResponse(_message.Message):
    __slots__ = ("revision", "skipped")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    revision: int
    skipped: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, revision: _Optional[int] = ..., skipped: _Optional[_Iterable[int]] = ...) -> None: ...

class DeleteRequest(_message.Message):
    __slots__ = ("collection", "ids")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ...) -> None: ...

class DeleteResponse(_message.Message):
    __slots__ = ("revision", "deleted_count")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    DELETED_COUNT_FIELD_NUMBER: _ClassVar[int]
    revision: int
    deleted_count: int
    def __init__(self, revision: _Optional[int] = ..., deleted_count: _Optional[int] = ...) -> None: ...

class DeleteWhereRequest(_message.Message):
    __slots__ = ("collection", "filter")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    collection: str
    filter: Filter
    def __init__(self, collection: _Optional[str] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ...) -> None: ...

class DeleteWhereResponse(_message.Message):
    __slots__ = ("revision", "deleted_count")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    DELETED_COUNT_FIELD_NUMBER: _ClassVar[int]
    revision: int
    deleted_count: int
    def __init__(self, revision: _Optional[int] = ..., deleted_count: _Optional[int] = ...) -> None: ...

class GetRequest(_message.Message):
    __slots__ = ("collection", "ids", "min_revision")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    min_revision: int
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ..., min_revision: _Optional[int] = ...) -> None: ...

class GetResponse(_message.Message):
    __slots__ = ("points", "revision")
    POINTS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    points: _containers.RepeatedCompositeFieldContainer[Point]
    revision: int
    def __init__(self, points: _Optional[_Iterable[_Union[Point, _Mapping]]] = ..., revision: _Optional[int] = ...) -> None: ...

class NearestRequest(_message.Message):
    __slots__ = ("collection", "query", "max_distance", "filter", "ids_only", "min_revision")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    MAX_DISTANCE_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    IDS_ONLY_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    query: _containers.RepeatedScalarFieldContainer[float]
    max_distance: float
    filter: Filter
    ids_only: bool
    min_revision: int
    def __init__(self, collection: _Optional[str] = ..., query: _Optional[_Iterable[float]] = ..., max_distance: _Optional[float] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., ids_only: bool = ..., min_revision: _Optional[int] = ...) -> None: ...

class NearestResponse(_message.Message):
    __slots__ = ("neighbor", "revision")
    NEIGHBOR_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    neighbor: Neighbor
    revision: int
    def __init__(self, neighbor: _Optional[_Union[Neighbor, _Mapping]] = ..., revision: _Optional[int] = ...) -> None: ...

class KnnRequest(_message.Message):
    __slots__ = ("collection", "query", "k", "max_distance", "filter", "ids_only", "min_revision", "after")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    MAX_DISTANCE_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    IDS_ONLY_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    collection: str
    query: _containers.RepeatedScalarFieldContainer[float]
    k: int
    max_distance: float
    filter: Filter
    ids_only: bool
    min_revision: int
    after: Neighbor
    def __init__(self, collection: _Optional[str] = ..., query: _Optional[_Iterable[float]] = ..., k: _Optional[int] = ..., max_distance: _Optional[float] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., ids_only: bool = ..., min_revision: _Optional[int] = ..., after: _Optional[_Union[Neighbor, _Mapping]] = ...) -> None: ...

class KnnResponse(_message.Message):
    __slots__ = ("neighbors", "revision")
    NEIGHBORS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    neighbors: _containers.RepeatedCompositeFieldContainer[Neighbor]
    revision: int
    def __init__(self, neighbors: _Optional[_Iterable[_Union[Neighbor, _Mapping]]] = ..., revision: _Optional[int] = ...) -> None: ...

class KnnBatchRequest(_message.Message):
    __slots__ = ("collection", "queries", "k", "max_distance", "filter", "min_revision", "numeric_ids", "whole_points")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    QUERIES_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    MAX_DISTANCE_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    NUMERIC_IDS_FIELD_NUMBER: _ClassVar[int]
    WHOLE_POINTS_FIELD_NUMBER: _ClassVar[int]
    collection: str
    queries: _containers.RepeatedScalarFieldContainer[float]
    k: int
    max_distance: float
    filter: Filter
    min_revision: int
    numeric_ids: bool
    whole_points: bool
    def __init__(self, collection: _Optional[str] = ..., queries: _Optional[_Iterable[float]] = ..., k: _Optional[int] = ..., max_distance: _Optional[float] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., min_revision: _Optional[int] = ..., numeric_ids: bool = ..., whole_points: bool = ...) -> None: ...

class KnnBatchResponse(_message.Message):
    __slots__ = ("counts", "ids", "distances", "revision", "numeric_ids", "points")
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    DISTANCES_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    NUMERIC_IDS_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    counts: _containers.RepeatedScalarFieldContainer[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    distances: _containers.RepeatedScalarFieldContainer[float]
    revision: int
    numeric_ids: _containers.RepeatedScalarFieldContainer[int]
    points: _containers.RepeatedCompositeFieldContainer[Point]
    def __init__(self, counts: _Optional[_Iterable[int]] = ..., ids: _Optional[_Iterable[str]] = ..., distances: _Optional[_Iterable[float]] = ..., revision: _Optional[int] = ..., numeric_ids: _Optional[_Iterable[int]] = ..., points: _Optional[_Iterable[_Union[Point, _Mapping]]] = ...) -> None: ...

class ScanRequest(_message.Message):
    __slots__ = ("collection", "filter", "ids_only", "min_revision")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    IDS_ONLY_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    filter: Filter
    ids_only: bool
    min_revision: int
    def __init__(self, collection: _Optional[str] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., ids_only: bool = ..., min_revision: _Optional[int] = ...) -> None: ...

class ScanResponse(_message.Message):
    __slots__ = ("points", "revision")
    POINTS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    points: _containers.RepeatedCompositeFieldContainer[Point]
    revision: int
    def __init__(self, points: _Optional[_Iterable[_Union[Point, _Mapping]]] = ..., revision: _Optional[int] = ...) -> None: ...

class CountRequest(_message.Message):
    __slots__ = ("collection", "filter", "min_revision")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    filter: Filter
    min_revision: int
    def __init__(self, collection: _Optional[str] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., min_revision: _Optional[int] = ...) -> None: ...

class CountResponse(_message.Message):
    __slots__ = ("count", "revision")
    COUNT_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    count: int
    revision: int
    def __init__(self, count: _Optional[int] = ..., revision: _Optional[int] = ...) -> None: ...

class GridRequest(_message.Message):
    __slots__ = ("collection", "filter", "x_edges", "y_edges", "min_revision")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    X_EDGES_FIELD_NUMBER: _ClassVar[int]
    Y_EDGES_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    filter: Filter
    x_edges: _containers.RepeatedScalarFieldContainer[float]
    y_edges: _containers.RepeatedScalarFieldContainer[float]
    min_revision: int
    def __init__(self, collection: _Optional[str] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., x_edges: _Optional[_Iterable[float]] = ..., y_edges: _Optional[_Iterable[float]] = ..., min_revision: _Optional[int] = ...) -> None: ...

class GridResponse(_message.Message):
    __slots__ = ("counts", "revision")
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    counts: _containers.RepeatedScalarFieldContainer[int]
    revision: int
    def __init__(self, counts: _Optional[_Iterable[int]] = ..., revision: _Optional[int] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("collection", "filter", "query", "k", "min_revision", "heartbeat")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    collection: str
    filter: Filter
    query: _containers.RepeatedScalarFieldContainer[float]
    k: int
    min_revision: int
    heartbeat: _duration_pb2.Duration
    def __init__(self, collection: _Optional[str] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., query: _Optional[_Iterable[float]] = ..., k: _Optional[int] = ..., min_revision: _Optional[int] = ..., heartbeat: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ("entered", "updated", "left", "revision", "complete")
    ENTERED_FIELD_NUMBER: _ClassVar[int]
    UPDATED_FIELD_NUMBER: _ClassVar[int]
    LEFT_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    entered: _containers.RepeatedCompositeFieldContainer[Neighbor]
    updated: _containers.RepeatedCompositeFieldContainer[Neighbor]
    left: _containers.RepeatedScalarFieldContainer[str]
    revision: int
    complete: bool
    def __init__(self, entered: _Optional[_Iterable[_Union[Neighbor, _Mapping]]] = ..., updated: _Optional[_Iterable[_Union[Neighbor, _Mapping]]] = ..., left: _Optional[_Iterable[str]] = ..., revision: _Optional[int] = ..., complete: bool = ...) -> None: ...

class UpsertZonesRequest(_message.Message):
    __slots__ = ("collection", "zones")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    ZONES_FIELD_NUMBER: _ClassVar[int]
    collection: str
    zones: _containers.RepeatedCompositeFieldContainer[Zone]
    def __init__(self, collection: _Optional[str] = ..., zones: _Optional[_Iterable[_Union[Zone, _Mapping]]] = ...) -> None: ...

class UpsertZonesResponse(_message.Message):
    __slots__ = ("revision",)
    REVISION_FIELD_NUMBER: _ClassVar[int]
    revision: int
    def __init__(self, revision: _Optional[int] = ...) -> None: ...

class DeleteZonesRequest(_message.Message):
    __slots__ = ("collection", "ids")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ...) -> None: ...

class DeleteZonesResponse(_message.Message):
    __slots__ = ("revision", "deleted_count")
    REVISION_FIELD_NUMBER: _ClassVar[int]
    DELETED_COUNT_FIELD_NUMBER: _ClassVar[int]
    revision: int
    deleted_count: int
    def __init__(self, revision: _Optional[int] = ..., deleted_count: _Optional[int] = ...) -> None: ...

class ListZonesRequest(_message.Message):
    __slots__ = ("collection", "ids", "without_shapes", "min_revision")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_SHAPES_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    ids: _containers.RepeatedScalarFieldContainer[str]
    without_shapes: bool
    min_revision: int
    def __init__(self, collection: _Optional[str] = ..., ids: _Optional[_Iterable[str]] = ..., without_shapes: bool = ..., min_revision: _Optional[int] = ...) -> None: ...

class ListZonesResponse(_message.Message):
    __slots__ = ("zones", "revision")
    ZONES_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    zones: _containers.RepeatedCompositeFieldContainer[Zone]
    revision: int
    def __init__(self, zones: _Optional[_Iterable[_Union[Zone, _Mapping]]] = ..., revision: _Optional[int] = ...) -> None: ...

class LocateRequest(_message.Message):
    __slots__ = ("collection", "queries", "min_revision")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    QUERIES_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    collection: str
    queries: _containers.RepeatedScalarFieldContainer[float]
    min_revision: int
    def __init__(self, collection: _Optional[str] = ..., queries: _Optional[_Iterable[float]] = ..., min_revision: _Optional[int] = ...) -> None: ...

class LocateResponse(_message.Message):
    __slots__ = ("counts", "zones", "revision")
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    ZONES_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    counts: _containers.RepeatedScalarFieldContainer[int]
    zones: _containers.RepeatedScalarFieldContainer[str]
    revision: int
    def __init__(self, counts: _Optional[_Iterable[int]] = ..., zones: _Optional[_Iterable[str]] = ..., revision: _Optional[int] = ...) -> None: ...

class EventsRequest(_message.Message):
    __slots__ = ("collection", "zones", "cursor", "from_oldest")
    COLLECTION_FIELD_NUMBER: _ClassVar[int]
    ZONES_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    FROM_OLDEST_FIELD_NUMBER: _ClassVar[int]
    collection: str
    zones: _containers.RepeatedScalarFieldContainer[str]
    cursor: str
    from_oldest: bool
    def __init__(self, collection: _Optional[str] = ..., zones: _Optional[_Iterable[str]] = ..., cursor: _Optional[str] = ..., from_oldest: bool = ...) -> None: ...

class EventsResponse(_message.Message):
    __slots__ = ("events", "cursor", "revision")
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[Event]
    cursor: str
    revision: int
    def __init__(self, events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ..., cursor: _Optional[str] = ..., revision: _Optional[int] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("kind", "cause", "zone", "point", "time", "revision", "cursor")
    KIND_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    POINT_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    kind: EventKind
    cause: EventCause
    zone: str
    point: Point
    time: _timestamp_pb2.Timestamp
    revision: int
    cursor: str
    def __init__(self, kind: _Optional[_Union[EventKind, str]] = ..., cause: _Optional[_Union[EventCause, str]] = ..., zone: _Optional[str] = ..., point: _Optional[_Union[Point, _Mapping]] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., revision: _Optional[int] = ..., cursor: _Optional[str] = ...) -> None: ...

class BackupRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class BackupResponse(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...

class ListNodesRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListNodesResponse(_message.Message):
    __slots__ = ("nodes", "missing_ranges", "ranges_without_spare", "zone_limits")
    NODES_FIELD_NUMBER: _ClassVar[int]
    MISSING_RANGES_FIELD_NUMBER: _ClassVar[int]
    RANGES_WITHOUT_SPARE_FIELD_NUMBER: _ClassVar[int]
    ZONE_LIMITS_FIELD_NUMBER: _ClassVar[int]
    nodes: _containers.RepeatedCompositeFieldContainer[Node]
    missing_ranges: _containers.RepeatedScalarFieldContainer[str]
    ranges_without_spare: _containers.RepeatedScalarFieldContainer[str]
    zone_limits: ZoneLimits
    def __init__(self, nodes: _Optional[_Iterable[_Union[Node, _Mapping]]] = ..., missing_ranges: _Optional[_Iterable[str]] = ..., ranges_without_spare: _Optional[_Iterable[str]] = ..., zone_limits: _Optional[_Union[ZoneLimits, _Mapping]] = ...) -> None: ...

class ZoneLimits(_message.Message):
    __slots__ = ("max_zones", "max_polygon_vertices", "free_memory", "max_shape_memory")
    MAX_ZONES_FIELD_NUMBER: _ClassVar[int]
    MAX_POLYGON_VERTICES_FIELD_NUMBER: _ClassVar[int]
    FREE_MEMORY_FIELD_NUMBER: _ClassVar[int]
    MAX_SHAPE_MEMORY_FIELD_NUMBER: _ClassVar[int]
    max_zones: int
    max_polygon_vertices: int
    free_memory: int
    max_shape_memory: int
    def __init__(self, max_zones: _Optional[int] = ..., max_polygon_vertices: _Optional[int] = ..., free_memory: _Optional[int] = ..., max_shape_memory: _Optional[int] = ...) -> None: ...

class Node(_message.Message):
    __slots__ = ("address", "range", "serving", "following", "point_count", "revision", "lag_messages", "lag_seconds", "answering", "unreachable")
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    RANGE_FIELD_NUMBER: _ClassVar[int]
    SERVING_FIELD_NUMBER: _ClassVar[int]
    FOLLOWING_FIELD_NUMBER: _ClassVar[int]
    POINT_COUNT_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    LAG_MESSAGES_FIELD_NUMBER: _ClassVar[int]
    LAG_SECONDS_FIELD_NUMBER: _ClassVar[int]
    ANSWERING_FIELD_NUMBER: _ClassVar[int]
    UNREACHABLE_FIELD_NUMBER: _ClassVar[int]
    address: str
    range: str
    serving: bool
    following: bool
    point_count: int
    revision: int
    lag_messages: int
    lag_seconds: float
    answering: bool
    unreachable: bool
    def __init__(self, address: _Optional[str] = ..., range: _Optional[str] = ..., serving: bool = ..., following: bool = ..., point_count: _Optional[int] = ..., revision: _Optional[int] = ..., lag_messages: _Optional[int] = ..., lag_seconds: _Optional[float] = ..., answering: bool = ..., unreachable: bool = ...) -> None: ...
