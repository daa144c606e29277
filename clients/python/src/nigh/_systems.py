"""What a frame's column names or a GeoSeries's `crs` say about its coordinates."""

import re
from typing import Any

from nigh._arrays import geometries_of, numbers
from nigh._errors import warn
from nigh._records import read_collection
from nigh.v1 import nigh_pb2 as pb

# Datums that are defined by satellites have this ellipsoid, and agree within a few meters.
_MODERN_RADIUS = 6_378_137

_LONGITUDES = {"longitude", "longitudes", "longitud", "longitudine", "lon", "lons", "lng", "lngs", "long"}
_LATITUDES = {"latitude", "latitudes", "latitud", "latitudine", "lat", "lats"}
_FIRST_AXES = {"x", "easting"}
_SECOND_AXES = {"y", "northing"}


def tells_system(values: Any) -> bool:
    """Whether `values` say something that has to be compared with the collection's metric."""
    names = _names(values)
    return _crs(values) is not None or _are_degrees(names) or _are_swapped(names)


def for_collection(values: Any, name: str, described: pb.GetCollectionResponse) -> Any:
    """`values`, with the longitude first on the sphere. `name` names them in messages."""
    metric = read_collection(described.collection).metric
    is_sphere = metric == "haversine"
    crs = _crs(values)
    if crs is not None:
        if is_sphere:
            _check_for_sphere(crs, name)
        elif crs.is_geographic:
            _warn_of_degrees(f"{name} are degrees of {crs.name}", metric)
        elif crs.is_projected and _seems_degrees(described.summary.extent):
            warn(
                f"{name} are in {crs.name}, and the collection's points look like degrees; reproject one side"
            )
        return values

    names = _names(values)
    if is_sphere:
        return numbers(values, name)[..., ::-1] if _are_swapped(names) else values
    # The order stays, since what is stored there may have been given in the same one.
    if _are_degrees(names):
        _warn_of_degrees(f"the names {names} of {name} mean degrees", metric)
    else:
        warn(f"{name} have the names {names}, and are taken in that order; shapes and zones have x first")
    return values


def _check_for_sphere(crs: Any, name: str) -> None:
    advice = "reproject them with to_crs(4326)"
    has_degrees = crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree")
    if not has_degrees or crs.prime_meridian.longitude != 0:
        raise ValueError(
            f"{name}: got coordinates in {crs.name}, expected degrees from Greenwich for a haversine"
            f" collection; {advice}"
        )
    if abs(crs.ellipsoid.semi_major_metre - _MODERN_RADIUS) > 5:
        warn(f"{name} are degrees of {crs.name}, which may be hundreds of meters from WGS 84's; {advice}")


def _seems_degrees(extent: pb.Bounds) -> bool:
    sizes = [max(abs(low), abs(high)) for low, high in zip(extent.min, extent.max, strict=True)]
    return len(sizes) == 2 and max(sizes) > 1 and sizes[0] <= 360 and sizes[1] <= 90


def _warn_of_degrees(finding: str, metric: str) -> None:
    warn(
        f"{finding}, and the collection is {metric}, which finds wrong neighbors among degrees;"
        " use a haversine collection, or reproject with to_crs() to the system of this one"
    )


def _crs(values: Any) -> Any:
    crs = getattr(geometries_of(values), "crs", None)
    return crs if hasattr(crs, "is_geographic") else None


def _names(values: Any) -> list[str]:
    """Of the two columns of a frame or of records, or of the two values in a row. Otherwise none."""
    if geometries_of(values) is not values:
        return []
    if type(values) in (list, tuple):
        # Of a list of rows, the first tells.
        first = values[0] if values else None
        return _names(first) if hasattr(first, "iloc") or hasattr(first, "_fields") else []
    names = getattr(getattr(values, "dtype", None), "names", None)
    for attribute in ("column_names", "columns", "_fields"):
        if names is None:
            names = getattr(values, attribute, None)
    if names is None and hasattr(values, "iloc") and values.dtype.kind in "iufO":
        names = values.index
    return [str(each) for each in names] if names is not None and len(names) == 2 else []


def _words(name: str) -> set[str]:
    """Those of `stop_lat` and `decimalLatitude` too."""
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}


def _are_in_order(names: list[str], first: set[str], second: set[str]) -> bool:
    if not names:
        return False
    return [(bool(words & first), bool(words & second)) for words in map(_words, names)] == [
        (True, False),
        (False, True),
    ]


def _are_degrees(names: list[str]) -> bool:
    return _are_in_order(names, _LONGITUDES, _LATITUDES) or _are_in_order(names, _LATITUDES, _LONGITUDES)


def _are_swapped(names: list[str]) -> bool:
    if _are_degrees(names):
        return _are_in_order(names, _LATITUDES, _LONGITUDES)
    return _are_in_order(names, _SECOND_AXES, _FIRST_AXES)
