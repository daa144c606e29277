"""Checking the arrays and the ids that a caller gives."""

from collections.abc import Iterable
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike, NDArray

Id = str | int | np.integer[Any] | UUID
"""A number stands for the id that is its decimal digits."""

Ids = Id | Iterable[Id]

IdColumn = NDArray[np.integer[Any]] | list[str]
"""Numbers that fit the request's `numeric_ids`, or else text."""


def numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    """An array of real numbers. One that is already such is not copied, whatever its type and layout."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name}: got masked values, expected a number in every place")
    if hasattr(values, "toarray"):
        raise TypeError(f"{name}: got a sparse matrix, expected a dense array; call its toarray()")
    values = geometries_of(values)
    try:
        array = np.asarray(values)
        if array.dtype.names:
            array = np.stack([array[field] for field in array.dtype.names], axis=-1)
        if array.dtype.kind == "O":
            items = array.tolist()
            _check_geometries(items, name, are_geometries=hasattr(values, "crs"))
            array = np.array(_unwrapped(items), np.float64)
    except _NoPoint as error:
        raise ValueError(str(error)) from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: expected numbers, in rows of one length: {error}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name}: got an array of {array.dtype}, expected real numbers")
    return array


def geometries_of(values: Any) -> Any:
    """The active geometry column of a GeoDataFrame. Anything else is given back as it is."""
    if hasattr(type(values), "active_geometry_name") and values.active_geometry_name in values.columns:
        return values.geometry
    return values


class _NoPoint(Exception):
    """A row among point geometries has none."""


def _check_geometries(items: Any, name: str, *, are_geometries: bool) -> None:
    rows = items if isinstance(items, list) else [items]
    if not are_geometries and not any(hasattr(item, "__geo_interface__") for item in rows):
        return
    for row, item in enumerate(rows):
        kind = getattr(item, "geom_type", "Point")
        if item is None or getattr(item, "is_empty", False) or kind != "Point":
            found = "no geometry" if item is None else f"an empty {kind}" if item.is_empty else f"a {kind}"
            place = f"{name}[{row}]" if rows is items else name
            raise _NoPoint(f"{place}: got {found}, expected a Point")


def _unwrapped(value: Any) -> Any:
    """Nested lists, with the coordinates of each point geometry in its place."""
    if isinstance(value, list):
        return [_unwrapped(item) for item in value]
    geometry = getattr(value, "__geo_interface__", None)
    if geometry is not None and geometry["type"] != "Point":
        raise TypeError(f"got a {geometry['type']}, expected a Point")
    return value if geometry is None else geometry["coordinates"]


def vector(values: ArrayLike, name: str) -> list[float]:
    """The coordinates of one place."""
    array = numbers(values, name)
    if array.ndim > 1:
        raise ValueError(f"{name}: got the shape {array.shape}, expected one number for each dimension")
    coordinates: list[float] = array.astype(np.float64).reshape(-1).tolist()
    return coordinates


def matrix(values: ArrayLike, name: str) -> NDArray[Any]:
    """The coordinates of many places, one in each row."""
    array = numbers(values, name)
    if array.shape == (0,):
        return array.reshape(0, 1)
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(f"{name}: got the shape {array.shape}, expected (rows, dimensions)")
    # A sum is quick and takes no memory, and is finite unless a value is not or is huge.
    with np.errstate(all="ignore"):
        is_suspect = array.dtype.kind == "f" and not np.isfinite(array.sum(dtype=np.float64))
    if is_suspect:
        for row, axis in np.argwhere(~np.isfinite(array))[:1]:
            raise ValueError(f"{name}[{row}, {axis}]: got {array[row, axis]}, expected a finite number")
    return array


def is_one_id(ids: Ids) -> bool:
    return isinstance(ids, str | bytes) or not isinstance(ids, Iterable)


def id_text(value: object, name: str) -> str:
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        return str(int(value))
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, bytes):
        return value.decode()
    raise TypeError(f"{name}: got {value!r}, expected text or an integer")


def id_column(ids: Any, name: str = "ids") -> IdColumn:
    if is_one_id(ids):
        return [id_text(ids, name)]
    if isinstance(ids, range):
        ids = np.arange(ids.start, ids.stop, ids.step)
    if hasattr(ids, "__array__"):
        if np.ma.is_masked(ids):
            raise ValueError(f"{name}: got masked values, expected an id in every place")
        array = np.asarray(ids)
        if array.ndim != 1:
            raise ValueError(f"{name}: got the shape {array.shape}, expected one id for each row")
        if array.dtype.kind in "iu" and array.size and array.min() >= 0 and int(array.max()) < 2**63:
            return array
        ids = array if array.dtype.kind in "mM" else array.tolist()
    return [each if type(each) is str else id_text(each, f"{name}[{row}]") for row, each in enumerate(ids)]


def row_ids(ids: Ids) -> IdColumn:
    """Ids that go with rows of something else."""
    if isinstance(ids, set | frozenset):
        raise TypeError("ids: got a set, which has no order, expected one id for each row")
    return id_column(ids)


def id_texts(ids: IdColumn) -> Iterable[str]:
    return ids if isinstance(ids, list) else map(str, ids)


def has_repeats(ids: IdColumn) -> bool:
    if isinstance(ids, list):
        return len(set(ids)) < len(ids)
    if np.all(ids[1:] > ids[:-1]):
        return False
    ordered = np.sort(ids)
    return bool(np.any(ordered[1:] == ordered[:-1]))
