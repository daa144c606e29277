"""The methods that read points."""

import operator
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nigh._arrays import Id, id_column, id_text, id_texts, matrix, vector
from nigh._columns import fill_rows, join, read_all, read_counts
from nigh._connection import Attempt, Deadline
from nigh._filters import Selection, to_filter
from nigh._handle import Handle
from nigh._modes import Batches, method, stream
from nigh._parts import Part, item_parts, query_parts
from nigh._records import Neighbor, Point, read_neighbor, read_point
from nigh.v1 import nigh_pb2 as pb

_MAX_K = 2**31 - 1
_MAX_BATCH_K = 1000
_MAX_GET_IDS = 1000


class Queries(Handle):
    """Each method that takes `**selection` takes `where`, `parameters`, and `region` or `zone`."""

    @method
    async def knn(
        self,
        query: ArrayLike,
        k: int | None = None,
        *,
        max_distance: float | None = None,
        after: Neighbor | None = None,
        ids_only: bool = False,
        timeout: float | None = None,
        **selection: Unpack[Selection],
    ) -> list[Neighbor]:
        """The k nearest points that pass `where` and lie in `region` or `zone`, nearest first.

        With no k, it gives all within `max_distance`. For the next page, give the last neighbor as `after`.
        """
        count = 0 if k is None else checked_k(k, _MAX_K)
        request = _knn_request(query, count, max_distance, ids_only, selection)
        if after is not None:
            request.after.point.id = after.id
            request.after.distance = after.distance
        deadline = self._connection.deadline(timeout)
        await self._settle(request, query, selection, deadline)
        messages = await self._read("Knn", request, deadline).messages()
        return [neighbor for message in messages for neighbor in _neighbors(message)]

    @stream
    def iter_nearest(
        self,
        query: ArrayLike,
        *,
        max_distance: float | None = None,
        ids_only: bool = False,
        timeout: float | None = None,
        **selection: Unpack[Selection],
    ) -> Batches[Neighbor]:
        """Every point, nearest first. The server searches only as far as you read."""
        request = _knn_request(query, _MAX_K, max_distance, ids_only, selection)
        return self._stream("Knn", request, self._connection.deadline(timeout), _neighbors, query, selection)

    @stream
    async def nearest(
        self,
        queries: Iterable[ArrayLike] | AsyncIterable[ArrayLike],
        *,
        max_distance: float | None = None,
        ids_only: bool = False,
        timeout: float | None = None,
        **selection: Unpack[Selection],
    ) -> Batches[Neighbor | None]:
        """The nearest point, or None, for each query of a stream that may be endless.

        Queries are taken ahead of their answers, by another thread or task. So it is never tried again.
        """
        deadline = Deadline(timeout)
        shared = pb.NearestRequest(
            max_distance=max_distance, ids_only=ids_only, filter=await self._filter(selection, deadline)
        )
        # gRPC would hide an error of the caller's. This way the answers before it still come.
        failures: list[Exception] = []

        def encode(query: ArrayLike) -> bytes:
            request = pb.NearestRequest(query=vector(query, "each query"))
            request.MergeFrom(shared)
            return self._encode_read(request)

        def requests(queries: Iterable[ArrayLike]) -> Iterator[bytes]:
            try:
                yield from map(encode, queries)
            except Exception as failure:
                failures.append(failure)

        async def async_requests(queries: AsyncIterable[ArrayLike]) -> AsyncIterator[bytes]:
            try:
                async for query in queries:
                    yield encode(query)
            except Exception as failure:
                failures.append(failure)

        if hasattr(queries, "__array__"):
            queries = matrix(await self._placed(queries, "queries", deadline), "queries")
        body = async_requests(queries) if isinstance(queries, AsyncIterable) else requests(queries)
        answers = Attempt(self._connection, "Nearest", body, deadline)
        try:
            yield []
            async for message in answers:
                answer = pb.NearestResponse.FromString(message)
                yield [read_neighbor(answer.neighbor) if answer.HasField("neighbor") else None]
        finally:
            answers.cancel()
        if failures:
            raise failures[0]

    @method
    async def knn_batch(
        self,
        queries: ArrayLike,
        k: int,
        *,
        max_distance: float | None = None,
        numeric_ids: bool = False,
        timeout: float | None = None,
        **selection: Unpack[Selection],
    ) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """The distances and the ids of the k nearest points to each row of `queries`: two (n, k) arrays.

        Ids are `str` objects, or with `numeric_ids` they are `int64`, which is much quicker. A row with
        fewer than k neighbors is padded with the distance `inf`, and with the id "" or -1.
        k is at most 1,000.
        """
        deadline = self._connection.deadline(timeout)
        selection = await self._placed_region(selection, deadline)
        rows = matrix(await self._placed(queries, "queries", deadline), "queries")
        k = checked_k(k, _MAX_BATCH_K)
        distances = np.empty((len(rows), k))
        ids = np.empty((len(rows), k), np.int64 if numeric_ids else object)
        await self._read_parts(
            "KnnBatch",
            self._batch_parts(rows, k, max_distance, numeric_ids, selection),
            deadline,
            lambda answer, part: fill_rows(
                answer, distances[part.start : part.stop], ids[part.start : part.stop]
            ),
        )
        return distances, ids

    @method
    async def radius_batch(
        self,
        queries: ArrayLike,
        max_distance: float,
        *,
        numeric_ids: bool = False,
        timeout: float | None = None,
        **selection: Unpack[Selection],
    ) -> tuple[NDArray[np.float64], NDArray[Any], NDArray[np.int64]]:
        """All the points within `max_distance` of each row of `queries`: distances, ids and offsets.

        The neighbors of row i are at `offsets[i]:offsets[i + 1]`, nearest first, as in a CSR matrix.
        """
        deadline = self._connection.deadline(timeout)
        selection = await self._placed_region(selection, deadline)
        rows = matrix(await self._placed(queries, "queries", deadline), "queries")
        parts = await self._read_parts(
            "KnnBatch",
            self._batch_parts(rows, 0, max_distance, numeric_ids, selection),
            deadline,
            lambda answer, part: read_all(answer, len(part), numeric_ids),
        )
        return join([piece for part in parts for piece in part])

    def _batch_parts(
        self, rows: NDArray[Any], k: int, max_distance: float | None, numeric_ids: bool, selection: Selection
    ) -> Iterator[Part]:
        request = pb.KnnBatchRequest(
            k=k, max_distance=max_distance, numeric_ids=numeric_ids, filter=to_filter(selection)
        )
        return query_parts(self._encode_read(request), pb.KnnBatchRequest.QUERIES_FIELD_NUMBER, rows)

    @method
    async def get(self, id: Id, *, timeout: float | None = None) -> Point | None:
        """The point with this id, if there is one."""
        points = await self._get([id_text(id, "id")], timeout)
        return points[0] if points else None

    @method
    async def get_many(self, ids: Iterable[Id], *, timeout: float | None = None) -> list[Point]:
        """The points with these ids, in that order. Unknown ids are left out."""
        return await self._get(id_texts(id_column(ids)), timeout)

    async def _get(self, ids: Iterable[str], timeout: float | None) -> list[Point]:
        async def read(answer: AsyncIterator[bytes], _: range) -> list[Point]:
            messages = [pb.GetResponse.FromString(message) async for message in answer]
            return [read_point(point) for message in messages for point in message.points]

        head = self._encode_read(pb.GetRequest())
        parts = item_parts(head, pb.GetRequest.IDS_FIELD_NUMBER, map(str.encode, ids), _MAX_GET_IDS)
        found = await self._read_parts("Get", parts, self._connection.deadline(timeout), read)
        return [point for part in found for point in part]

    @stream
    def scan(
        self, *, ids_only: bool = False, timeout: float | None = None, **selection: Unpack[Selection]
    ) -> Batches[Point]:
        """The points that pass `where` and lie in `region` or `zone`, in no particular order."""
        request = pb.ScanRequest(filter=to_filter(selection), ids_only=ids_only)
        return self._stream("Scan", request, self._connection.deadline(timeout), _points, selection=selection)

    @method
    async def count(self, *, timeout: float | None = None, **selection: Unpack[Selection]) -> int:
        """How many points pass `where` and lie in `region` or `zone`."""
        deadline = self._connection.deadline(timeout)
        request = pb.CountRequest(filter=await self._filter(selection, deadline))
        message = await self._read("Count", request, deadline).message()
        return pb.CountResponse.FromString(message).count

    @method
    async def grid(
        self,
        x_edges: ArrayLike,
        y_edges: ArrayLike,
        *,
        timeout: float | None = None,
        **selection: Unpack[Selection],
    ) -> NDArray[np.int64]:
        """How many points are in each cell, by their first two coordinates. There are at most 250,000 cells.

        The count of a cell is at `[row, column]`, so this is `numpy.histogram2d`'s array transposed.
        """
        deadline = self._connection.deadline(timeout)
        request = pb.GridRequest(
            x_edges=vector(x_edges, "x_edges"),
            y_edges=vector(y_edges, "y_edges"),
            filter=await self._filter(selection, deadline),
        )
        message = await self._read("Grid", request, deadline).message()
        return read_counts(message).reshape(-1, len(request.x_edges) - 1)


def checked_k(k: int, most: int) -> int:
    if not 1 <= operator.index(k) <= most:
        raise ValueError(f"k: got {k}, expected 1 to {most:,}")
    return operator.index(k)


def _knn_request(
    query: ArrayLike, k: int, max_distance: float | None, ids_only: bool, selection: Selection
) -> pb.KnnRequest:
    return pb.KnnRequest(
        query=vector(query, "query"),
        k=k,
        max_distance=max_distance,
        ids_only=ids_only,
        filter=to_filter(selection),
    )


def _neighbors(message: bytes) -> Iterable[Neighbor]:
    return map(read_neighbor, pb.KnnResponse.FromString(message).neighbors)


def _points(message: bytes) -> Iterable[Point]:
    return map(read_point, pb.ScanResponse.FromString(message).points)
