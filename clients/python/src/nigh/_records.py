"""What calls give back, and how each is read from its message."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, cast

from nigh._attributes import read_object
from nigh._filters import Shape, read_shape
from nigh.v1 import nigh_pb2 as pb

Metric = Literal["euclidean", "manhattan", "chebyshev", "haversine", "cosine"]


@dataclass(frozen=True, slots=True)
class CollectionInfo:
    """A collection as it stood."""

    name: str
    dimensions: int
    metric: Metric
    point_count: int
    revision: int


@dataclass(frozen=True, slots=True)
class Node:
    """One running server. Its figures are up to a second old."""

    address: str
    """Where other nodes call it, as "HOST:PORT"."""

    range: str
    """The ids that it holds, such as "2/3". With "1/1" it has them all."""

    serving: bool
    """False until it has caught up after its start."""

    following: bool
    """Whether it reaches the group's stream and applies it. If not, its lag may be larger than it says."""

    point_count: int
    """The points that it holds, in all collections."""

    revision: int
    lag_messages: int
    lag_seconds: float

    answering: bool
    """Whether it is the node that answered the call."""

    unreachable: bool = False
    """Whether some shard cannot call it at its address. It then does not count towards its range."""


@dataclass(frozen=True, slots=True)
class ZoneLimits:
    """What a server would refuse."""

    max_zones: int
    """In one collection."""

    max_polygon_vertices: int
    """In one shape."""

    free_memory: int
    """The most bytes that further zones and points can take just now."""

    max_shape_memory: int
    """The most bytes that preparing one shape may take."""


@dataclass(frozen=True, slots=True)
class Cluster:
    """The nodes of a group, as one of them last heard of them."""

    nodes: list[Node]
    """By range, then by address."""

    missing_ranges: list[str]
    """The ranges that no serving node has. Reads that need them fail."""

    ranges_without_spare: list[str]
    """The ranges that would be missing if one node failed."""

    zone_limits: ZoneLimits | None = None
    """Those of the server that answered, unless it is still loading."""


@dataclass(frozen=True, slots=True)
class Point:
    """A stored point. With `ids_only`, all but its id is empty."""

    id: str
    coordinates: tuple[float, ...]
    attributes: dict[str, Any]
    expire_time: datetime | None


@dataclass(frozen=True, slots=True)
class Neighbor(Point):
    """A point, with its distance from the query."""

    distance: float


@dataclass(frozen=True, slots=True)
class Zone:
    """A stored area. Its shape is as it was written, or None if it was not asked for."""

    id: str
    shape: Shape | None
    attributes: dict[str, Any]


@dataclass(frozen=True, slots=True)
class Event:
    """One point entering, leaving or crossing one zone. `cursor` resumes after it."""

    kind: Literal["enter", "exit", "cross"]
    cause: Literal["written", "deleted", "expired", "zone_changed"]
    zone: str
    point: Point
    time: datetime
    revision: int
    cursor: str


@dataclass(frozen=True, slots=True)
class Change:
    """How a watched answer differs from the one before. The first starts from nothing."""

    revision: int
    entered: list[Neighbor]
    updated: list[Neighbor]
    left: list[str]


@dataclass(frozen=True, slots=True)
class WriteResult:
    """A write that is stored."""

    revision: int
    """That of its last part. Another client can wait for it with `Collection.min_revision`."""

    parts: int = 1
    """How many requests it took. Each was atomic by itself."""

    deleted: int = 0
    """How many points or zones it removed."""

    skipped: list[int] = field(default_factory=list)
    """The rows of an update that changed nothing, ascending."""


def _word(name: str, prefix: str) -> Any:
    return name.removeprefix(prefix).lower()


def read_collection(message: pb.Collection) -> CollectionInfo:
    is_known = message.metric in pb.Metric.values()
    metric = _word(pb.Metric.Name(message.metric), "METRIC_") if is_known else str(message.metric)
    return CollectionInfo(
        message.name, message.dimensions, cast(Metric, metric), message.point_count, message.revision
    )


def read_cluster(message: pb.ListNodesResponse) -> Cluster:
    nodes = [
        Node(
            address=node.address,
            range=node.range,
            serving=node.serving,
            following=node.following,
            point_count=node.point_count,
            revision=node.revision,
            lag_messages=node.lag_messages,
            lag_seconds=node.lag_seconds,
            answering=node.answering,
            unreachable=node.unreachable,
        )
        for node in message.nodes
    ]
    limits = None
    if message.HasField("zone_limits"):
        told = message.zone_limits
        limits = ZoneLimits(
            told.max_zones, told.max_polygon_vertices, told.free_memory, told.max_shape_memory
        )
    return Cluster(nodes, list(message.missing_ranges), list(message.ranges_without_spare), limits)


def _point_fields(point: pb.Point) -> tuple[str, tuple[float, ...], dict[str, Any], datetime | None]:
    attributes = read_object(point.attributes) if point.HasField("attributes") else {}
    expiry = point.expire_time.ToDatetime(UTC) if point.HasField("expire_time") else None
    return point.id, tuple(point.coordinates), attributes, expiry


def read_point(message: pb.Point) -> Point:
    return Point(*_point_fields(message))


def read_neighbor(message: pb.Neighbor) -> Neighbor:
    return Neighbor(*_point_fields(message.point), message.distance)


def read_zone(message: pb.Zone) -> Zone:
    shape = read_shape(message.shape) if message.HasField("shape") else None
    return Zone(message.id, shape, read_object(message.attributes))


def read_event(message: pb.Event) -> Event:
    return Event(
        kind=_word(pb.EventKind.Name(message.kind), "EVENT_KIND_"),
        cause=_word(pb.EventCause.Name(message.cause), "EVENT_CAUSE_"),
        zone=message.zone,
        point=read_point(message.point),
        time=message.time.ToDatetime(UTC),
        revision=message.revision,
        cursor=message.cursor,
    )
