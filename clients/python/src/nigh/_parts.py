"""Splitting many rows into requests that the server takes.

Encoded messages can be joined, so a request is a *head*, which has its other fields, and then its rows.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nigh._arrays import IdColumn
from nigh.v1 import nigh_pb2 as pb

# What a request may hold, less room for the headers of fields. Fewer parts make fewer trees to merge.
PART_BYTES = (16 << 20) - 64
MAX_ITEMS = 100_000


class Part(NamedTuple):
    """One request, and the caller's rows that are in it."""

    rows: range
    body: bytes


def _header(number: int, length: int) -> bytes:
    """What starts a length-delimited field with a number below 16."""
    header = bytearray([number << 3 | 2])
    while length >= 0x80:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header)


def _packed(number: int, array: NDArray[Any], dtype: str) -> list[Any]:
    """The pieces of a packed field. An array that is already laid out as the wire is, is not copied."""
    with np.errstate(over="ignore"):
        column = np.ascontiguousarray(array, dtype=dtype).reshape(-1)
    return [_header(number, column.nbytes), column.data]


def _ranges(count: int, step: int) -> Iterator[range]:
    """At least one, and all about as long."""
    parts = max(-(-count // max(step, 1)), 1)
    return (range(count * part // parts, count * (part + 1) // parts) for part in range(parts))


def item_parts(head: bytes, number: int, items: Iterable[bytes], most: int = MAX_ITEMS) -> Iterator[Part]:
    """One or more requests whose field `number` repeats, with at most `most` of the items in each."""
    body = bytearray(head)
    start = end = 0
    for item in items:
        if end > start and (end - start == most or len(body) + len(item) > PART_BYTES):
            yield Part(range(start, end), bytes(body))
            body = bytearray(head)
            start = end
        body += _header(number, len(item))
        body += item
        end += 1
    yield Part(range(start, end), bytes(body))


def query_parts(head: bytes, number: int, queries: NDArray[Any]) -> Iterator[Part]:
    """Requests whose field `number` has the coordinates of some rows."""
    for rows in _ranges(len(queries), (PART_BYTES - len(head)) // (8 * queries.shape[1])):
        yield Part(rows, b"".join([head, *_packed(number, queries[rows.start : rows.stop], "<f8")]))


def column_parts(head: bytes, points: NDArray[Any], ids: IdColumn) -> Iterator[Part]:
    """The requests of UpsertBatch."""
    fields = pb.UpsertBatchRequest
    if isinstance(ids, list):
        longest = max(map(len, ids), default=0)
        id_bytes = 3 + (longest if all(map(str.isascii, ids)) else 4 * longest)
    else:
        id_bytes = 8
    for rows in _ranges(len(points), (PART_BYTES - len(head)) // (8 * points.shape[1] + id_bytes)):
        pieces = [head, *_packed(fields.COORDINATES_FIELD_NUMBER, points[rows.start : rows.stop], "<f8")]
        these = ids[rows.start : rows.stop]
        if isinstance(these, list):
            pieces.append(pb.UpsertBatchRequest(ids=these).SerializeToString())
        else:
            pieces += _packed(fields.NUMERIC_IDS_FIELD_NUMBER, these, "<i8")
        yield Part(rows, b"".join(pieces))
