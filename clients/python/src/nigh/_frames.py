"""pandas frames, for those who have pandas. It is imported only to make one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from nigh._attributes import shortest_decimals
from nigh._records import Neighbor, Point

if TYPE_CHECKING:
    import pandas

Attributes: TypeAlias = "Mapping[str, Any] | Sequence[Mapping[str, Any] | None] | pandas.DataFrame | None"
"""A dict for one point, and for many a list of dicts or a frame."""

_ROWS_AT_A_TIME = 10_000


def attribute_rows(attributes: Any, count: int, is_one: bool) -> Iterable[Mapping[str, Any] | None]:
    """The attributes of each of `count` points or zones."""
    if attributes is None:
        return (None for _ in range(count))
    if isinstance(attributes, Mapping):
        if not is_one:
            raise TypeError("attributes: got one dict for many ids, expected a list of dicts or a frame")
        return [attributes]
    if len(attributes) != count:
        raise ValueError(f"attributes: got {len(attributes)} rows, expected {count}, one for each id")
    if not hasattr(attributes, "iloc") or not hasattr(attributes, "columns"):
        rows: Iterable[Mapping[str, Any] | None] = attributes
        return rows
    attributes = attributes.loc[:, [str(dtype) != "geometry" for dtype in attributes.dtypes]]
    names = [str(name) for name in attributes.columns]
    if len(set(names)) < len(names):
        raise ValueError(f"attributes: two columns have the same name, among {names}")
    return _frame_rows(attributes, names)


def _frame_rows(frame: "pandas.DataFrame", names: list[str]) -> Iterator[dict[str, Any]]:
    """Rows go by their position, and not by the index. A missing value leaves its key out."""
    for start in range(0, len(frame), _ROWS_AT_A_TIME):
        block = frame.iloc[start : start + _ROWS_AT_A_TIME]
        rows: list[dict[str, Any]] = [{} for _ in range(len(block))]
        # A column at a time, since a row of mixed types would turn its integers into floats.
        for name, (_, column) in zip(names, block.items(), strict=True):
            for row, value, is_present in zip(rows, _values(column), column.notna().tolist(), strict=True):
                if is_present:
                    row[name] = value
        yield from rows


def _values(column: "pandas.Series[Any]") -> list[Any]:
    # Nullable and Arrow types name the NumPy type of their values.
    dtype: Any = getattr(column.dtype, "numpy_dtype", column.dtype)
    values: list[Any]
    if getattr(dtype, "kind", None) == "f" and isinstance(dtype, np.dtype):
        values = shortest_decimals(column.to_numpy(dtype, na_value=np.nan)).tolist()
    else:
        values = column.tolist()
    return values


def to_frame(points: Iterable[Point | None]) -> "pandas.DataFrame":
    """A frame with a row for each point or neighbor, indexed by id, and a column for each attribute.

    The columns `distance` and `coordinates` come first. If an attribute has such a name, the added
    column gets an underscore after it. None, as `nearest` may give, is left out.
    """
    import pandas

    found = [point for point in points if point is not None]
    index = pandas.Index([point.id for point in found], name="id")
    frame = pandas.DataFrame([point.attributes for point in found], index=index)
    added: dict[str, list[Any]] = {"coordinates": [point.coordinates for point in found]}
    if distances := [point.distance for point in found if isinstance(point, Neighbor)]:
        added["distance"] = distances
    for name, values in added.items():
        while name in frame.columns:
            name += "_"
        frame.insert(0, name, pandas.Series(values, index=index))
    return frame
