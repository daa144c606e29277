"""What a frame's column names or a GeoSeries's `crs` say about its coordinates."""

import re
from typing import Any

from nigh._arrays import geometries_of, numbers
from nigh._errors import warn

_LONGITUDES = {"longitude", "lon", "lng", "long"}
_LATITUDES = {"latitude", "lat"}
_FIRST_AXES = {"x", "easting"}
_SECOND_AXES = {"y", "northing"}


def tells_system(values: Any) -> bool:
    """Whether `values` say something that has to be compared with the collection's metric."""
    names = _names(values)
    return _crs(values) is not None or _are_degrees(names) or _are_swapped(names)


def for_metric(values: Any, name: str, metric: str) -> Any:
    """`values`, with the longitude first on the sphere. `name` names them in messages."""
    is_sphere = metric == "haversine"
    crs = _crs(values)
    if crs is not None:
        if is_sphere and not crs.is_geographic:
            raise ValueError(
                f"{name}: got coordinates in {crs.name}, expected degrees for a haversine collection;"
                " reproject them with to_crs(4326)"
            )
        if crs.is_geographic and not is_sphere:
            _warn_of_degrees(f"{name} are degrees of {crs.name}", metric)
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


def _warn_of_degrees(finding: str, metric: str) -> None:
    warn(
        f"{finding}, and the collection is {metric}, which finds wrong neighbors among degrees;"
        " use a haversine collection, or reproject with to_crs() to the system of this one"
    )


def _crs(values: Any) -> Any:
    crs = getattr(geometries_of(values), "crs", None)
    return crs if hasattr(crs, "is_geographic") else None


def _names(values: Any) -> list[str]:
    """Of the two columns of a frame or of records, or of the two values in a frame's row. Otherwise none."""
    if geometries_of(values) is not values:
        return []
    names = getattr(getattr(values, "dtype", None), "names", None)
    for attribute in ("column_names", "columns"):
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
