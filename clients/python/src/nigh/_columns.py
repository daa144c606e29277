"""Reading the columns of KnnBatch, Locate and Grid into arrays."""

from collections.abc import AsyncIterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nigh._errors import Unimplemented
from nigh.wire.v1 import wire_pb2 as wire


class Columns(NamedTuple):
    """How many answers each query has, and all those answers."""

    counts: NDArray[np.int64]
    ids: NDArray[Any]
    distances: NDArray[np.float64]


def _varints(encoded: bytes) -> NDArray[np.int64]:
    """Each has seven bits a byte, lowest first, and ends with the only one whose high bit is clear."""
    octets = np.frombuffer(encoded, np.uint8).astype(np.int64)
    if encoded.isascii():
        return octets
    ends = np.flatnonzero(octets < 0x80) + 1
    starts = np.concatenate([[0], ends[:-1]])
    places = np.arange(len(octets)) - np.repeat(starts, ends - starts)
    return np.add.reduceat((octets & 0x7F) << (7 * places), starts)


def _read(message: bytes, numeric_ids: bool) -> Columns:
    columns = wire.Columns.FromString(message)
    if numeric_ids and columns.ids:
        raise Unimplemented("the server does not have numeric_ids; upgrade it")
    ids = np.frombuffer(columns.numeric_ids, "<i8") if numeric_ids else np.array(columns.ids[:], object)
    return Columns(_varints(columns.counts), ids, np.frombuffer(columns.distances, "<f8"))


def read_counts(message: bytes) -> NDArray[np.int64]:
    return _varints(wire.Columns.FromString(message).counts)


def _wrong_width() -> ValueError:
    return ValueError("queries: the number of columns is not that of the collection's dimensions")


async def fill_rows(answer: AsyncIterator[bytes], distances: NDArray[np.float64], ids: NDArray[Any]) -> None:
    """Gives each query one row of the two arrays, padded."""
    numeric_ids = ids.dtype != object
    k = ids.shape[1]
    start = 0
    async for message in answer:
        found = _read(message, numeric_ids)
        rows = slice(start, start + len(found.counts))
        start = rows.stop
        if start > len(ids):
            raise _wrong_width()
        if len(found.ids) == k * len(found.counts):
            distances[rows] = found.distances.reshape(-1, k)
            ids[rows] = found.ids.reshape(-1, k)
        else:
            is_found = np.arange(k) < found.counts[:, None]
            distances[rows] = np.inf
            distances[rows][is_found] = found.distances
            ids[rows] = -1 if numeric_ids else ""
            ids[rows][is_found] = found.ids
    if start != len(ids):
        raise _wrong_width()


async def read_all(answer: AsyncIterator[bytes], queries: int, numeric_ids: bool) -> list[Columns]:
    pieces = [_read(message, numeric_ids) async for message in answer]
    if sum(len(piece.counts) for piece in pieces) != queries:
        raise _wrong_width()
    return pieces


def join(pieces: list[Columns]) -> tuple[NDArray[np.float64], NDArray[Any], NDArray[np.int64]]:
    """The distances, the ids, and the offsets at which each query's start and the last one's end."""
    counts, ids, distances = (np.concatenate(column) for column in zip(*pieces, strict=True))
    return distances, ids, np.concatenate([[0], np.cumsum(counts)])
