"""Attributes, between Python's values and protobuf's."""

import math
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
from google.protobuf.struct_pb2 import NULL_VALUE, Struct, Value

# The server's limit. It also stops a value that holds itself.
_MAX_DEPTH = 32


def put_object(target: Struct, source: Mapping[str, Any], path: str, depth: int = 1) -> None:
    """`path` names `source` in errors."""
    if not isinstance(source, Mapping):
        raise TypeError(f"{path}: got {type(source).__name__}, expected a dict")
    target.SetInParent()
    for key, item in source.items():
        if not isinstance(key, str):
            raise TypeError(f"{path}: got the key {key!r}, expected text")
        _put_value(target.fields[key], item, f"{path}[{key!r}]", depth)


def _put_value(target: Value, item: Any, path: str, depth: int) -> None:
    if isinstance(item, np.ndarray | np.generic):
        item = _plain(item, path)
    # These are pandas' missing values.
    if type(item).__name__ in ("NaTType", "NAType"):
        item = None

    if item is None:
        target.null_value = NULL_VALUE
    elif isinstance(item, bool):
        target.bool_value = item
    elif isinstance(item, str):
        target.string_value = item
    elif isinstance(item, int | float | Decimal):
        target.number_value = _double(item, path)
    elif isinstance(item, date):
        target.string_value = item.isoformat()
    elif isinstance(item, UUID):
        target.string_value = str(item)
    elif not isinstance(item, Mapping | list | tuple | set | frozenset):
        raise TypeError(f"{path}: got {type(item).__name__}, expected a value that JSON can hold")
    elif depth >= _MAX_DEPTH:
        raise ValueError(f"{path[:60]}...: nests more than {_MAX_DEPTH} levels")
    elif isinstance(item, Mapping):
        put_object(target.struct_value, item, path, depth + 1)
    else:
        target.list_value.SetInParent()
        for index, member in enumerate(item):
            _put_value(target.list_value.values.add(), member, f"{path}[{index}]", depth + 1)


def _plain(value: Any, path: str) -> Any:
    """A NumPy array or scalar as Python's own values. One that is masked, or not a time, is None."""
    if value.dtype.kind == "m":
        raise TypeError(f"{path}: got a time span, expected a value that JSON can hold, such as its seconds")
    if value.dtype.kind == "M":
        return np.ma.array(np.datetime_as_string(value), mask=np.isnat(value)).tolist()
    return shortest_decimals(value).tolist()


def shortest_decimals(values: Any) -> Any:
    """Narrow floats as the doubles with the fewest digits that stand for them: 4.1, and not 4.0999999."""
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        return values.astype(str).astype(np.float64)
    return values


def _double(number: int | float | Decimal, path: str) -> float:
    if isinstance(number, Decimal) and number.is_finite() and number == int(number):
        number = int(number)
    if isinstance(number, int) and (number.bit_length() > 1023 or float(number) != number):
        raise ValueError(f"{path}: got an integer that no double equals; store it as text")
    if not math.isfinite(number):
        raise ValueError(f"{path}: got {number}, expected a finite number or None")
    return float(number)


def read_object(source: Struct) -> dict[str, Any]:
    """Keys are sorted, since protobuf keeps no order."""
    fields = source.fields
    return {key: _read_value(fields[key]) for key in sorted(fields)}


def _read_value(value: Value) -> Any:
    match value.WhichOneof("kind"):
        case "number_value":
            number = value.number_value
            return int(number) if number.is_integer() and abs(number) <= 2**53 else number
        case "string_value":
            return value.string_value
        case "bool_value":
            return value.bool_value
        case "struct_value":
            return read_object(value.struct_value)
        case "list_value":
            return [_read_value(member) for member in value.list_value.values]
        case _:
            return None
