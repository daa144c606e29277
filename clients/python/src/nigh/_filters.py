"""Regions, and the keyword arguments that become a filter."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypedDict

from numpy.typing import ArrayLike

from nigh._arrays import Id, id_text, vector
from nigh._attributes import put_object
from nigh.v1 import nigh_pb2 as pb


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
    """A geometry, and all that is within `buffer` of it."""

    geometry: Geometry
    buffer: float = 0.0


Region = Ball | Box | Shape | Geometry


class Selection(TypedDict, total=False):
    """The keyword arguments that restrict a call to some points."""

    where: str | None
    """A SQL condition on attributes."""

    parameters: Mapping[str, Any] | None
    """The values of its `:name` placeholders. Give users' input only this way."""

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
        put_object(message.parameters, parameters, "parameters")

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


def to_shape(shape: Shape | Geometry, name: str) -> pb.Shape:
    buffer = shape.buffer if isinstance(shape, Shape) else 0.0
    geometry = shape.geometry if isinstance(shape, Shape) else shape
    geometry = getattr(geometry, "__geo_interface__", geometry)
    if isinstance(geometry, Mapping):
        return pb.Shape(geojson=json.dumps(geometry, default=_for_json), buffer=buffer)
    if isinstance(geometry, str):
        is_json = geometry.lstrip().startswith("{")
        return pb.Shape(geojson=geometry, buffer=buffer) if is_json else pb.Shape(wkt=geometry, buffer=buffer)
    if isinstance(geometry, bytes):
        return pb.Shape(wkb=geometry, buffer=buffer)
    expected = "an object with __geo_interface__, GeoJSON, WKT or WKB"
    raise TypeError(f"{name}: got {type(geometry).__name__}, expected {expected}")


def _for_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    # Anything else can only be among a feature's properties, which the server ignores.
    return value.tolist() if hasattr(value, "tolist") else None


def read_shape(message: pb.Shape) -> Shape:
    match message.WhichOneof("geometry"):
        case "geojson":
            return Shape(json.loads(message.geojson.removeprefix("\ufeff")), message.buffer)
        case "wkt":
            return Shape(message.wkt, message.buffer)
        case _:
            return Shape(message.wkb, message.buffer)
