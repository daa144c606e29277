"""Regions, and the keyword arguments that become a filter."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from nigh._arrays import Id, id_text, vector
from nigh._attributes import put_object
from nigh.v1 import nigh_pb2 as pb

# A longer GeoJSON text is sent as WKB where it can be, so that the largest shapes fit in a request.
_LONG_TEXT = 8 << 20


class HasGeoInterface(Protocol):
    @property
    def __geo_interface__(self) -> Any: ...


Geometry = HasGeoInterface | Mapping[str, Any] | str | bytes
"""Anything with `__geo_interface__`, GeoJSON as a dict or as text, WKT, or WKB."""


@dataclass(frozen=True)
class Ball:
    """All that is at most `radius` from `center`, in the collection's metric."""

    center: ArrayLike
    radius: float


@dataclass(frozen=True)
class Box:
    """All that is between two corners. On the sphere, it may cross the antimeridian."""

    min: ArrayLike
    max: ArrayLike


@dataclass(frozen=True)
class Shape:
    """A geometry, and all that is within `buffer` of it.

    Its edges are straight in its coordinates. With `great_circles`, they take the shorter way on the sphere,
    and a ring holds its smaller side, as in S2 and H3.
    """

    geometry: Geometry
    buffer: float = 0.0
    great_circles: bool = False


Region = Ball | Box | Shape | Geometry


class Selection(TypedDict, total=False):
    """The keyword arguments that restrict a call to some points."""

    where: str | None
    """A SQL condition on attributes."""

    parameters: Mapping[str, Any] | None
    """The values of its `:name` placeholders. Give users' input only this way.

    A `datetime` with a zone compares as an instant.
    """

    region: Region | None
    """Where the points must lie."""

    zone: Id | None
    """The stored zone that they must lie in, in place of a region."""


def to_filter(selection: Selection) -> pb.Filter | None:
    if not selection:
        return None
    if unknown := selection.keys() - Selection.__annotations__.keys():
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    message = pb.Filter(expression=selection.get("where"))
    if parameters := selection.get("parameters"):
        put_object(message.parameters, _with_marked_times(parameters), "parameters")

    region = selection.get("region")
    zone = selection.get("zone")
    if zone is not None:
        if region is not None:
            raise ValueError("got both a region and a zone, expected only one")
        message.zone = id_text(zone, "zone")
    elif isinstance(region, Ball):
        message.ball.CopyFrom(pb.Ball(center=vector(region.center, "center"), radius=region.radius))
    elif isinstance(region, Box):
        message.bounds.CopyFrom(pb.Bounds(min=vector(region.min, "min"), max=vector(region.max, "max")))
    elif region is not None:
        message.shape.CopyFrom(to_shape(region, "region"))
    return message


def _with_marked_times(parameters: Mapping[str, Any]) -> Mapping[str, Any]:
    """The server takes `{"timestamp": text}` as an instant, and plain text as text."""

    def marked(value: Any) -> Any:
        if isinstance(value, datetime) and value.tzinfo is not None:
            return {"timestamp": value.isoformat()}
        return value

    def with_items_marked(value: Any) -> Any:
        is_array_of_objects = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
        if is_array_of_objects or isinstance(value, list | tuple | set | frozenset):
            return [marked(item) for item in value]
        return marked(value)

    if not isinstance(parameters, Mapping):
        raise TypeError(f"parameters: got {type(parameters).__name__}, expected a dict")
    return {name: with_items_marked(value) for name, value in parameters.items()}


def geometry_of(region: Any) -> Any:
    return region.geometry if isinstance(region, Shape) else region


def to_shape(shape: Shape | Geometry, name: str) -> pb.Shape:
    if not isinstance(shape, Shape):
        shape = Shape(shape)
    message = pb.Shape(buffer=shape.buffer, great_circles=shape.great_circles)
    geometry = getattr(shape.geometry, "__geo_interface__", shape.geometry)
    if isinstance(geometry, Mapping):
        text = json.dumps(geometry, default=_for_json)
        wkb = getattr(shape.geometry, "wkb", None) if len(text) > _LONG_TEXT else None
        geometry = wkb if isinstance(wkb, bytes) else text
    if isinstance(geometry, bytes):
        message.wkb = geometry
    elif not isinstance(geometry, str):
        expected = "an object with __geo_interface__, GeoJSON, WKT or WKB"
        raise TypeError(f"{name}: got {type(geometry).__name__}, expected {expected}")
    elif geometry.lstrip().startswith("{"):
        message.geojson = geometry
    else:
        message.wkt = geometry
    return message


def _for_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    # Anything else can only be among a feature's properties, which the server ignores.
    return value.tolist() if hasattr(value, "tolist") else None


def read_shape(message: pb.Shape) -> Shape:
    geometry: Geometry
    match message.WhichOneof("geometry"):
        case "geojson":
            geometry = json.loads(message.geojson.removeprefix("\ufeff"))
        case "wkt":
            geometry = message.wkt
        case _:
            geometry = message.wkb
    return Shape(geometry, message.buffer, message.great_circles)
